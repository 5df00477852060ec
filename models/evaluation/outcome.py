"""A day's results: what a plan earned once riders answered, and what was expected of it beforehand."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from math import isnan, nan
from typing import Self

import numpy as np

from ..arrays import Floats, dot
from ..city.network import City
from ..city.responses import Responses
from ..dispatch.first_come.planner import paid_days
from ..dispatch.plan import AnyPlan, Dispatch, FirstComeDispatch
from ..dispatch.planner import Cars, Takings
from ..dispatch.registry import planner_named, planner_of
from ..learning.posterior import Posterior
from ..names import ROUTES


@dataclass(frozen=True)
class DayResult:
    """One day's results. Each field has the name of its metric, and is NaN if it was not measured.

    Amounts are totals for the day in the city's currency, unless noted otherwise. A revenue is riders'
    payments less driving costs. `docs/settings.md` and `docs/recorded-days.md` define the metrics.
    """

    # Realised, once riders have answered.
    revenue: float = nan
    income: float = nan  # riders' payments, before commission
    budget_gap: float = nan  # income after commission, less costs and what drivers were promised
    requests: float = nan
    rides: float = nan
    acceptance_rate: float = nan  # a share of the requests
    unserved_rate: float = nan  # a share of the riders who accepted
    forecast_calibration_error: float = nan

    # Known when the plan is made.
    budget_gap_low: float = nan  # the ends of a 90% interval
    budget_gap_high: float = nan
    hourly_net: float = nan  # per driver and hour on duty, as `advice.net_per_hour` defines it
    commission_rate: float = nan  # only with a minimum pay, which may leave less than was asked for
    price_change: float = nan  # a share of the previous day's prices
    mean_multiple: float = nan  # of a surge plan, weighted by what riders pay at today's fares
    unfairness: float = nan
    unfairness_own_fares: float = nan

    # Expected under the true demand. A live workspace has only the regret, under its posterior.
    expected_revenue: float = nan
    oracle_revenue: float = nan
    fixed_price_revenue: float = nan
    meter_revenue: float = nan
    revenue_bound: float = nan
    regret: float = nan

    # On recorded days only, except that simulated days under surge pricing have the last two.
    unlearnt_revenue: float = nan  # in a sweep, of always planning for the assumed elasticity
    recorded_trips: float = nan
    recorded_income: float = nan
    same_fare_revenue: float = nan  # of a surge plan for the city's demand whose mean multiple is at most 1
    same_fare_rides: float = nan
    current_fares_revenue: float = nan
    current_fares_income: float = nan
    current_fares_rides: float = nan
    repositioned_revenue: float = nan
    best_multiple: float = nan  # a factor on today's fares
    best_multiple_revenue: float = nan

    @classmethod
    def of(cls, metrics: Mapping[str, float]) -> Self:
        """Build a result from stored metrics, ignoring those that are not fields."""
        return cls(**{field.name: metrics.get(field.name, nan) for field in fields(cls)})

    def metrics(self) -> dict[str, float]:
        """Return the measured fields by name, as they are stored and sent to MLflow."""
        return {name: float(value) for name, value in vars(self).items() if not isnan(value)}

    def __or__(self, other: "DayResult") -> Self:
        """Combine the measured fields of two results. Where both have a field, `other` wins."""
        return replace(self, **other.metrics())


@dataclass(frozen=True, eq=False)
class Offer:
    """The part of a plan that is needed to score it once riders have answered.

    Attributes:
        price: The price on each arc, shape (arcs,).
        cars: The instructions to the cars.
        net: The total that drivers keep after their costs. It is NaN if no amount was promised.
        commission_rate: The platform's share of riders' payments.
        dispatch: The name of the kind of dispatch.
        multiple: A surge plan's multiples, shape (states,).
        planned: On a day with control blocks, the multiples of the plan without them, shape (states,).
    """

    price: Floats
    cars: Cars
    net: float
    commission_rate: float
    dispatch: str = ROUTES
    multiple: Floats | None = None
    planned: Floats | None = None

    def unmixed(self, city: City) -> Self:
        """Return the offer with the prices that it would have had without control blocks."""
        if self.planned is None or city.fare is None:
            return self
        return replace(self, price=self.planned[city.tail] * city.fare, multiple=self.planned, planned=None)

    @classmethod
    def of(cls, plan: AnyPlan) -> Self:
        """Return the offer of a complete plan.

        With top-ups, drivers' net is taken as linear in income, and its slope is counted with the commission.
        """
        summary, slope = plan.summary, plan.summary.marginal_net or 0.0
        net, rate = plan.promised_net - slope * summary.income, summary.commission_rate + slope
        return replace(cls.without_pay(plan.dispatch), net=net, commission_rate=rate)

    @classmethod
    def without_pay(cls, dispatch: Dispatch) -> Self:
        """Return an offer that promises drivers nothing, so that its budget gap is always 0."""
        offer = cls(dispatch.price, planner_of(dispatch).cars(dispatch), nan, 0.0, dispatch.kind)
        if (surge := dispatch.surge) is None:
            return offer
        planned = None if np.array_equal(surge.planned, surge.multiple) else surge.planned
        return replace(offer, multiple=surge.multiple, planned=planned)


def realised_result(city: City, offer: Offer, responses: Responses, rng: np.random.Generator) -> DayResult:
    """Score a plan on the answers that riders gave.

    Args:
        city: The city that the plan was made for.
        offer: The plan's prices, moves and promised pay.
        responses: The day's quotes and answers.
        rng: Decides which riders get a car, if the dispatch leaves that to chance.

    Returns:
        The realised fields of the day's result. A rate is NaN if its denominator is 0.
    """
    takings = planner_named(offer.dispatch).realise(city, offer.cars, responses, rng)
    requests, accepts = float(responses.requests.sum()), float(responses.accepts.sum())
    gap = (1 - offer.commission_rate) * takings.income - takings.cost - offer.net
    return DayResult(
        revenue=takings.revenue,
        income=takings.income,
        budget_gap=0.0 if isnan(gap) else gap,
        requests=requests,
        rides=takings.rides,
        acceptance_rate=accepts / requests if requests else nan,
        unserved_rate=(accepts - takings.rides) / accepts if accepts else nan,
    )


def expected_takings(city: City, dispatch: FirstComeDispatch, posterior: Posterior) -> Takings:
    """Return a day's mean income, cost and rides under the posterior, simulated as for a plan's budget."""
    days = paid_days(city, dispatch, posterior.accepts(dispatch.price), np.random.default_rng(0))
    return Takings(days.mean(days.income), days.mean(days.cost), days.mean(days.rides))


def budget_gap_interval(city: City, plan: AnyPlan, posterior: Posterior) -> tuple[float, float]:
    """Return the ends of a 90% interval for the day's budget gap, in the city's currency.

    The interval covers the randomness of the riders and the uncertainty of the posterior. Errors in the arcs'
    estimates shift the interval down. Before any response their size is only a guess, so the upper end is
    then computed without them, if that is higher.
    """
    if np.isnan(plan.promised_net):
        return 0.0, 0.0
    offer = Offer.of(plan)
    planner, kept = planner_of(plan.dispatch), 1 - offer.commission_rate
    low, high = planner.margin_interval(city, plan.dispatch, posterior, kept)
    if not posterior.days and np.any(posterior.mean_error):
        exact = replace(posterior, rate_error=0.0, mean_error=0.0, sd_error=0.0)
        high = max(high, planner.margin_interval(city, plan.dispatch, exact, kept)[1])
    return low - offer.net, high - offer.net


def price_change(before: Floats, price: Floats, requests: Floats) -> float:
    """Return the mean absolute change in prices, as a share of the earlier prices.

    Args:
        before: The earlier price on each arc, shape (arcs,). Arcs where either price is NaN are skipped.
        price: The new price on each arc, shape (arcs,).
        requests: The weight of each arc, shape (arcs,).

    Returns:
        The share, or NaN if no arc with requests had a positive earlier price.
    """
    both = np.isfinite(before + price)
    moved, whole = (dot(requests[both], amount[both]) for amount in (np.abs(price - before), before))
    return moved / whole if whole > 0 else nan


def reserve(gaps: Floats) -> float:
    """Return the cash needed to cover these daily budget gaps: the largest drawdown of their running sum."""
    total = np.append(0.0, gaps.cumsum())
    return float((np.maximum.accumulate(total) - total).max())
