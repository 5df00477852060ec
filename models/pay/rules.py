"""The constraints on pay, and the cheapest pay that meets them.

Every constraint says that the potential must fall by at least some amount between two states.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints, dot, sums
from ..city.network import City
from ..dispatch.plan import Kind, Moves
from ..errors import SolveError
from ..interruptible import interruptible
from .minimum import MinimumPay

_ROUNDING = 1e-10  # of the largest potential
_ROUNDS = 200  # only a guard: each round adds constraints, of which there are finitely many


class Rule(IntEnum):
    COVERS_COST = 0
    NO_GAIN_FROM_LEAVING = 1
    MIN_PAY_PER_RIDE = 2
    MIN_NET_PER_HOUR = 3
    CLOSES_AT_LEAST_POTENTIAL = 4


@dataclass(frozen=True, eq=False)
class Constraints:
    """`P[tail] - P[head] >= least`, each with its rule and its Lagrange multiplier."""

    tail: Ints
    head: Ints
    least: Floats
    rule: Ints
    multiplier: Floats

    def __len__(self) -> int:
        return len(self.tail)

    @classmethod
    def of(cls, rule: Rule, tail: Ints, head: Ints, least: Floats | float = 0.0) -> Self:
        count = len(tail)
        return cls(tail, head, np.zeros(count) + least, np.full(count, rule, np.int8), np.zeros(count))

    @classmethod
    def none(cls) -> Self:
        return cls.of(Rule.COVERS_COST, np.zeros(0, int), np.zeros(0, int))

    @classmethod
    def stack(cls, *parts: Self) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def slack(self, potential: Floats) -> Floats:
        return potential[self.tail] - potential[self.head] - self.least

    def take(self, chosen: Ints | Bools) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))

    def join(self, other: Self) -> Self:
        """Both sets, keeping the strictest for each tail and head, and ours where they are equal."""
        both = self.stack(self, other)
        pair = both.tail.astype(np.int64) << 32 | both.head
        order = np.lexsort((-both.least, pair))
        return both.take(order[np.diff(pair[order], prepend=-1) > 0])


@dataclass(frozen=True, eq=False)
class PayRules:
    """Constraints on the potentials of the states, which are followed by 0 for the day's end.

    Beside those given here, the potential never rises along a wait.
    """

    city: City
    arc_least: Floats  # per arc: the least fall along it, or -inf
    arc_rule: Rule
    listed: Constraints  # those that hold only for some moves or drivers
    # Each potential's coefficient in drivers' total net: the drivers who start there, less those whose shifts
    # close there.
    starting: Floats
    min_pay: MinimumPay

    @classmethod
    def for_routes(cls, city: City, moves: Moves, min_pay: MinimumPay) -> Self:
        """Return the rules of the paper's dispatch: only planned moves are paid, and no shift ends early."""
        tail, head = moves.states(city)
        listed, starts = [Constraints.of(Rule.COVERS_COST, tail, head)], np.flatnonzero(city.drivers)
        if min_pay:
            rides = np.flatnonzero(moves.kind == Kind.RIDE)
            arcs = city.find_arcs(moves.origin, moves.destination, moves.slot)[rides]
            least = (min_pay.per_ride(city) - city.cost)[arcs]
            listed.append(Constraints.of(Rule.MIN_PAY_PER_RIDE, tail[rides], head[rides], least))
            nets = min_pay.per_shift(city, city.slots - starts // len(city.zones))
            listed.append(Constraints.of(Rule.MIN_NET_PER_HOUR, starts, 0 * starts + city.state_count, nets))
        unpaid = np.where(city.crosses, -city.cost, -np.inf)
        starting = np.append(city.drivers, 0.0)
        return cls(city, unpaid, Rule.NO_GAIN_FROM_LEAVING, Constraints.stack(*listed), starting, min_pay)

    @classmethod
    def for_first_come(cls, city: City, min_pay: MinimumPay, closing: Ints | None = None) -> Self:
        """Return the rules of first-come dispatch, in which a ride may happen on any arc.

        A driver nets the potential of their start, less the lowest potential of the slot that ends their
        shift.

        Args:
            city: The network and the fleet.
            min_pay: Floors on pay.
            closing: For each slot at which shifts end, the state that is to have its lowest potential. If
                None, each such slot gets an extra potential after the day's end, which relaxes the rules.
        """
        zones, end_slots = len(city.zones), np.flatnonzero(city.leaving)
        size = city.state_count + 1
        if closing is None:
            closing, size = size + np.arange(len(end_slots)), size + len(end_slots)
        closes = np.full(city.slots + 1, city.state_count)
        closes[end_slots] = closing
        ending = (end_slots[:, None] * zones + np.arange(zones)).ravel()
        ending = ending[ending != closes[ending // zones]]
        listed = [Constraints.of(Rule.CLOSES_AT_LEAST_POTENTIAL, ending, closes[ending // zones])]
        if min_pay.net_per_hour:
            start, end = np.unique([city.starts, city.ends], axis=1)
            least = min_pay.per_shift(city, end - start // zones)
            listed.append(Constraints.of(Rule.MIN_NET_PER_HOUR, start, closes[end], least))
        net = np.maximum(min_pay.per_ride(city) - city.cost, 0.0) if min_pay else np.zeros(city.arc_count)
        rule = Rule.MIN_PAY_PER_RIDE if net.any() else Rule.COVERS_COST
        starting = -sums(closing, city.leaving[end_slots], size)
        starting[: city.state_count] += city.drivers.ravel()
        net[~city.crosses & (net == 0)] = -np.inf  # the constraints on waits imply these
        return cls(city, net, rule, Constraints.stack(*listed), starting, min_pay)

    def net(self, potential: Floats) -> float:
        """Return what all drivers together net under these potentials."""
        return dot(self.starting, potential)

    def raised(self, potential: Floats) -> Floats:
        """The least potentials, no lower than these, that keep the rules: a pass backwards in time."""
        city, listed, potential = self.city, self.listed, potential.copy()
        zones = len(city.zones)
        listed = listed.take(np.argsort(listed.tail // zones, kind="stable"))
        first = np.searchsorted(listed.tail // zones, np.arange(city.slots + 1))
        for slot in reversed(range(city.slots)):
            states, own = slice(slot * zones, (slot + 1) * zones), slice(first[slot], first[slot + 1])
            arcs = slice(city.first_arc[states.start], city.first_arc[states.stop])
            potential[states] = np.maximum(potential[states], potential[city.next_state[states]])
            np.maximum.at(potential, city.tail[arcs], potential[city.head[arcs]] + self.arc_least[arcs])
            for _ in range(2 if city.leaving[slot] else 1):  # a closing state is in the same slot
                np.maximum.at(potential, listed.tail[own], potential[listed.head[own]] + listed.least[own])
        return potential

    @property
    def cheapest(self) -> Floats:
        """Potentials that keep the rules, with the least net for all drivers."""
        return self._cheapest[0]

    def rigid_groups(self) -> Ints:
        """A label per state. All cheapest potentials have the same differences between states of one label.

        A group is a strongly connected component of the tight constraints. A constraint with a positive
        multiplier is an edge in both directions.
        """
        from scipy.sparse.csgraph import connected_components

        (potential, costly), city = self._cheapest, self.city
        arcs, others = self._tight_arcs(potential), Constraints.stack(self.listed, self._waits())
        others = others.take(others.slack(potential) <= _ROUNDING * potential.max())
        tail = np.concatenate([city.tail[arcs], others.tail, costly.tail, costly.head])
        head = np.concatenate([city.head[arcs], others.head, costly.head, costly.tail])
        graph = sparse.coo_array((np.ones(len(tail)), (tail, head)), shape=(len(potential),) * 2)
        return np.asarray(connected_components(graph, connection="strong")[1])

    @cached_property
    def _cheapest(self) -> tuple[Floats, Constraints]:
        """The cheapest potentials, and the constraints with positive multipliers there.

        Any feasible potentials that meet those constraints with equality are equally cheap.
        """
        zeros, starts = np.zeros(len(self.starting)), np.flatnonzero(self.starting > 0)
        lowest = self.raised(zeros) if self.min_pay else zeros
        if (self.starting < 0).any() and lowest.any():
            return self._cheapest_with_shifts(lowest)
        day_end = np.full(len(starts), self.city.state_count)
        return lowest, Constraints.of(Rule.MIN_NET_PER_HOUR, starts, day_end, lowest[starts])

    def _cheapest_with_shifts(self, potential: Floats) -> tuple[Floats, Constraints]:
        """Solve the LP for the cheapest pay, adding the constraints of arcs as they become binding.

        An LP is needed because, with shifts, a higher closing potential lowers what drivers net.
        """
        city, unit, known = self.city, potential.max(), self.listed.join(self._waits())
        for _ in range(_ROUNDS):
            arcs = self._tight_arcs(potential)
            arcs = arcs[np.diff(city.tail[arcs], prepend=-1) > 0]
            binding = Constraints.of(self.arc_rule, city.tail[arcs], city.head[arcs], self.arc_least[arcs])
            known = known.join(binding)
            solved, drivers = self._least_net(replace(known, least=known.least / unit))
            potential = self.raised(np.where(self.starting < 0, unit * solved, 0.0))
            if self.net(potential) <= unit * (self.net(solved) + _ROUNDING * city.drivers.sum()):
                return potential, known.take(drivers > 0.5)
        raise SolveError(f"The cost of the minimum pay did not settle in {_ROUNDS} rounds.")

    def _least_net(self, constraints: Constraints) -> tuple[Floats, Floats]:
        """Minimise drivers' total net. Return the potentials, and the multipliers as an integer flow."""
        from scipy.optimize import linprog

        each = sparse.eye_array(len(self.starting), format="csr")
        bounds = np.tile([-np.inf, np.inf], (len(self.starting), 1))
        bounds[self.city.state_count] = 0.0
        bounds[self.city.state_count + 1 :, 0] = 0.0  # nothing else holds up the relaxed rules' potentials
        rises = each[constraints.head] - each[constraints.tail]
        result = interruptible(
            lambda: linprog(self.starting, rises, -constraints.least, bounds=bounds, method="highs-ds")
        )
        if not result.success:
            raise SolveError(f"HiGHS did not find the cost of the minimum pay: {result.message}")
        return result.x, -result.ineqlin.marginals

    def _tight_arcs(self, potential: Floats) -> Ints:
        slack = potential[self.city.tail] - potential[self.city.head] - self.arc_least
        return np.flatnonzero(slack <= _ROUNDING * potential.max())

    def _waits(self) -> Constraints:
        return Constraints.of(Rule.COVERS_COST, np.arange(self.city.state_count), self.city.next_state)
