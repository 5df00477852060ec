"""A day's plan: prices, moves, pay and routes."""

from dataclasses import dataclass, field
from enum import IntEnum

from .arrays import Floats, Ints


class Kind(IntEnum):
    """The kinds of move. Files hold the names in lower case."""

    RIDE = 0
    EMPTY = 1
    WAIT = 2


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


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The result of phase 1."""

    price: Floats  # per arc; NaN where known orders leave an arc without riders
    drivers: Ints  # per arc: how many are sent for riders
    moves: Moves
    revenue_bound: float  # no plan earns more; above `revenue` only where a curve was ironed
    driver_value: Floats  # per state: the LP's dual price of a driver there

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
    """A plan's figures, as `summary.json` holds them."""

    revenue: float  # income less cost
    revenue_bound: float
    income: float  # before commission
    cost: float
    pay: float  # income less commission
    commission: float
    commission_rate: float  # below the rate asked for if that left the drivers' costs uncovered
    unfairness: float
    unfairness_own_fares: float
    distortion: float
    seconds: dict[str, float] = field(default_factory=dict, compare=False)


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that is published for one day."""

    dispatch: Dispatch
    pay: Floats  # per move of `dispatch.moves`, per driver
    potential: Floats  # per state: what a driver there will still net
    routes: Routes
    summary: Summary
