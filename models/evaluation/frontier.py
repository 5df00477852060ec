"""What a surge plan trades off: revenue against riders served, and the cost of its price tests.

Every figure comes from the moment recursion on one sample of arcs, so differences have no sampling noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..city.demand import Demand
from ..city.network import City
from ..dispatch.first_come.flows import ExpectedCarFlows
from ..dispatch.first_come.network import Rides
from ..dispatch.first_come.refine import Controls, refine
from ..dispatch.first_come.solve import solve_first_come
from ..dispatch.plan import FirstComeDispatch
from ..pricing.limits import NO_LIMITS, PriceLimits, fares_of
from ..pricing.per_arc import Market
from ..pricing.surge import fare_income, mean_multiple
from .todays_fares import ordinary_dispatch

# Each point costs a solve, and the curve is smooth. On a sample of more arcs than `_LARGE_SAMPLE`, a solve
# takes over five seconds, so the curve gets only its two ends and one point between them.
_POINTS, _POINTS_IF_LARGE, _LARGE_SAMPLE = 5, 3, 100_000
# The curve starts at a mean multiple of 1, or at this share of the best mean if that is lower. It therefore
# has some length even where today's fares are about right, or too high.
_LOWEST_SHARE = 0.85
_SAME_MEAN = 0.005  # A limit this close to the best mean multiple would only repeat that point.


class Point(NamedTuple):
    """An expected day at some prices.

    Attributes:
        mean_multiple: The mean multiple, weighted by what riders pay at today's fares.
        revenue: Riders' payments less driving costs, in the city's currency.
        rides: The number of riders served.
    """

    mean_multiple: float
    revenue: float
    rides: float


class PriceTestCost(NamedTuple):
    """A plan's expected revenue for a day, with the same repositioning in all three cases.

    Attributes:
        tested: With the test factors that were drawn.
        untested: With each multiple divided by its test factor.
        opposite: With the opposite draw, which raises the multiples that were lowered and lowers the others.
    """

    tested: float
    untested: float
    opposite: float

    @property
    def cost(self) -> float:
        """The mean loss of the two draws, in which the luck of which states were raised cancels."""
        return self.untested - (self.tested + self.opposite) / 2


@dataclass(frozen=True, eq=False)
class TradeOffs:
    """Values multiples of the fare under one demand.

    Attributes:
        city: A city with fares.
        demand: The demand on every arc.
    """

    city: City
    demand: Demand

    def point(self, dispatch: FirstComeDispatch) -> Point:
        """Return the expected day under the prices and repositioning of `dispatch`."""
        return self._point(dispatch.price, dispatch.share)

    def unmixed(self, dispatch: FirstComeDispatch) -> FirstComeDispatch:
        """Return a stored plan's prices without control blocks, with the moves solved again for them."""
        surge = dispatch.surge
        if surge is None or not surge.control[self.city.is_priced].any():
            return dispatch
        price = surge.planned[self.city.tail] * fares_of(self.city)
        return solve_first_come(self.city, self.demand, prices=price)

    def todays_fares(self) -> Point:
        """Return the expected day at today's fares, dispatched as in a backtest's baseline."""
        return self.point(ordinary_dispatch(self.city, self.demand, fares_of(self.city)))

    def frontier(self, limits: PriceLimits, start: FirstComeDispatch) -> list[Point]:
        """Solve for the best plan under each of a few limits on the mean multiple.

        Args:
            limits: A surge plan's limits. Its floors, caps and step hold at every point. The daily move, the
                ramp and the tests do not, so the points are where plans would settle. Its limit on the mean
                is one of those that are tried, if it binds.
            start: The plan from whose moves and driver values each search starts. That saves the fluid LP,
                which is half the time of a solve.

        Returns:
            The points in rising order of the mean multiple. The last has no limit on the mean.
        """
        settled = replace(limits, max_move=None, ramp=None, test_size=None)
        arcs, moves = self._rides.arcs, np.flatnonzero(start.share)
        low, high = (end[arcs] for end in settled.price_range(self.city))
        controls = Controls.fluid(np.append(start.driver_value, 0.0), moves, start.share[moves])

        def best(limit: float | None) -> Point:
            market = Market(self._rides.market.demand, low, high, replace(settled, max_mean_multiple=limit))
            rides = Rides(self.city, arcs, market)
            return self._summary(refine(rides, controls).flows(rides))

        top = best(None)
        floor = max(mean_multiple(settled.multiple_range(self.city)[0], self._weight), 0.1)
        floor = max(floor, limits.floor_multiple or 0.0)  # The mean of equal floors may round below them.
        lowest = max(min(1.0, _LOWEST_SHARE * top.mean_multiple), floor)
        count = _POINTS_IF_LARGE if len(arcs) > _LARGE_SAMPLE else _POINTS
        means = np.linspace(lowest, top.mean_multiple, count)[:-1]
        if (own := limits.max_mean_multiple) is not None and own < top.mean_multiple:
            first = int(own > lowest + _SAME_MEAN)  # The curve keeps its lower end.
            means[first + np.abs(means[first:] - own).argmin()] = own
        return [*(best(float(mean)) for mean in means if mean < top.mean_multiple - _SAME_MEAN), top]

    def price_test_cost(self, dispatch: FirstComeDispatch) -> PriceTestCost:
        """Value the dispatch of a surge plan with and without its test factors."""
        assert dispatch.surge is not None
        factor = dispatch.surge.test_factor[self.city.tail]
        untested = dispatch.price / factor
        prices = (dispatch.price, untested, untested * (2 - factor))
        return PriceTestCost(*(self._point(price, dispatch.share).revenue for price in prices))

    def _point(self, price: Floats, share: Floats) -> Point:
        rides, moves = self._rides, np.flatnonzero(share)
        price, demand = price[rides.arcs], rides.market.demand
        accepts = demand.rate * demand.acceptance(price)
        return self._summary(ExpectedCarFlows(rides, price, accepts, moves, share[moves]))

    def _summary(self, flows: ExpectedCarFlows) -> Point:
        fare, multiple = fares_of(self.city)[self._rides.arcs], np.ones(self.city.state_count)
        multiple[self._rides.tail[fare > 0]] = flows.price[fare > 0] / fare[fare > 0]
        return Point(mean_multiple(multiple, self._weight), flows.revenue, float(flows.served.sum()))

    @cached_property
    def _rides(self) -> Rides:
        return Rides.sample(self.city, Market.of(self.city, self.demand, NO_LIMITS))

    @cached_property
    def _weight(self) -> Floats:
        return fare_income(self.city, self._rides.arcs, self._rides.market.demand)
