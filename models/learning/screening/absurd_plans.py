"""The rule by which a live plan is held as absurd, whatever policy made it.

Each of its two tests first compares the plan with recent quotes, which is cheap. Only a plan that looks bad
beside them is compared with the prior's plan, which takes a solve. That plan has the prior's values, but the
day's forecast requests, fleet and price limits. So a price that a scarce fleet, a floor or a cap calls for is
in both plans, and is no fault.

A ramp or a limit on the daily move raises a surge plan's prices a little each day, so that no single plan is
far from recent quotes. The prices that such a plan is heading for are therefore tested too.

Plans are judged on the arcs of recent quotes, and by shares of those quotes. A quiet weekend, or a log that
covers a part of the city, therefore does not look like a loss of riders. Under a roll-out, only the
priced states count, so that the rest of the city cannot hide an absurd plan.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints, dot, sums
from ...city.demand import Accepts, Demand
from ...city.network import City
from ...city.responses import Responses
from ...dispatch.plan import Dispatch
from ...dispatch.registry import planner_of
from ...pricing.limits import NO_LIMITS, PriceLimits
from ...pricing.per_arc import Market
from ..elasticity import representative_arcs
from ..posterior import Posterior

_RECENT_DAYS = 7  # A plan is compared with this many days: one of each day of the week.
_MIN_COUNT = 30  # With fewer quotes or accepts than this, a share is too uncertain to justify holding a plan.
_KEPT_SHARE = 0.5  # A plan loses most riders if it keeps less than this share of them.
# A plan is not held for losing riders if its prices are, on average, within this factor of those in the
# prior's plan. The loss then comes from the forecast or the limits, and not from unusual prices.
_SIMILAR_PRICE_FACTOR = 1.25
# A price is far from those that riders have answered if it is outside their range by this factor. The best
# price is about 1.45 times a usual fare, so an ordinary day stays within it and needs no solve.
_BEYOND_ANSWERED = 2.0
# A price is far from the prior's plan if it differs by this factor. A prior with twice the true elasticity is
# off by a factor of up to 1.9, and the daily draw adds to that.
_BEYOND_PRIOR = 2.5
# Far prices must cover this share of the requests, because a policy that explores arc by arc may be far out
# on a few.
_FAR_SHARE = 1 / 3
# An arc's range of log prices is cut at this many sds, so that a stray quote cannot widen it.
_RANGE_SDS = 2.5
_LEAST_PRICE = 1e-9  # Prices are raised to this, so that a free ride has a logarithm.


def absurdities(
    city: City,
    dispatch: Dispatch,
    posterior: Posterior,
    recent: Sequence[Responses],
    prior: Callable[[], Demand],
    limits: PriceLimits,
) -> list[str]:
    """Check a plan for prices far from any that riders have seen, and for a loss of most riders.

    Args:
        city: The city, with the day's fleet and the previous prices that limit the day's.
        dispatch: The plan's prices and moves.
        posterior: The forecast of demand for the plan's day.
        recent: The responses of the days before, oldest first. The last seven are used.
        prior: A function that returns the prior's demand, of which only the values are used. It is called
            only if the plan looks bad beside the recent quotes.
        limits: The prices that may be quoted.

    Returns:
        One clause, with figures, for each reason why the plan is absurd. The list is empty for a sound plan.
    """
    priced = city.is_priced[city.tail]
    days = [day if city.priced is None else day.take(priced[day.arc]) for day in recent[-_RECENT_DAYS:]]
    days = [day for day in days if day.requests.any()]
    reference, lost = _PriorPlan(city, dispatch, posterior, prior, limits), []
    if sum(day.requests.sum() for day in days) >= _MIN_COUNT:
        names = ("arc", "price", "requests", "accepts")
        quotes = Responses(*(np.concatenate([getattr(day, name) for day in days]) for name in names))
        answered, basis = (quotes.arc, quotes.price, 1.0 * quotes.requests), "recent quotes"
        lost = _lost_riders(city, dispatch, posterior, quotes, days[-1], reference)
    elif city.fare is not None:
        # Until there is a log, today's fares are the prices that riders have answered.
        answered = np.arange(city.arc_count), city.fare, posterior.demand.rate * priced
        basis = "today's fares"
    else:
        return []
    found = _far_prices(dispatch.price, *answered, reference, basis) + lost
    if found or not limits.is_surge or not (limits.ramp or limits.max_move is not None):
        return found
    free = replace(limits, ramp=None, max_move=None)
    if not _may_head_far(city, dispatch, posterior.demand, free):
        return []
    target = planner_of(dispatch).dispatch(city, posterior.demand, free).price
    found = _far_prices(target, *answered, _PriorPlan(city, dispatch, posterior, prior, free), basis)
    return [f"without the limit on how fast they move, {reason}" for reason in found]


def _may_head_far(city: City, dispatch: Dispatch, demand: Demand, limits: PriceLimits) -> bool:
    """Return whether the best surge prices within `limits` may be far from the plan's. This takes no solve.

    It prices a sample of the arcs at the plan's own value of a car, which overstates the distance.
    """
    assert city.fare is not None
    arcs, weight = representative_arcs(demand.rate)
    tail, fare, value = city.tail[arcs], city.fare[arcs], np.append(dispatch.driver_value, 0.0)
    low, high = (bound[tail] * fare for bound in limits.multiple_range(city))
    threshold = city.cost[arcs] + value[tail] - value[city.head[arcs]]
    best = Market(demand.take(arcs), low, high, NO_LIMITS).sales(threshold)[0]
    if limits.max_mean_multiple is not None:
        best = np.minimum(best, limits.max_mean_multiple * fare)
    weight = weight * city.is_priced[tail]
    far = np.abs(_log(best) - _log(dispatch.price[arcs])) > np.log(_BEYOND_ANSWERED)
    return bool(weight[far].sum() >= _FAR_SHARE * weight.sum())


class _PriorPlan:
    """The plan for the prior's values and the forecast requests. It is solved when it is first needed."""

    def __init__(
        self,
        city: City,
        like: Dispatch,
        forecast: Posterior,
        prior: Callable[[], Demand],
        limits: PriceLimits,
    ) -> None:
        self._city, self._planner, self._limits = city, planner_of(like), limits
        self._rate, self._prior = forecast.demand.rate, prior

    @cached_property
    def demand(self) -> Demand:
        prior = self._prior()
        return Demand(self._rate, prior.value_mean, prior.value_sd)

    @cached_property
    def dispatch(self) -> Dispatch:
        dispatch: Dispatch = self._planner.dispatch(self._city, self.demand, self._limits)
        return dispatch

    def log_ratio(self, price: Floats, arcs: Ints) -> Floats:
        """Return the log of `price`, shape (all arcs,), over this plan's price on the given `arcs`."""
        return _log(price[arcs]) - _log(self.dispatch.price[arcs])

    def rides(self, quotes: Responses) -> float:
        """Return this plan's expected rides, with the prior's acceptance scaled to fit the `quotes`."""
        predicted = dot(1.0 * quotes.requests, self.demand.take(quotes.arc).acceptance(quotes.price))
        scale = quotes.accepts.sum() / max(predicted, 1.0)
        share = np.minimum(scale * self.demand.acceptance(self.dispatch.price), 1.0)
        return _rides(self._city, self.dispatch, self._rate * share)


