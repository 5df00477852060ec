"""The audit of the paper's plans. It shares no code with the solvers and reads only the plan's tables."""

from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...city.network import City
from ...pay.earnings import unfairness
from ...pay.minimum import NO_MINIMUM, MinimumPay
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..auditor import TOLERANCE, Auditor, Faults, first_fault, run_checks
from ..plan import Kind, Moves, Routes, RoutesPlan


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


def best_net(city: City, plan: RoutesPlan) -> Floats:
    """Return the most that any route, paid or not, nets from each state, shape (states + 1,)."""
    moves, zones = plan.dispatch.moves, len(city.zones)
    tail, head = moves.states(city)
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


class _RoutesAuditor(Auditor):
    def __init__(self, city: City, plan: RoutesPlan, limits: PriceLimits, min_pay: MinimumPay) -> None:
        self.plan, self.limits = plan, limits
        self.moves = moves = plan.dispatch.moves
        self.routes = plan.routes
        self.arc = city.find_arcs(moves.origin, moves.destination, moves.slot)
        self.tail, self.head = moves.states(city)
        amounts = np.concatenate([moves.income, moves.cost, plan.pay if min_pay else []])
        super().__init__(city, amounts, plan.summary, min_pay)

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
            ~np.isfinite(moves.income + self.plan.pay), "has an income or pay that is not a number"
        )
        keys = self._keys(moves)
        order = np.argsort(keys, kind="stable")
        repeated = np.zeros(len(keys), dtype=bool)
        repeated[order[1:]] = np.diff(keys[order]) == 0
        yield from self._moves(repeated, "is listed twice")

    def drivers_balance(self) -> Faults:
        size = self.city.state_count + 1
        present = self.city.drivers.ravel() + np.bincount(self.head, self.moves.drivers, size)[:-1]
        leaving = np.bincount(self.tail, self.moves.drivers, size)[:-1]
        yield from first_fault(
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
        moves, routes, move = self.moves, self.routes, self._move_of_leg
        if faults := list(self._legs(move < 0, "is not among the plan's moves")):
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
        tail = city.state(routes.origin, routes.slot)
        head = city.state(routes.destination, routes.arrival_slot)
        yield from self._legs(
            ~opens & (tail != np.roll(head, 1)), "does not start where the leg before it ends"
        )
        yield from self._legs(
            np.roll(opens, -1) & (head != city.state_count), "ends the route before the day ends"
        )
        starting, fleet = np.bincount(tail[opens], minlength=city.state_count), city.drivers.ravel()
        yield from first_fault(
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
        yield from first_fault(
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
        pay, funded = self.routes.pay.sum(), (1 - rate) * income + self.subsidy + self.correction
        if not (0 <= rate <= 1 and abs(pay - funded) <= TOLERANCE * (income + self.subsidy)):
            aid = f" and a subsidy of {self.subsidy:.8g}" if self.subsidy else ""
            yield f"Budget: pay is {pay:.8g}, from an income of {income:.8g} at a commission of {rate:g}{aid}"

    def summary_matches(self) -> Faults:
        summary, dispatch, routes = self.plan.summary, self.plan.dispatch, self.routes
        fares = (1 - summary.commission_rate) * self.moves.income
        squares = (self.moves.drivers * (self.plan.pay - fares) ** 2).sum()
        move = self._move_of_leg
        money = TOLERANCE * (dispatch.income + dispatch.cost)
        recomputed = {
            "revenue": (dispatch.revenue, money),
            "revenue_bound": (max(summary.revenue_bound, dispatch.revenue), money),
            "income": (dispatch.income, money),
            "cost": (dispatch.cost, money),
            "pay": (routes.pay.sum(), money),
            "commission": (summary.commission_rate * dispatch.income, money),
            "unfairness": (self._unfairness(routes.pay, summary.unfairness), TOLERANCE),
            "unfairness_own_fares": (self._unfairness(fares[move], summary.unfairness_own_fares), TOLERANCE),
            "distortion": (np.sqrt(squares / max(len(move), 1)), self.slack),
        }
        for name, (value, slack) in recomputed.items():
            if not abs((stated := getattr(summary, name)) - value) <= slack + TOLERANCE * abs(value):
                yield f"The summary gives {name} as {stated:.8g}; the tables give {value:.8g}"

    def _unfairness(self, pay: Floats, stated: float) -> float:
        """Recompute a `stated` unfairness. Earlier releases counted the rounding errors of nets in it."""
        return unfairness(*self._nets(pay), 0.0 if stated else self.plan.dispatch.cost)

    @cached_property
    def _move_of_leg(self) -> Ints:
        """The index of each leg's move, or -1 if the plan lists no such move."""
        keys, wanted = np.append(self._keys(self.moves), np.iinfo(np.int64).max), self._keys(self.routes)
        order = np.argsort(keys, kind="stable")
        move = order[np.searchsorted(keys[order], wanted)]
        return np.where(keys[move] == wanted, move, -1)

    def _opens(self) -> Bools:
        """Mark the first leg of each driver's route."""
        return np.diff(self.routes.driver, prepend=-1) != 0

    def _nets(self, pay: Floats) -> tuple[Ints, Floats]:
        """Each driver's starting state, and what they net when legs pay this."""
        first = np.flatnonzero(self._opens())
        start = self.city.state(self.routes.origin[first], self.routes.slot[first])
        return start, np.add.reduceat(pay - self.routes.cost, first)

    def _keys(self, trips: Moves | Routes) -> Ints:
        """Encode the slot, origin, destination and kind of each move or leg as one number."""
        zones = len(self.city.zones)
        arc = (trips.slot.astype(np.int64) * zones + trips.origin) * zones + trips.destination
        return arc * len(Kind) + trips.kind

    def _moves(self, wrong: Bools, fault: str) -> Faults:
        kind = self.moves.kind
        return first_fault(
            wrong,
            lambda at: f"The {Kind(kind[at]).name.lower()} move {self.trip_name(self.moves, at)} {fault}",
        )

    def _legs(self, wrong: Bools, fault: str) -> Faults:
        legs = self.routes
        return first_fault(
            wrong, lambda at: f"Driver {legs.driver[at]}'s leg {self.trip_name(legs, at)} {fault}"
        )
