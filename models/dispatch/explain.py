"""Why an arc has its price or a zone its multiple, and why a driver has no better route."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, dot
from ..city.demand import Demand
from ..city.network import City
from ..names import SURGE
from ..pricing.limits import PriceLimits, fares_of
from ..pricing.per_arc import Market
from ..pricing.surge import SurgeMarket
from .plan import AnyPlan, FirstComePlan, Kind, Routes, RoutesPlan
from .routes.audit import best_net
from .routes.curves import Curves, GaussianMarket

_ARC_FIELDS = ("origin", "destination", "slot", "duration", "cost", "km")
_TIE = 1e-9  # of the best net


class OpportunityCost(NamedTuple):
    """What one more driver on an arc must add to its income to be worth sending."""

    at_origin: float  # the value of a driver in the state that the arc leaves
    at_destination: float
    cost: float

    @property
    def total(self) -> float:
        return self.at_origin - self.at_destination + self.cost


def opportunity_cost(city: City, plan: AnyPlan, arc: int) -> OpportunityCost:
    """Return the parts of an arc's opportunity cost, in money, from the plan's values of a driver."""
    value = np.append(plan.dispatch.driver_value, 0.0)  # a driver is worth nothing once the day ends
    return OpportunityCost(float(value[city.tail[arc]]), float(value[city.head[arc]]), float(city.cost[arc]))


def income_curve(city: City, demand: Demand, limits: PriceLimits, arc: int, drivers: int) -> Curves:
    """Return one arc's income curve, up to `drivers` drivers or until another adds almost nothing."""
    one = slice(arc, arc + 1)
    network = {name: getattr(city, name)[one] for name in _ARC_FIELDS}
    for name in ("fare", "previous_price"):
        network[name] = None if getattr(city, name) is None else getattr(city, name)[one]
    alone = replace(city, drivers=np.array([[drivers]]), **network)
    return GaussianMarket(alone, demand.take(one), limits, None).curves(np.zeros(1))


class Leg(NamedTuple):
    """One move of one driver."""

    kind: Kind
    origin: int
    destination: int
    slot: int
    arrival_slot: int
    cost: float
    pay: float


@dataclass(frozen=True)
class Choices:
    """A driver's route, and the best of all the others from the same start."""

    route: list[Leg]
    deviation_nets: list[float]  # per leg: the day's best net if the driver first does something else there
    other: list[Leg]  # empty if there is no other route


def legs_of(routes: Routes, driver: int) -> list[Leg]:
    """Return a driver's legs in order of time."""
    columns = [getattr(routes, name)[routes.driver == driver].tolist() for name in Leg._fields]
    return [Leg(Kind(kind), *rest) for kind, *rest in zip(*columns, strict=True)]


def net(route: list[Leg]) -> float:
    """Return a route's pay less its cost."""
    return sum(leg.pay - leg.cost for leg in route)


def driver_choices(city: City, plan: RoutesPlan, driver: int) -> Choices:
    """Find the best alternative to a driver's route.

    Any other route follows the driver's own up to some leg, makes a different move there, and continues. So
    it is enough to try the best different move at each leg.
    """
    route = legs_of(plan.routes, driver)
    search = _Search(city, plan, best_net(city, plan))
    turns = [search.best_move(leg.origin, leg.slot, other_than=leg) for leg in route]
    nets = [net(route[:at]) + search.worth(turn) if turn else np.nan for at, turn in enumerate(turns)]
    if np.isnan(nets).all():
        return Choices(route, nets, [])
    best = np.nanmax(nets)
    at = int(np.flatnonzero(np.array(nets) >= best - _TIE * abs(best))[0])
    other, leg = route[:at], turns[at]
    while leg:
        other.append(leg)
        leg = search.best_move(leg.destination, leg.arrival_slot)
    return Choices(route, nets, other)


