"""The audit of the paper's plans. It shares no code with the solvers and reads only the plan's tables."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...city.network import City
from ...errors import AuditError
from ...pay.earnings import unfairness
from ...pay.minimum import NO_MINIMUM, MinimumPay
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..plan import Kind, RoutesPlan, Summary

TOLERANCE = 1e-7  # of the amounts compared

Faults = Iterator[str]


def audit(
    city: City,
    plan: RoutesPlan,
    *,
    limits: PriceLimits = NO_LIMITS,
    fair: bool = True,
    min_pay: MinimumPay = NO_MINIMUM,
) -> None:
    """Raise `AuditError`, naming each broken promise, unless the plan keeps them all.

    With `fair` off, pay need only add up: that is all that drivers who keep their own fares are promised.
    """
    auditor = _RoutesAuditor(city, plan, limits, min_pay)
    promises = [auditor.covers_cost, auditor.nobody_envies] if fair else []
    run_checks(
        [auditor.moves_exist],
        [auditor.drivers_balance, auditor.prices_match, auditor.legs_match],
        [auditor.routes_connect],
        [auditor.budget_balances, auditor.summary_matches, auditor.pays_the_minimum, *promises],
    )


def run_checks(*stages: list[Callable[[], Faults]]) -> None:
    """Each stage relies on those before it."""
    for checks in stages:
        if faults := [fault for check in checks for fault in check()]:
            raise AuditError("The plan fails its audit:\n" + "\n".join(f"  - {fault}" for fault in faults))


def best_net(city: City, plan: RoutesPlan) -> Floats:
    """The most that any route, paid or not, nets from each state; then 0 for the day's end."""
    moves, zones = plan.dispatch.moves, len(city.zones)
    tail, head = city.state(moves.origin, moves.slot), city.state(moves.destination, moves.arrival_slot)
    by_slot = np.argsort(moves.slot, kind="stable")
    first = np.searchsorted(moves.slot[by_slot], np.arange(city.slots + 1))
    best = np.zeros(city.state_count + 1)
    for slot in reversed(range(city.slots)):
        states = slice(slot * zones, (slot + 1) * zones)
        arcs = slice(city.first_arc[states.start], city.first_arc[states.stop])
        paid = by_slot[first[slot] : first[slot + 1]]
        best[states] = best[city.next_state[states]]
        np.maximum.at(best, city.tail[arcs], best[city.head[arcs]] - city.cost[arcs])
        np.maximum.at(best, tail[paid], best[head[paid]] + plan.pay[paid] - moves.cost[paid])
    return best