def _far_prices(
    price: Floats, arc: Ints, answered: Floats, weight: Floats, reference: _PriorPlan, basis: str
) -> list[str]:
    """Flag planned prices that are far from both the prior's plan and the prices that riders answered.

    `price` has shape (arcs,). `arc`, `answered` and `weight` give each past quote's arc, price and number of
    requests. `basis` names those quotes in the message.
    """
    paid = (answered > 0) & (weight > 0)
    if not paid.any():
        return []
    arcs, weight, usual, low, high = _log_ranges(arc[paid], _log(answered[paid]), weight[paid], len(price))
    planned, enough, found = _log(price[arcs]), _FAR_SHARE * weight.sum(), []
    for side, edge, word in ((1, high, "above"), (-1, low, "below")):
        far = side * (planned - edge) > np.log(_BEYOND_ANSWERED)
        if weight[far].sum() < enough:
            continue
        to_prior = reference.log_ratio(price, arcs)
        far &= side * to_prior > np.log(_BEYOND_PRIOR)
        if weight[far].sum() >= enough:
            times = [_factor(ratio[far], weight[far]) for ratio in (planned - usual, to_prior)]
            found.append(
                f"its prices for {weight[far].sum() / weight.sum():.0%} of requests are far {word} any that "
                f"riders have answered, at {times[0]} times {basis} and {times[1]} times the prior's plan"
            )
    return found


