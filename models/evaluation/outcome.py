"""What a plan earned once riders answered, and what the posterior expects of it beforehand."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Floats, dot
from ..city.network import City
from ..city.responses import Responses
from ..dispatch.advice import net_per_hour
from ..dispatch.plan import AnyPlan
from ..dispatch.planner import Cars
from ..dispatch.registry import planner_named, planner_of
from ..learning.posterior import Posterior
from ..names import ROUTES


@dataclass(frozen=True, eq=False)
class Offer:
    """As much of a plan as it takes to score it once riders have answered."""

    price: Floats  # per arc
    cars: Cars
    net: float  # what drivers keep after their costs; NaN if that is whatever their own riders pay
    commission_rate: float
    dispatch: str = ROUTES

    @classmethod
    def of(cls, plan: AnyPlan) -> Self:
        dispatch, summary = plan.dispatch, plan.summary
        cars = planner_of(dispatch).cars(dispatch)
        return cls(dispatch.price, cars, plan.promised_net, summary.commission_rate, dispatch.kind)


def realised_metrics(
    city: City, offer: Offer, responses: Responses, rng: np.random.Generator
) -> dict[str, float]:
    """The day's revenue, budget gap and counts, and its acceptance and unserved rates where they exist."""
    takings = planner_named(offer.dispatch).realise(city, offer.cars, responses, rng)
    requests, accepts = float(responses.requests.sum()), float(responses.accepts.sum())
    gap = (1 - offer.commission_rate) * takings.income - takings.cost - offer.net
    metrics = {
        "revenue": takings.revenue,
        "income": takings.income,
        "budget_gap": 0.0 if np.isnan(gap) else gap,
        "requests": requests,
        "rides": takings.rides,
    }
    if requests:
        metrics["acceptance_rate"] = accepts / requests
    if accepts:
        metrics["unserved_rate"] = (accepts - takings.rides) / accepts
    return metrics


def budget_gap_interval(city: City, plan: AnyPlan, posterior: Posterior) -> dict[str, float]:
    """A 90% interval for the day's budget gap, from the riders' chance and the posterior's errors.

    Errors on single arcs always cost revenue. Before any response their size is itself a guess, and a good
    prior may have none to speak of, so the interval then reaches up to that of a prior which is right.
    """
    if np.isnan(plan.promised_net):
        return {"budget_gap_low": 0.0, "budget_gap_high": 0.0}
    planner, kept = planner_of(plan.dispatch), 1 - plan.summary.commission_rate
    low, high = planner.margin_interval(city, plan.dispatch, posterior, kept)
    if not posterior.days and np.any(posterior.mean_error):
        right = replace(posterior, rate_error=0.0, mean_error=0.0, sd_error=0.0)
        high = max(high, planner.margin_interval(city, plan.dispatch, right, kept)[1])
    return {"budget_gap_low": low - plan.promised_net, "budget_gap_high": high - plan.promised_net}


def hourly_net(city: City, plan: AnyPlan) -> dict[str, float]:
    """What a driver is to net in an hour, if there are drivers."""
    net = net_per_hour(city, plan)
    return {} if np.isnan(net) else {"hourly_net": net}


def price_change(before: Floats, price: Floats, requests: Floats) -> dict[str, float]:
    """How far the requests' prices moved, up or down, as a share of the earlier ones. All are per arc."""
    both = np.isfinite(before + price)
    moved, whole = (dot(requests[both], amount[both]) for amount in (np.abs(price - before), before))
    return {"price_change": moved / whole} if whole > 0 else {}


def reserve(gaps: Floats) -> float:
    """The cash that these daily budget gaps would have needed: the deepest fall of their running total."""
    total = np.append(0.0, gaps.cumsum())
    return float((np.maximum.accumulate(total) - total).max())
