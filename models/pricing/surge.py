"""Surge pricing, in which every trip from one zone in one slot pays the same multiple of its own fare.

An arc's price is its origin state's multiple times the arc's mean fare. Riders' values are taken to be in
proportion to their own fares, so a multiple meets the same acceptance on the short trips of an arc as on the
long ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, dot, side_by_side, sums
from ..city.demand import Demand
from ..city.network import City
from .limits import NO_LIMITS, PriceLimits
from .per_arc import Market
from .rider_groups import RiderGroups

# The search tries this many multiples in each state, and then zooms in around the best. Each zoom makes the
# spacing four times finer, so three of them leave an error of about a thousandth of the range.
_FIRST_GRID, _ZOOMS, _ZOOM_GRID = 13, 3, 9
# Under a limit on the mean, a state's multiple is searched down to this share of the limit. Otherwise a state
# without cars would halve its fares, which costs nothing, only to make room for higher multiples elsewhere.
_LOWEST_SHARE = 0.8
_GREEDY_PASSES = 5  # Each pass raises one state's multiple, to use what is left of the limit on the mean.
_BISECTIONS = 40  # These find the limit's shadow price to far more digits than the grids need.


def fare_income(city: City, arcs: Ints | slice, demand: Demand) -> Floats:
    """Return what riders pay at today's fares in each state, which is the weight of its multiple in the mean.

    It is 0 outside the roll-out, so that the limit on the mean holds for the priced states by themselves.

    Args:
        city: A city with fares.
        arcs: The arcs that `demand` describes.
        demand: The demand on those arcs.

    Returns:
        Money a day, shape (states,).
    """
    assert city.fare is not None
    fare = city.fare[arcs]
    income = sums(city.tail[arcs], demand.rate * demand.acceptance(fare) * fare, city.state_count)
    return income * city.is_priced


def mean_multiple(multiple: Floats, weight: Floats) -> float:
    """Return the mean of the states' multiples, weighted by `fare_income`."""
    return dot(weight, multiple) / float(weight.sum()) if weight.any() else float(multiple.mean())


@dataclass(frozen=True, eq=False)
class SurgeMarket:
    """The `PriceStructure` with one multiple for each state.

    Attributes:
        city: A city with fares.
        arcs: The arcs to price.
        market: The demand on those arcs, and the limits.
    """

    city: City
    arcs: Ints | slice
    market: Market

    def quote(self, threshold: Floats, served: Floats | None = None) -> tuple[Floats, Floats]:
        price = self.published(threshold, served)
        return price, self.market.demand.rate * self.market.demand.acceptance(price)

    def published(self, threshold: Floats, served: Floats | None = None) -> Floats:
        return self.multiples(threshold, served)[self._state] * self._fare

    def multiples(self, threshold: Floats, served: Floats | None = None) -> Floats:
        """Find the allowed multiples that gain most, shape (states,). The arguments are those of `quote`."""
        limits, (low, high) = self.market.limits, self._range
        # A state's best multiple lies between the lowest and the highest of its groups' own best multiples.
        groups, break_even = self._groups, self._groups.break_even(threshold)
        own, _ = Market(groups.demand, low[groups.state], high[groups.state], NO_LIMITS).sales(break_even)
        least, most = np.full(len(low), np.inf), np.full(len(low), -np.inf)
        np.minimum.at(least, groups.state, own)
        np.maximum.at(most, groups.state, own)
        unasked = np.isinf(least)  # These states keep today's fares, as far as the limits allow.
        least[unasked] = most[unasked] = 1.0
        if limits.max_mean_multiple is not None:
            least = np.where(unasked, least, np.minimum(least, _LOWEST_SHARE * limits.max_mean_multiple))
        least, most = np.clip(least, low, high), np.clip(most, low, high)

        spacing = (most - least) / (_FIRST_GRID - 1)
        best = self._choose(least + spacing * np.arange(_FIRST_GRID)[:, None], break_even, served)
        for _ in range(_ZOOMS):
            offsets = np.linspace(-1.0, 1.0, _ZOOM_GRID)[:, None] * spacing
            best, spacing = (
                self._choose(np.clip(best + offsets, least, most), break_even, served),
                spacing / 4,
            )
        steps = limits.of_multiples
        near = steps.step_down(best) + (steps.step or 0.0) * np.arange(-1, 3)[:, None]
        return self._choose(np.clip(steps.nearest_step(near), low, high), break_even, served)

    def _choose(self, candidates: Floats, break_even: Floats, served: Floats | None) -> Floats:
        """Choose each state's multiple from the rising `candidates`, shape (candidates, states)."""
        demand, state, gain = self._groups.demand, self._groups.state, np.empty(candidates.shape)

        def fill(rows: slice) -> None:
            for row, of_states in zip(gain[rows], candidates[rows], strict=True):
                multiple = of_states[state]
                row[:] = sums(
                    state, demand.rate * demand.acceptance(multiple) * (multiple - break_even), len(row)
                )

        half = len(candidates) // 2
        side_by_side(lambda: fill(slice(half)), lambda: fill(slice(half, None)), half * len(state))
        if (limit := self.market.limits.max_mean_multiple) is None:
            return _best(candidates, gain)
        return _within_mean(candidates, gain * (1.0 if served is None else served), self._weight, limit)

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        return self.market.limits.multiple_range(self.city)

    @cached_property
    def _state(self) -> Ints:
        return self.city.tail[self.arcs]

    @cached_property
    def _fare(self) -> Floats:
        assert self.city.fare is not None
        return self.city.fare[self.arcs]

    @cached_property
    def _groups(self) -> RiderGroups:
        return RiderGroups.of(self._state, self._fare, self.market.demand)

    @cached_property
    def _weight(self) -> Floats:
        return fare_income(self.city, self.arcs, self.market.demand)