@dataclass(frozen=True)
class _Search:
    city: City
    plan: RoutesPlan
    best: Floats  # per state

    def worth(self, leg: Leg) -> float:
        """What this move and the best that can follow it net."""
        head = self.city.state(np.array(leg.destination), np.array(leg.arrival_slot))
        return leg.pay - leg.cost + float(self.best[head])

    def best_move(self, zone: int, slot: int, other_than: Leg | None = None) -> Leg | None:
        if slot >= self.city.slots:
            return None
        moves = self._moves(zone, slot)
        if other_than:
            del moves[other_than.kind, other_than.destination]
        return max(moves.values(), key=self.worth, default=None)

    def _moves(self, zone: int, slot: int) -> dict[tuple[Kind, int], Leg]:
        """The plan's moves from a state, and every wait or empty move outside it, which pays nothing."""
        city, planned = self.city, self.plan.dispatch.moves
        legs = [Leg(Kind.WAIT, zone, zone, slot, slot + 1, 0.0, 0.0)]
        arcs = city.arcs_from(np.array([slot * len(city.zones) + zone]))
        for arc in arcs[city.crosses[arcs]]:
            to, arrival = int(city.destination[arc]), slot + int(city.duration[arc])
            legs.append(Leg(Kind.EMPTY, zone, to, slot, arrival, float(city.cost[arc]), 0.0))
        for move in np.flatnonzero((planned.origin == zone) & (planned.slot == slot)):
            to, arrival = int(planned.destination[move]), int(planned.arrival_slot[move])
            cost, pay = float(planned.cost[move]), float(self.plan.pay[move])
            legs.append(Leg(Kind(planned.kind[move]), zone, to, slot, arrival, cost, pay))
        return {(leg.kind, leg.destination): leg for leg in legs}  # a planned move replaces its unpaid twin


def net_range(city: City, plan: FirstComePlan, driver: int) -> tuple[float, float]:
    """The least and the most that a driver can net on any day, by the tables of pay alone.

    The least is over rides, waits and the plan's empty moves. The most also tries unpaid empty moves.
    """
    zones, start, end = len(city.zones), int(city.starts[driver]), int(city.ends[driver])
    least, most = np.zeros((2, city.state_count + 1))
    if end < city.slots:
        closing = slice(end * zones, (end + 1) * zones)
        least[closing] = most[closing] = plan.close_pay[closing]
    for slot in reversed(range(start // zones, end)):
        states = np.arange(slot * zones, (slot + 1) * zones)
        arcs = city.arcs_from(states)
        arcs = arcs if end == city.slots else arcs[slot + city.duration[arcs] <= end]
        ride, empty, cost = plan.ride_pay[arcs], plan.empty_pay[arcs], city.cost[arcs]
        for nets, pick, may_go_empty in (
            (least, np.minimum, plan.dispatch.share[arcs] > 0),
            (most, np.maximum, city.crosses[arcs]),
        ):
            nets[states] = plan.wait_pay[states] + nets[city.next_state[states]]
            pay = np.where(may_go_empty, pick(ride, empty), ride)
            pick.at(nets, city.tail[arcs], pay - cost + nets[city.head[arcs]])
    return float(least[start]), float(most[start])


def best_price(city: City, demand: Demand, limits: PriceLimits, arc: int, threshold: float) -> float:
    """The allowed price that gains most if each ride on the arc gives up `threshold`."""
    market = Market.of(city, demand, limits).take(slice(arc, arc + 1))
    return float(market.quote(np.array([threshold]))[0][0])


@dataclass(frozen=True, eq=False)
class StateMarket:
    """The trips that leave one state, which share a multiple in a surge plan.

    Attributes:
        city: A city with fares.
        state: The state's index.
        arcs: The arcs that leave it.
        city_demand: The demand on every arc of the city.
        threshold: The opportunity cost of a ride on each of `arcs`, in money.
    """

    city: City
    state: int
    arcs: Ints
    city_demand: Demand
    threshold: Floats

    @classmethod
    def of(cls, city: City, plan: AnyPlan, demand: Demand, state: int) -> "StateMarket":
        """Return a state's market, with opportunity costs from the plan's values of a driver."""
        arcs, value = city.arcs_from(np.array([state])), np.append(plan.dispatch.driver_value, 0.0)
        return cls(city, state, arcs, demand, value[state] - value[city.head[arcs]] + city.cost[arcs])

    @property
    def demand(self) -> Demand:
        """The demand on `arcs`."""
        return self.city_demand.take(self.arcs)

    @property
    def requests(self) -> float:
        """The expected requests a day."""
        return float(self.demand.rate.sum())

    def outcome(self, multiple: float) -> tuple[float, float, float]:
        """Return the riders a day who accept a multiple, what they pay, and that less the thresholds."""
        price = multiple * fares_of(self.city)[self.arcs]
        riders = self.demand.rate * self.demand.acceptance(price)
        return float(riders.sum()), dot(riders, price), dot(riders, price - self.threshold)

    def best_multiple(self, step: float | None) -> float:
        """Return the multiple that gains most if its `step` is the only limit."""
        market = Market.of(self.city, self.city_demand, PriceLimits(pricing=SURGE, step=step)).take(self.arcs)
        return float(SurgeMarket(self.city, self.arcs, market).multiples(self.threshold)[self.state])
