"""Pay schemes with top-ups, which are built on the potentials of the paper's pay.

With a guarantee, a ride pays a share of its fare, and each shift is topped up to a share of its fair net.
With floors that are met by top-ups, the potentials are scaled down to leave room for them. Either way, the
one free number is chosen so that simulated days, settled as real ones would be, spend the pay budget.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Bools, Floats, Ints, sums
from ..city.demand import Accepts
from ..city.network import City
from ..dispatch.auditor import TOLERANCE, Faults, run_checks
from ..dispatch.plan import AnyPlan, Dispatch, FirstComePlan, Kind, Routes, SimulatedDay
from ..dispatch.registry import planner_of
from ..learning.posterior import Posterior
from ..pricing.limits import NO_LIMITS, PriceLimits
from .minimum import NO_MINIMUM, MinimumPay, check_fair, fund, warn_of_shortfall
from .payroll import PayTerms, Rides, Settlement, Shifts, fair_nets, realised_unfairness, settle

# Days are played until they hold this many shifts, within these bounds. Their income and cost are scaled to
# the plan's, so they only need to show how unevenly those fall on the drivers.
_SHIFTS, _DAYS = 8_000, (3, 24)
_STEPS = 10_000  # The share is a whole number of hundredths of a percent, which a driver can be told.
# Lower fair nets need more top-ups, so a high floor could drive them to 0. They give up at most this many
# times the top-ups that the floor needs at first, and the commission gives way for the rest.
_MOST_GIVEN_UP = 2.0
_NUDGE = 0.05  # The change in income over which drivers' part of it is measured.


@dataclass(frozen=True, eq=False)
class PlayedShifts:
    """The shifts and rides of one or more simulated days, with each shift's fair net."""

    shifts: Shifts
    rides: Rides
    fair_net: Floats
    days: int

    @classmethod
    def of(cls, city: City, plan: AnyPlan, days: Sequence[SimulatedDay]) -> Self:
        """Collect played days. Each day gets zone numbers of its own, so that peers share a day."""
        slot, zone = np.divmod(city.starts, len(city.zones))
        fleet, ends = len(zone), planner_of(plan.dispatch).shift_ends(city)
        hours, shifts, rides = (ends - slot) * city.slot_minutes / 60, [], []
        for number, day in enumerate(days):
            legs, riding = day.routes, _has_rider(plan, day)
            empty_cost = sums(legs.driver, legs.cost * ~riding, fleet)
            shifts.append((zone + number * len(city.zones), 1.0 * slot, 1.0 * ends, hours, empty_cost))
            arc = city.find_arcs(legs.origin[riding], legs.destination[riding], legs.slot[riding])
            shift, minutes = (
                legs.driver[riding] + number * fleet,
                1.0 * city.slot_minutes * city.duration[arc],
            )
            rides.append((shift, day.fare[riding], city.cost[arc], city.km[arc], minutes))
        return cls(
            Shifts(*map(np.concatenate, zip(*shifts, strict=True))),
            Rides(*map(np.concatenate, zip(*rides, strict=True))),
            np.tile(fair_nets(city, plan.potential, ends, Shifts(*shifts[0])), len(days)),
            len(days),
        )

    @classmethod
    def expected(cls, city: City, plan: AnyPlan, accepts: Accepts, rng: np.random.Generator) -> Self:
        """Play several days, and scale their mean income and cost to those that the plan expects."""
        count, arcs = int(np.clip(_SHIFTS // max(len(city.starts), 1), *_DAYS)), np.flatnonzero(accepts.mean)
        days = [
            planner_of(plan.dispatch).play(
                city, plan, np.repeat(arcs, rng.poisson(factor * accepts.mean[arcs])), rng
            )
            for factor in accepts.day_factors(count)
        ]
        played = cls.of(city, plan, days)
        shifts, rides = played.shifts, played.rides
        income = count * plan.summary.income / (rides.fare.sum() or 1.0)
        cost = count * plan.summary.cost / (rides.cost.sum() + shifts.empty_cost.sum() or 1.0)
        return replace(
            played,
            shifts=replace(shifts, empty_cost=cost * shifts.empty_cost),
            rides=replace(rides, fare=income * rides.fare, cost=cost * rides.cost),
        )

    def settled(self, terms: PayTerms, scale: float = 1.0) -> Settlement:
        """Settle the shifts, with their fair nets multiplied by `scale`."""
        return settle(terms, scale * self.fair_net, self.shifts, self.rides)

    def daily(self, cents: Ints) -> float:
        """Return the mean daily total, in money, of an amount for each shift."""
        return int(cents.sum()) / (100 * self.days)

    def most_within(self, budget: float, settled: Callable[[float], Settlement]) -> float:
        """Return the largest number from 0 to 1 at which drivers net at most the budget, or as at 0."""

        def net(step: int) -> float:
            return self.daily(settled(step / _STEPS).net)

        rounding = 0.005 * len(self.fair_net) / self.days
        return (bisect_right(range(_STEPS + 1), max(budget, net(0)) + rounding, key=net) - 1) / _STEPS


class TradeOff(NamedTuple):
    """What one guarantee leads to. `top_ups` is a daily total, and `topped_up` a share of the shifts."""

    guarantee: float
    fare_share: float
    top_ups: float
    topped_up: float
    unfairness: float
    over_budget: bool  # whether the floors and the guarantee cost more than the budget at any share


def trade_off(played: PlayedShifts, budget: float, terms: PayTerms) -> TradeOff:
    """Settle the shifts under a guarantee. Without a `fare_share`, use the one that spends `budget`."""
    share = terms.fare_share
    if share is None:
        share = played.most_within(budget, lambda one: played.settled(replace(terms, fare_share=one)))
    settled = played.settled(replace(terms, fare_share=share))
    topped_up = np.count_nonzero(settled.top_up) / max(len(settled.top_up), 1)
    unfairness = realised_unfairness(played.shifts, settled)
    over = terms.fare_share is None and played.daily(settled.net - 1) > budget  # A cent each is rounding.
    return TradeOff(terms.guarantee or 0.0, share, played.daily(settled.top_up), topped_up, unfairness, over)


def set_pay(
    city: City,
    dispatch: Dispatch,
    posterior: Posterior,
    rng: np.random.Generator,
    *,
    commission: float = 0.0,
    fair: bool = True,
    min_pay: MinimumPay = NO_MINIMUM,
    guarantee: float | None = None,
    correction: float = 0.0,
) -> AnyPlan:
    """Complete a dispatch to a plan, under any scheme of pay.

    With a `guarantee`, from 0 to 1, a ride pays a share of its fare. `Planner.settle` describes the other
    arguments and the errors.
    """
    check_fair(min_pay, fair, guarantee)
    planner, has_top_ups = planner_of(dispatch), guarantee is not None or bool(min_pay and min_pay.top_up)
    floors = NO_MINIMUM if has_top_ups else min_pay
    plan: AnyPlan = planner.settle(
        city,
        dispatch,
        posterior,
        rng,
        commission=commission,
        fair=fair,
        min_pay=floors,
        correction=correction,
    )
    if not has_top_ups:
        return plan
    summary, budget = plan.summary, plan.promised_net
    played = PlayedShifts.expected(city, plan, posterior.accepts(np.nan_to_num(dispatch.price)), rng)
    terms, scale = PayTerms(None, guarantee, min_pay), 1.0
    if guarantee is None:
        least = 1 - _MOST_GIVEN_UP * played.daily(played.settled(terms).top_up) / (budget or 1.0)
        scale = max(played.most_within(budget, lambda one: played.settled(terms, one)), least)
    else:
        # If few riders are expected, any share may fit the budget. More riders must not then break it.
        most = summary.pay / summary.income if summary.income else 1 - summary.commission_rate
        share = min(trade_off(played, budget, terms).fare_share, round(most * _STEPS) / _STEPS)
        terms = replace(terms, fare_share=share)
    settled = played.settled(terms, scale)
    net, rounding = played.daily(settled.net), 0.01 * len(city.starts)
    if min_pay and net > budget + rounding:
        funding = fund(summary.income, summary.cost - (summary.budget_correction or 0.0), commission, net)
        warn_of_shortfall(funding, commission)
        rate = funding.rate
        summary = replace(summary, commission_rate=rate, commission=rate * summary.income)
        summary = replace(summary, pay=summary.cost + net, subsidy=funding.subsidy)
    elif terms.fare_share == 1 and summary.budget_correction and net < budget:  # no share could spend it all
        summary = replace(
            summary, pay=summary.cost + net, budget_correction=summary.budget_correction + net - budget
        )
    rides = played.rides
    busier = replace(
        played, rides=replace(rides, fare=(1 + _NUDGE) * rides.fare, cost=(1 + _NUDGE) * rides.cost)
    )
    summary = replace(
        summary,
        subsidy=summary.subsidy or (0.0 if min_pay else None),
        fare_share=terms.fare_share,
        guarantee=guarantee,
        min_pay=min_pay,
        fair_net=scale * budget,
        top_ups=played.daily(settled.top_up),
        marginal_net=(played.daily(busier.settled(terms, scale).net) - net)
        / (_NUDGE * summary.income or 1.0),
    )
    plan = planner.with_pay(
        city, replace(plan, potential=scale * plan.potential, summary=summary), terms.fare_share
    )
    unfairness = realised_unfairness(played.shifts, settled)
    return replace(plan, summary=replace(plan.summary, unfairness=unfairness))


def with_top_ups(city: City, plan: AnyPlan, day: SimulatedDay) -> SimulatedDay:
    """Pay a played day as its plan's scheme would. A top-up is a closing payment after the last leg."""
    summary, legs = plan.summary, day.routes
    if summary.fair_net is None:
        return day
    if summary.fare_share is not None:
        legs = replace(legs, pay=np.where(_has_rider(plan, day), summary.fare_share * day.fare, legs.cost))
    terms = PayTerms.of(summary)
    top_up = PlayedShifts.of(city, plan, [day]).settled(terms).top_up / 100
    driver = np.flatnonzero(top_up)
    after = np.searchsorted(legs.driver, driver, "right")
    zone, slot = legs.destination[after - 1], legs.arrival_slot[after - 1]
    closes: tuple[Any, ...] = (driver, Kind.CLOSE, zone, zone, slot, slot, 0.0, top_up[driver])
    columns = (np.insert(own, after, more) for own, more in zip(vars(legs).values(), closes, strict=True))
    return replace(day, routes=Routes(*columns), fare=np.insert(day.fare, after, 0.0))


def audit_plan(
    city: City,
    plan: AnyPlan,
    *,
    limits: PriceLimits = NO_LIMITS,
    fair: bool = True,
    min_pay: MinimumPay = NO_MINIMUM,
) -> None:
    """Audit a plan under any scheme of pay, as `Planner.audit` does for the paper's.

    Under a scheme with top-ups, the potentials must pass the paper's audit for the stated `fair_net`. Floors
    and the guarantee are met when a day is settled, so no table can break them.
    """
    planner, summary = planner_of(plan.dispatch), plan.summary
    if summary.fair_net is None and summary.guarantee is None and summary.fare_share is None:
        planner.audit(city, plan, limits=limits, fair=fair, min_pay=min_pay)
        return
    run_checks([lambda: _terms_are_valid(plan, min_pay)])
    pay = summary.cost + (summary.fair_net or 0.0)
    correction = (summary.budget_correction or 0.0) + (summary.subsidy or 0.0) + pay - summary.pay
    paper = replace(summary, pay=pay, budget_correction=correction, subsidy=None, unfairness=0.0)
    planner.audit(city, planner.with_pay(city, replace(plan, summary=paper), None), limits=limits)
    run_checks([lambda: _tables_follow_terms(city, plan)])


def _terms_are_valid(plan: AnyPlan, min_pay: MinimumPay) -> Faults:
    summary = plan.summary
    shares = (summary.fare_share, summary.guarantee)
    if shares != (None, None) and not all(share is not None and 0 <= share <= 1 for share in shares):
        yield "The summary must give both fare_share and guarantee, each from 0 to 1"
    least = (1.0 if summary.guarantee is None else summary.guarantee) * (summary.fair_net or 0.0)
    if summary.fair_net is None or least > summary.pay - summary.cost + TOLERANCE * summary.pay:
        yield "The summary gives no fair_net, or one that its pay cannot cover"
    needed = min_pay or summary.pay <= (1 + TOLERANCE) * summary.cost
    if summary.subsidy and not (summary.subsidy > 0 and needed and summary.commission_rate == 0):
        yield f"A subsidy of {summary.subsidy:.8g} needs a minimum pay, and no commission left to give way"


def _tables_follow_terms(city: City, plan: AnyPlan) -> Faults:
    due = planner_of(plan.dispatch).with_pay(city, plan, plan.summary.fare_share)
    if isinstance(plan, FirstComePlan) and not city.leaving.any():  # Its files have no closing payments.
        plan = replace(plan, close_pay=due.close_pay)
    slack = TOLERANCE * max(plan.potential.max(), city.cost.max(initial=0.0))
    if count := np.count_nonzero(~np.isclose(plan.payments, due.payments, rtol=TOLERANCE, atol=slack)):
        yield f"{count:,} payments in the tables do not follow from the fare_share or the potentials"


def _has_rider(plan: AnyPlan, day: SimulatedDay) -> Bools:
    """Mark the legs with a rider. A car that is committed to an arc drives it even if nobody comes."""
    riding = day.routes.kind == Kind.RIDE
    return riding & (day.fare > 0) if planner_of(plan.dispatch).commits_cars else riding