def _lost_riders(
    city: City,
    dispatch: Dispatch,
    posterior: Posterior,
    quotes: Responses,
    last_day: Responses,
    reference: _PriorPlan,
) -> list[str]:
    """Flag a plan that expects to lose most riders, although the prior's plan would serve them."""
    if quotes.accepts.sum() < _MIN_COUNT:
        return []
    recent_share = quotes.accepts.sum() / quotes.requests.sum()
    if last_day.requests.sum() >= _MIN_COUNT:  # Riders lost yesterday are not this plan's loss.
        recent_share = min(recent_share, last_day.accepts.sum() / last_day.requests.sum())
    asked = sums(quotes.arc, 1.0 * quotes.requests, city.arc_count)
    arcs = np.flatnonzero(asked)
    planned_share = np.average(posterior.acceptance(arcs, dispatch.price[arcs]), weights=asked[arcs])
    if planned_share >= _KEPT_SHARE * recent_share:
        return []
    to_prior = reference.log_ratio(dispatch.price, arcs)
    if np.average(np.abs(to_prior), weights=asked[arcs]) < np.log(_SIMILAR_PRICE_FACTOR):
        return []
    rides, possible = _rides(city, dispatch, posterior.accepts(dispatch.price).mean), reference.rides(quotes)
    if rides >= _KEPT_SHARE * possible or possible < 1:
        return []
    return [
        f"it expects {planned_share:.0%} of riders to accept, where {recent_share:.0%} did on recent "
        f"days, and {rides:,.0f} rides, where the prior's plan would serve about {possible:,.0f}"
    ]


def _log_ranges(
    arc: Ints, log_price: Floats, weight: Floats, arc_count: int
) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """Return the quoted arcs, and for each its total weight and its mean, lowest and highest log price."""
    total = sums(arc, weight, arc_count)
    arcs, place = np.flatnonzero(total), (np.cumsum(total > 0) - 1)[arc]
    total = total[arcs]
    mean = sums(place, weight * log_price, len(arcs)) / total
    reach = _RANGE_SDS * np.sqrt(sums(place, weight * (log_price - mean[place]) ** 2, len(arcs)) / total)
    low, high = mean.copy(), mean.copy()
    np.minimum.at(low, place, log_price)
    np.maximum.at(high, place, log_price)
    return arcs, total, mean, np.maximum(low, mean - reach), np.minimum(high, mean + reach)


def _rides(city: City, dispatch: Dispatch, accepts: Floats) -> float:
    """Return the rides that the plan serves, given the expected `accepts` on each arc."""
    return float(
        planner_of(dispatch).served(city, dispatch, Accepts(accepts))[city.is_priced[city.tail]].sum()
    )


def _log(price: Floats) -> Floats:
    return np.log(np.maximum(price, _LEAST_PRICE))


def _factor(log_ratio: Floats, weight: Floats) -> str:
    """Format the weighted geometric mean of some ratios, given their logs."""
    factor = np.exp(np.average(log_ratio, weights=weight))
    return f"{factor:,.{0 if factor >= 10 else 1 if factor >= 1 else 2}f}"