class Auditor:
    """What the audits of both kinds of plan share. Amounts are compared to within `slack`."""

    def __init__(self, city: City, slack: float, summary: Summary, min_pay: MinimumPay) -> None:
        self.city, self.slack, self.summary, self.min_pay = city, slack, summary, min_pay
        self.subsidy = summary.subsidy or 0.0

    def prices_are_allowed(self, price: Floats, limits: PriceLimits) -> Faults:
        fixed, before = replace(limits, max_move=None), self.city.previous_price
        if fixed != NO_LIMITS:
            quoted = np.where(np.isfinite(price), price, 0.0)
            outside = np.abs(quoted - fixed.nearest_allowed(quoted, self.city)) > 1e-9 * quoted
            yield from self.arcs(~np.isnan(price) & outside, "has a price that the limits do not allow")
        if limits.max_move is not None and before is not None:
            forced = np.abs(fixed.nearest_allowed(before, self.city) - before)
            yield from self.arcs(
                limits.moved_too_far(before, price) & (np.abs(price - before) > forced + TOLERANCE * before),
                f"has a price that moved by more than {limits.max_move:.1%}",
            )

    def least_ride_pay(self) -> Floats:
        """Per arc."""
        city, least = self.city, self.min_pay
        return least.base + least.per_km * city.km + least.per_minute * (city.duration * city.slot_minutes)

    def hours_are_paid(self, start: Ints, end_slot: Ints | int, net: Floats) -> Faults:
        """Given each driver's first state, the end of their shift, and their net."""
        hours = (end_slot - start // len(self.city.zones)) * self.city.slot_minutes / 60
        yield from _first(
            (net < self.min_pay.net_per_hour * hours - self.slack) & (self.min_pay.net_per_hour > 0),
            lambda at: (
                f"Minimum pay: a driver who starts in {self.state_name(start[at])} nets "
                f"{net[at] / hours[at]:.8g} an hour, below {self.min_pay.net_per_hour:g}"
            ),
        )

    def subsidy_is_allowed(self) -> Faults:
        summary = self.summary
        needed = self.min_pay or summary.pay <= (1 + TOLERANCE) * summary.cost
        if self.subsidy and not (self.subsidy > 0 and needed and summary.commission_rate == 0):
            yield f"A subsidy of {self.subsidy:.8g} needs a minimum pay, and no commission left to give way"

    def differ(self, stated: Floats, right: Floats) -> Bools:
        return ~(np.abs(stated - right) <= self.slack)

    def state_name(self, state: int) -> str:
        slot, zone = divmod(state, len(self.city.zones))
        return f"zone {self.city.zones[zone]} at slot {slot}"

    def trip_name(self, origin: Ints, destination: Ints, slot: Ints, at: int) -> str:
        return f"from {self.city.zones[origin[at]]} to {self.city.zones[destination[at]]} at slot {slot[at]}"

    def arcs(self, wrong: Bools, fault: str) -> Faults:
        city = self.city
        return _first(
            wrong,
            lambda at: f"The arc {self.trip_name(city.origin, city.destination, city.slot, at)} {fault}",
        )

    def states(self, wrong: Bools, fault: str) -> Faults:
        return _first(wrong, lambda at: f"The state of {self.state_name(at)} {fault}")


class _RoutesAuditor(Auditor):
    def __init__(self, city: City, plan: RoutesPlan, limits: PriceLimits, min_pay: MinimumPay) -> None:
        self.plan, self.limits = plan, limits
        self.moves = moves = plan.dispatch.moves
        self.routes = plan.routes
        self.arc = city.find_arcs(moves.origin, moves.destination, moves.slot)
        self.tail = city.state(moves.origin, moves.slot)
        self.head = city.state(moves.destination, moves.arrival_slot)
        amounts = np.concatenate([moves.income, moves.cost, plan.pay if min_pay else []])
        super().__init__(
            city, TOLERANCE * amounts.max(initial=0.0, where=np.isfinite(amounts)), plan.summary, min_pay
        )

    def moves_exist(self) -> Faults:
        city, moves, arc = self.city, self.moves, self.arc
        waiting = moves.kind == Kind.WAIT
        stays = moves.origin == moves.destination
        possible = np.where(waiting, stays & (moves.slot >= 0) & (moves.slot < city.slots), arc >= 0)
        possible &= ~(stays & (moves.kind == Kind.EMPTY)) & (moves.kind != Kind.CLOSE)
        yield from self._moves(~possible, "is not a move of this city")
        duration, cost = np.ones(len(arc)), np.zeros(len(arc))
        driven = possible & ~waiting
        duration[driven], cost[driven] = city.duration[arc[driven]], city.cost[arc[driven]]
        yield from self._moves(
            possible & (moves.arrival_slot != moves.slot + duration), "arrives at the wrong slot"
        )
        yield from self._moves(possible & self.differ(moves.cost, cost), "has another cost than the city's")
        yield from self._moves(moves.drivers < 1, "has no drivers")
        yield from self._moves(
            ~np.isfinite(moves.income + self.plan.pay), "has an income or pay that is no number"
        )
        keys = self._keys(moves.kind, moves.origin, moves.destination, moves.slot)
        order = np.argsort(keys, kind="stable")
        repeated = np.zeros(len(keys), dtype=bool)
        repeated[order[1:]] = np.diff(keys[order]) == 0
        yield from self._moves(repeated, "is listed twice")

    def drivers_balance(self) -> Faults:
        size = self.city.state_count + 1
        present = self.city.drivers.ravel() + np.bincount(self.head, self.moves.drivers, size)[:-1]
        leaving = np.bincount(self.tail, self.moves.drivers, size)[:-1]
        yield from _first(
            present != leaving,
            lambda state: (
                f"Flow balance: {present[state]:g} drivers are in {self.state_name(state)}, "
                f"and {leaving[state]:g} leave"
            ),
        )

    def prices_match(self) -> Faults:
        city, moves, dispatch = self.city, self.moves, self.plan.dispatch
        riding = moves.kind == Kind.RIDE
        sent = np.bincount(self.arc[riding], moves.drivers[riding], city.arc_count)
        yield from self.arcs(sent != dispatch.drivers, "lists other drivers than its ride moves have")
        price = dispatch.price
        quoted = ~np.isnan(price)
        yield from self.arcs(np.isinf(price) | (price < 0) | (~quoted & (sent > 0)), "has no valid price")
        yield from self.prices_are_allowed(price, self.limits)
        fare = np.zeros(len(riding))
        fare[riding] = dispatch.price[self.arc[riding]]
        impossible = (moves.income < 0) | (moves.income > fare + self.slack)
        yield from self._moves(impossible, "claims an income that its price cannot bring")

    def legs_match(self) -> Faults:
        moves, routes = self.moves, self.routes
        keys = np.append(
            self._keys(moves.kind, moves.origin, moves.destination, moves.slot), np.iinfo(np.int64).max
        )
        wanted = self._keys(routes.kind, routes.origin, routes.destination, routes.slot)
        order = np.argsort(keys, kind="stable")
        move = order[np.searchsorted(keys[order], wanted)]
        if faults := list(self._legs(keys[move] != wanted, "is not among the plan's moves")):
            yield from faults
            return
        differs = self.differ(routes.pay, self.plan.pay[move]) | self.differ(routes.cost, moves.cost[move])
        differs |= routes.arrival_slot != moves.arrival_slot[move]
        yield from self._legs(differs, "differs from its move in pay, cost or arrival")
        driven = np.bincount(move, minlength=len(moves.kind))
        yield from self._moves(driven != moves.drivers, "has more or fewer drivers than routes that take it")

    def routes_connect(self) -> Faults:
        city, routes = self.city, self.routes
        opens = self._opens()
        tail, head = (
            city.state(routes.origin, routes.slot),
            city.state(routes.destination, routes.arrival_slot),
        )
        yield from self._legs(
            ~opens & (tail != np.roll(head, 1)), "does not start where the leg before it ends"
        )
        yield from self._legs(
            np.roll(opens, -1) & (head != city.state_count), "ends the route before the day ends"
        )
        starting, fleet = np.bincount(tail[opens], minlength=city.state_count), city.drivers.ravel()
        yield from _first(
            starting != fleet,
            lambda state: (
                f"{starting[state]} routes start in {self.state_name(state)}, where {fleet[state]} drivers do"
            ),
        )

    def covers_cost(self) -> Faults:
        yield from self._moves(self.plan.pay < self.moves.cost - self.slack, "pays less than it costs")

    def nobody_envies(self) -> Faults:
        """If no route beats a driver's own, then none gains by leaving, and peers all net the same."""
        start, net = self._nets(self.routes.pay)
        best = best_net(self.city, self.plan)[start]
        drivers = self.routes.driver[self._opens()]
        yield from _first(
            best > net + self.slack,
            lambda at: (
                f"Envy: driver {drivers[at]} nets {net[at]:.8g} from {self.state_name(start[at])}, "
                f"and would net {best[at]:.8g} on another route"
            ),
        )

    def pays_the_minimum(self) -> Faults:
        if self.min_pay:
            least = np.append(self.least_ride_pay(), 0.0)[self.arc] - self.slack
            short = (self.moves.kind == Kind.RIDE) & (self.plan.pay < least)
            yield from self._moves(short, "pays less than the minimum for a ride")
            start, net = self._nets(self.routes.pay)
            yield from self.hours_are_paid(start, self.city.slots, net)

    def budget_balances(self) -> Faults:
        yield from self.subsidy_is_allowed()
        rate, income = self.plan.summary.commission_rate, self.plan.dispatch.income
        pay, funded = self.routes.pay.sum(), (1 - rate) * income + self.subsidy
        if not (0 <= rate <= 1 and abs(pay - funded) <= TOLERANCE * (income + self.subsidy)):
            aid = f" and a subsidy of {self.subsidy:.8g}" if self.subsidy else ""
            yield f"Budget: pay is {pay:.8g}, from an income of {income:.8g} at a commission of {rate:g}{aid}"

    def summary_matches(self) -> Faults:
        summary, dispatch, routes = self.plan.summary, self.plan.dispatch, self.routes
        fares = (1 - summary.commission_rate) * self.moves.income
        squares = (self.moves.drivers * (self.plan.pay - fares) ** 2).sum()
        keys = self._keys(self.moves.kind, self.moves.origin, self.moves.destination, self.moves.slot)
        order = np.argsort(keys, kind="stable")
        move = order[
            np.searchsorted(
                keys[order], self._keys(routes.kind, routes.origin, routes.destination, routes.slot)
            )
        ]
        money = TOLERANCE * (dispatch.income + dispatch.cost)
        recomputed = {
            "revenue": (dispatch.revenue, money),
            "revenue_bound": (max(summary.revenue_bound, dispatch.revenue), money),
            "income": (dispatch.income, money),
            "cost": (dispatch.cost, money),
            "pay": (routes.pay.sum(), money),
            "commission": (summary.commission_rate * dispatch.income, money),
            "unfairness": (unfairness(*self._nets(routes.pay)), TOLERANCE),
            "unfairness_own_fares": (unfairness(*self._nets(fares[move])), TOLERANCE),
            "distortion": (np.sqrt(squares / max(len(move), 1)), self.slack),
        }
        for field in fields(summary):
            if field.name in recomputed:
                stated, (value, slack) = getattr(summary, field.name), recomputed[field.name]
                if not abs(stated - value) <= slack + TOLERANCE * abs(value):
                    yield f"The summary gives {field.name} as {stated:.8g}; the tables give {value:.8g}"

    def _opens(self) -> Bools:
        """The legs that begin a route."""
        return np.diff(self.routes.driver, prepend=-1) != 0

    def _nets(self, pay: Floats) -> tuple[Ints, Floats]:
        """Each driver's starting state, and what they net when legs pay this."""
        first = np.flatnonzero(self._opens())
        start = self.city.state(self.routes.origin[first], self.routes.slot[first])
        return start, np.add.reduceat(pay - self.routes.cost, first)

    def _keys(self, kind: Ints, origin: Ints, destination: Ints, slot: Ints) -> Ints:
        zones = len(self.city.zones)
        return ((slot.astype(np.int64) * zones + origin) * zones + destination) * len(Kind) + kind

    def _moves(self, wrong: Bools, fault: str) -> Faults:
        moves = self.moves
        return _first(
            wrong,
            lambda at: (
                f"The {Kind(moves.kind[at]).name.lower()} move "
                f"{self.trip_name(moves.origin, moves.destination, moves.slot, at)} {fault}"
            ),
        )

    def _legs(self, wrong: Bools, fault: str) -> Faults:
        legs = self.routes
        return _first(
            wrong,
            lambda at: (
                f"Driver {legs.driver[at]}'s leg "
                f"{self.trip_name(legs.origin, legs.destination, legs.slot, at)} {fault}"
            ),
        )


def _first(wrong: Bools, describe: Callable[[int], str]) -> Faults:
    """One line for a kind of fault: its first case, and how many more there are."""
    if count := int(np.count_nonzero(wrong)):
        yield describe(int(wrong.argmax())) + (f" (and {count - 1:,} more)" if count > 1 else "")