def _best(candidates: Floats, gain: Floats) -> Floats:
    """Return each state's candidate with the most gain. Of equally good ones, it is the nearest to 1."""
    distance = np.where(gain >= gain.max(axis=0), np.abs(candidates - 1), np.inf)
    return np.take_along_axis(candidates, distance.argmin(axis=0)[None], axis=0)[0]


def _within_mean(candidates: Floats, gain: Floats, weight: Floats, limit: float) -> Floats:
    """Choose the multiples with the most gain whose weighted mean is at most `limit`.

    This is a multiple-choice knapsack, solved by bisection on the limit's shadow price. If even the lowest
    candidates are too high, they are returned.
    """
    budget = limit * weight.sum() * (1 + 1e-12)

    def at(shadow_price: float) -> Floats:
        return _best(candidates, gain - shadow_price * weight * candidates)

    too_low, enough = 0.0, 1.0
    if dot(weight, at(too_low)) <= budget:
        return at(too_low)
    if dot(weight, candidates[0]) >= budget:
        return np.where(weight > 0, candidates[0], at(too_low))
    while dot(weight, at(enough)) > budget:
        too_low, enough = enough, 4 * enough
    for _ in range(_BISECTIONS):
        middle = (too_low + enough) / 2
        too_low, enough = (middle, enough) if dot(weight, at(middle)) > budget else (too_low, middle)
    # The states that are indifferent at the shadow price take their higher multiple while there is room.
    lower, higher = at(enough), at(too_low)
    fits = np.cumsum(weight * (higher - lower)) <= budget - dot(weight, lower)
    chosen = np.where(fits, higher, lower)
    # With coarse steps some room is left, and it goes to the single changes that gain most and still fit.
    for _ in range(_GREEDY_PASSES):
        now = np.where(candidates == chosen, gain, -np.inf).max(axis=0)
        extra = np.where(weight * (candidates - chosen) <= budget - dot(weight, chosen), gain - now, 0.0)
        row, state = np.unravel_index(extra.argmax(), extra.shape)
        if extra[row, state] <= 0:
            break
        chosen[state] = candidates[row, state]
    return chosen


def with_tests(
    city: City, multiple: Floats, weight: Floats, limits: PriceLimits, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Apply a balanced random price test to the multiples, within the limits.

    States are paired by their weight, and one of each pair is raised. A multiple near a limit first moves
    inward, so that both outcomes are allowed. Where the limits are too close together for that, the test is
    smaller.

    Args:
        city: The city, with the previous prices if their move is limited, and any control states.
        multiple: The planned multiples, shape (states,).
        weight: Each state's `fare_income`.
        limits: The limits, whose `test_size` is the size of the test.
        rng: Draws which states are raised.

    Returns:
        The multiples to charge, and the test factor in each. Both have shape (states,). A control state has
        those that it would have had under the plan.
    """
    low, high = limits.multiple_range(city)
    size = np.minimum(limits.test_size or 0.0, (1 - low / high) / (1 + low / high) / 2)
    order = np.lexsort((rng.random(len(weight)), -weight))
    side, first_of_pair = np.empty(len(order)), rng.choice([-1.0, 1.0], (len(order) + 1) // 2)
    side[order] = np.outer(first_of_pair, [1.0, -1.0]).ravel()[: len(order)]
    base = np.clip(multiple, low / (1 - size), high / (1 + size))

    def charged(scale: Floats, side: Floats) -> Floats:
        return np.clip(limits.of_multiples.nearest_step(scale * base * (1 + side * size)), low, high)

    def lowered(scale: Floats, control: Bools, limit: float) -> Floats:
        """Lower the scale of the other states with riders until the mean, with `control` at 1, is kept."""

        def at(factor: float) -> Floats:
            return scale * np.where((weight > 0) & ~control, factor, 1.0)

        def mean(factor: float) -> float:
            return mean_multiple(np.where(control, 1.0, charged(at(factor), side)), weight)

        if mean(1.0) <= limit + 1e-9:
            return scale
        too_high, allowed = 1.0, 0.0
        for _ in range(_BISECTIONS):
            middle = (too_high + allowed) / 2
            too_high, allowed = (middle, allowed) if mean(middle) > limit else (too_high, middle)
        return at(allowed)

    scale: Floats = np.ones(len(weight))
    if (limit := limits.max_mean_multiple) is not None:
        # The tests are not balanced exactly, so the multiples may have to give way a little.
        scale = lowered(scale, np.zeros(len(weight), dtype=bool), limit)
        if city.control is not None:  # Control blocks may replace the discounts that offset high multiples.
            scale = lowered(scale, city.control, max(limit, 1.0))
    # A coarse step or a floor may give the same multiple either way, and then there is no test.
    tested = charged(scale, side) != charged(scale, -side)
    return charged(scale, side), np.round(1 + tested * side * size, 9)
