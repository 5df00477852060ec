"""A day's plan, for each of the two kinds of dispatch, and a day played under one."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar, Self

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..city.network import City
from ..names import FIRST_COME, ROUTES
from ..pay.minimum import NO_MINIMUM, MinimumPay
from ..pricing.surge import mean_multiple


class Kind(IntEnum):
    """The kinds of move. Files hold the names in lower case."""

    RIDE = 0
    EMPTY = 1
    WAIT = 2
    CLOSE = 3  # not a move, but the payment at the end of a shift


@dataclass(frozen=True, eq=False)
class Moves:
    """The moves that at least one driver makes, one entry per kind and arc."""

    kind: Ints
    origin: Ints
    destination: Ints
    slot: Ints
    arrival_slot: Ints
    drivers: Ints
    cost: Floats  # per driver
    income: Floats  # per driver: what riders are expected to pay, before commission

    @classmethod
    def of(cls, city: City, rides: Any, empties: Any, waits: Any, income: Floats) -> Self:
        """List the moves that have any drivers.

        Args:
            city: The city.
            rides: The drivers sent for riders, shape (arcs,). They are fractional for an average day.
            empties: The drivers who drive empty, shape (arcs,).
            waits: The drivers who wait, shape (states,).
            income: The income per driver on each arc whose `rides` is not 0.
        """
        counts = (rides, empties, waits)
        used = [np.flatnonzero(count) for count in counts]
        arcs, (wait_slot, wait_zone) = np.concatenate(used[:2]), np.divmod(used[2], len(city.zones))
        slot = np.concatenate([city.slot[arcs], wait_slot])
        return cls(
            kind=np.repeat([Kind.RIDE, Kind.EMPTY, Kind.WAIT], [len(some) for some in used]),
            origin=np.concatenate([city.origin[arcs], wait_zone]),
            destination=np.concatenate([city.destination[arcs], wait_zone]),
            slot=slot,
            arrival_slot=slot + np.concatenate([city.duration[arcs], np.ones_like(wait_slot)]),
            drivers=np.concatenate([count[some] for count, some in zip(counts, used, strict=True)]),
            cost=np.concatenate([city.cost[arcs], np.zeros(len(wait_slot))]),
            income=np.concatenate([income, np.zeros(len(slot) - len(income))]),
        )

    def states(self, city: City) -> tuple[Ints, Ints]:
        """The state that each move leaves, and the one that it reaches."""
        return city.state(self.origin, self.slot), city.state(self.destination, self.arrival_slot)


@dataclass(frozen=True, eq=False)
class RoutesDispatch:
    """Prices and moves of the paper's dispatch, in which every move is fixed before any rider asks."""

    kind: ClassVar[str] = ROUTES
    surge: ClassVar[None] = None
    unmixed: ClassVar[None] = None
    price: Floats  # per arc; NaN where known orders leave an arc without riders
    drivers: Ints  # per arc: how many are sent for riders
    moves: Moves
    revenue_bound: float  # no plan earns more; above `revenue` only where a curve was ironed
    driver_value: Floats  # per state: the LP's dual price, which one more driver there adds at most

    @property
    def income(self) -> float:
        return float((self.moves.drivers * self.moves.income).sum())

    @property
    def cost(self) -> float:
        return float((self.moves.drivers * self.moves.cost).sum())

    @property
    def revenue(self) -> float:
        return self.income - self.cost


@dataclass(frozen=True, eq=False)
class Routes:
    """Every leg of every driver, sorted by driver and slot. Drivers are numbered from 0."""

    driver: Ints
    kind: Ints
    origin: Ints
    destination: Ints
    slot: Ints
    arrival_slot: Ints
    cost: Floats
    pay: Floats


