"""What a plan earned once riders answered, and what the posterior expects of it beforehand."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats, Ints, sums
from ..city import City
from ..dispatch.value import expected_revenue, optimal_revenue
from ..plan import Dispatch, Plan
from ..prices import NO_LIMITS, PriceLimits
from ..responses import Responses
from .counts import served_moments
from .posterior import Z90, Posterior


@dataclass(frozen=True, eq=False)
class Offer:
    """As much of a plan as it takes to score it once riders have answered."""

    price: Floats  # per arc
    drivers: Ints  # per arc
    cost: float
    pay: float
    commission_rate: float

    @classmethod
    def of(cls, plan: Plan) -> Self:
        dispatch, summary = plan.dispatch, plan.summary
        return cls(dispatch.price, dispatch.drivers, summary.cost, summary.pay, summary.commission_rate)


def realised_income(drivers: Ints, responses: Responses) -> float:
    """Price times min(accepts, drivers). Where an arc had several prices, cars go to a fair share of each."""
    accepts = sums(responses.arc, responses.accepts, len(drivers))[responses.arc]
    served = np.minimum(drivers[responses.arc] / np.maximum(accepts, 1), 1.0) * responses.accepts
    return float((responses.price * served).sum())


def realised_metrics(offer: Offer, responses: Responses) -> dict[str, float]:
    """The day's revenue and budget gap, and its acceptance and unserved rates where they exist."""
    drivers = offer.drivers
    income = realised_income(drivers, responses)
    metrics = {
        "revenue": income - offer.cost,
        "budget_gap": (1 - offer.commission_rate) * income - offer.pay,
    }
    accepts = sums(responses.arc, responses.accepts, len(drivers))
    if responses.requests.any():
        metrics["acceptance_rate"] = float(accepts.sum() / responses.requests.sum())
    if accepts.any():
        metrics["unserved_rate"] = float(np.maximum(accepts - drivers, 0).sum() / accepts.sum())
    return metrics


def budget_gap_interval(plan: Plan, posterior: Posterior) -> dict[str, float]:
    """A 90% interval for the day's budget gap, from the riders' chance and the posterior's doubt."""
    low, high = income_interval(plan.dispatch, posterior)
    kept, pay = 1 - plan.summary.commission_rate, plan.summary.pay
    return {"budget_gap_low": kept * low - pay, "budget_gap_high": kept * high - pay}


def income_interval(dispatch: Dispatch, posterior: Posterior) -> tuple[float, float]:
    """A Gaussian 90% interval for realised income.

    Each arc's accepts are negative binomial, with the variance that its uncertain rate and acceptance
    add. Errors common to all arcs do not average out, and are added as a whole.
    """
    arcs = np.flatnonzero(dispatch.drivers)
    drivers, price, demand = dispatch.drivers[arcs], dispatch.price[arcs], posterior.demand
    rate = np.maximum(demand.rate[arcs], 1e-12)
    rate_error = np.broadcast_to(posterior.rate_error, demand.rate.shape)[arcs]
    share = np.maximum(posterior.acceptance(arcs, price), 1e-12)
    margin, error = posterior.margin(arcs, price)
    widening = 1 + error**2
    hazard = np.exp(-(margin**2) / widening / 2) / np.sqrt(2 * np.pi * widening) / share
    doubt = (rate_error / rate) ** 2 + (hazard * error) ** 2
    dispersion = 1 + share * (posterior.dispersion - 1 + rate * doubt)
    served, variance, growth = served_moments(drivers, rate * share, dispersion)

    sharpness = demand.value_mean[arcs] / np.where(demand.value_sd[arcs] > 0, demand.value_sd[arcs], np.inf)
    by_rate = (price * growth).sum() * posterior.common_rate_error
    by_value = (price * growth * hazard * sharpness).sum() * posterior.common_mean_error
    reach = Z90 * np.sqrt((price**2 * variance).sum() + by_rate**2 + by_value**2)
    income = (price * served).sum()
    return float(max(income - reach, 0.0)), float(min(income + reach, (price * drivers).sum()))


def posterior_regret(
    city: City, dispatch: Dispatch, posterior: Posterior, limits: PriceLimits = NO_LIMITS
) -> float:
    """Regret in live use: the best plan's revenue less this one's, both under the posterior's estimate."""
    best = optimal_revenue(city, posterior.demand, limits)
    return max(best - expected_revenue(city, dispatch, posterior.demand), 0.0)