@dataclass(frozen=True)
class Summary:
    """A plan's figures, as `summary.json` holds them.

    The fields from `fair_net` on are set only by the schemes with top-ups, in `pay/schemes.py`.
    """

    revenue: float  # income less cost
    revenue_bound: float
    income: float  # before commission
    cost: float
    pay: float  # income less commission, plus any subsidy and correction
    commission: float
    commission_rate: float  # below the rate asked for if that left costs or the minimum pay unfunded
    unfairness: float
    unfairness_own_fares: float
    distortion: float
    requests: float | None = None  # expected, like `rides`; both are None in plans of format 1
    rides: float | None = None
    subsidy: float | None = None  # the pay that income cannot fund; None if no subsidy can arise
    seconds: dict[str, float] = field(default_factory=dict, compare=False)
    budget_correction: float | None = None  # added to pay, because of what recent days really earned
    fair_net: float | None = None  # what the potentials give all drivers together
    top_ups: float | None = None  # the part of `pay` that is expected to be top-ups
    marginal_net: float | None = None  # the share of any extra income that drivers keep
    fare_share: float | None = None  # of its fare, that a ride pays; only with a guarantee
    guarantee: float | None = None  # the share of its fair net that a shift nets at least
    min_pay: MinimumPay = NO_MINIMUM  # the floors that top-ups meet


@dataclass(frozen=True, eq=False)
class RoutesPlan:
    """Everything that is published for one day of the paper's dispatch."""

    dispatch: RoutesDispatch
    pay: Floats  # per move of `dispatch.moves`, per driver
    potential: Floats  # per state: what a driver there will still net
    routes: Routes
    summary: Summary

    @property
    def promised_net(self) -> float:
        """What all drivers keep after their costs. Without top-ups, it does not depend on the riders."""
        return self.summary.pay - self.summary.cost

    @property
    def payments(self) -> Floats:
        """Every amount of pay in the plan's tables."""
        return np.concatenate([self.pay, self.routes.pay])


@dataclass(frozen=True, eq=False)
class Surge:
    """The multiples behind a surge plan's prices. Every array has shape (states,).

    Attributes:
        multiple: What to charge, as a multiple of each trip's own fare. It includes the test factor.
        test_factor: The random factor in the multiple, or 1 where there is no test.
        weight: What riders pay at today's fares, which weights the multiple in the mean.
        control: The states that keep today's fares and have no repositioning, because they are in a control
            block or outside the roll-out.
        planned: The multiples of the plan without control blocks. The limits apply to these, and the next
            day's move is measured from them.
    """

    multiple: Floats
    test_factor: Floats
    weight: Floats
    control: Bools
    planned: Floats

    @property
    def mean_multiple(self) -> float:
        return mean_multiple(self.multiple, self.weight)


@dataclass(frozen=True, eq=False)
class FirstComeDispatch:
    """Prices and repositioning. Riders who accept take the free cars, whatever their destinations."""

    kind: ClassVar[str] = FIRST_COME
    price: Floats  # per arc
    share: Floats  # per arc: the share of the cars left free at its origin that drive it empty
    revenue_bound: float  # no policy expects more under the demand that was planned for
    driver_value: Floats  # per state: the derivative of expected revenue in the drivers there
    surge: Surge | None = None  # set once a surge plan's multiples are final
    unmixed: "FirstComeDispatch | None" = None  # the same plan without its control blocks; it is not stored


@dataclass(frozen=True, eq=False)
class FirstComePlan:
    """Everything that is published for one day of first-come dispatch."""

    dispatch: FirstComeDispatch
    ride_pay: Floats  # per arc
    empty_pay: Floats  # per arc; 0 where it has no share
    wait_pay: Floats  # per state
    close_pay: Floats  # per state: for a driver whose shift ends there
    potential: Floats  # per state: what a driver there who works to the day's end will still net
    summary: Summary

    @property
    def promised_net(self) -> float:
        """What all drivers keep after their costs, as for `RoutesPlan`; NaN if they keep their own fares."""
        return math.nan if math.isnan(self.potential[0]) else self.summary.pay - self.summary.cost

    @property
    def payments(self) -> Floats:
        """Every amount of pay in the plan's tables."""
        return np.concatenate([self.ride_pay, self.empty_pay, self.wait_pay, self.close_pay])


Dispatch = RoutesDispatch | FirstComeDispatch
AnyPlan = RoutesPlan | FirstComePlan


@dataclass(frozen=True, eq=False)
class SimulatedDay:
    """What each driver did, once the riders had come."""

    routes: Routes
    fare: Floats  # per leg: what its rider paid, or 0
    served: Ints  # the riders who got a car, as indices into those who accepted
    ends: Ints  # per driver: the end of the shift that was worked
