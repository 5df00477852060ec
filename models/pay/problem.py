"""The pay QP as arrays, over the states that drivers visit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, blockwise, net_out, sums
from ..dispatch.plan import Moves
from .rules import Constraints, PayRules

_LARGE = 1_000  # variables: below this a step of Ipopt takes hundredths of a second
# A budget within this share of the cheapest pay counts as that, and the rest goes in a flat rate. With so
# little room the solvers take ten times as long as usual, and with less they stall.
_NO_ROOM = 1e-4


@dataclass(frozen=True, eq=False)
class Solution:
    """A value for each variable, with the constraints that may bind there and their multipliers."""

    potential: Floats
    constraints: Constraints
    budget_multiplier: float


class _Paths(NamedTuple):
    """Per state: its longest path of constraints to a variable, which it is if drivers visit it."""

    potential: Floats  # the least that the path allows
    variable: Ints  # at its end
    least: Floats  # by how much the potential exceeds that variable


@dataclass(frozen=True, eq=False)
class PayProblem:
    """Minimise `P'HP / 2 - g'P` subject to the rules and `starting'P = budget`.

    There is one variable per visited state, and a last entry, always 0, for the day's end. A state that
    nobody visits needs none: its constraints become constraints along paths between visited states.

    A budget that only just funds the minimum pay leaves the problem no interior, and stalls the solvers. Then
    states that must move together share a variable, which each exceeds by its `offset`, and whatever the
    variables are the budget balances.
    """

    rules: PayRules
    moves: Moves
    kept: float  # the share of income that the commission leaves
    budget: float
    every_state: bool = False  # gets a variable of its own

    @property
    def tolerance(self) -> float:
        """Ipopt's tolerance, relative to `unit`.

        Weights from simulated days are accurate to a percent at best, and in a large city each further step
        takes seconds, so the tolerance is looser there. It stays tight if a minimum pay must be met.
        """
        simulated = self.moves.drivers.dtype.kind == "f"
        return 1e-6 if simulated and self.size > _LARGE and not self.rules.min_pay else 1e-9

    @cached_property
    def at_minimum(self) -> bool:
        """Whether the budget is that of the cheapest pay, and so needs no constraint."""
        rules = self.rules
        least = (1 + _NO_ROOM) * rules.net(rules.cheapest)
        return bool(rules.min_pay) and not self.every_state and self.budget <= least

    @cached_property
    def states(self) -> Ints:
        """The states that have a variable, followed by the day's end."""
        city = self.rules.city
        visits = np.bincount(city.state(self.moves.origin, self.moves.slot), minlength=city.state_count)
        return np.append(np.flatnonzero(visits + self.every_state), city.state_count)

    @cached_property
    def variable(self) -> Ints:
        """The variable of each state, or -1."""
        variable = np.full(self.rules.city.state_count + 1, -1)
        variable[self.states] = np.arange(len(self.states))
        if self.at_minimum:
            group = self.rules.rigid_groups()[self.states]
            group[group == group[-1]] = group.max() + 1
            variable[self.states] = np.unique(group, return_inverse=True)[1]
        return variable

    @property
    def size(self) -> int:
        """The number of variables, the last included."""
        return int(self.variable[-1]) + 1

    @cached_property
    def slot(self) -> Ints:
        """The slot of each variable's state. If states share a variable, it is the slot of one of them."""
        slot = np.zeros(self.size, dtype=np.int64)
        slot[self.variable[self.states]] = self.states // len(self.rules.city.zones)
        return slot

    @cached_property
    def offset(self) -> Floats:
        """Per state: its potential less its variable."""
        return self.rules.cheapest * self.at_minimum

    def potential(self, values: Floats) -> Floats:
        """Return each state's potential for these values of the variables, or 0 if it has no variable."""
        return np.where(self.variable >= 0, values[self.variable] + self.offset, 0.0)

    @cached_property
    def surplus(self) -> Floats:
        """Per move: income after commission, less cost."""
        return self.kept * self.moves.income - self.moves.cost

    @cached_property
    def target(self) -> Floats:
        """Per move: the fall in the variables at which it would pay its income after commission."""
        tail, head = self._ends
        return self.surplus - self.offset[tail] + self.offset[head]

    @cached_property
    def _ends(self) -> tuple[Ints, Ints]:
        return self.moves.states(self.rules.city)

    @cached_property
    def tail(self) -> Ints:
        return self.variable[self._ends[0]]

    @cached_property
    def head(self) -> Ints:
        return self.variable[self._ends[1]]

    @cached_property
    def hessian(self) -> sparse.csr_array:
        return laplacian(self.tail, self.head, self.moves.drivers * (self.tail != self.head), self.size)

    @cached_property
    def linear_term(self) -> Floats:
        """`g`: the target that leaves each variable, less that which arrives."""
        return net_out(self.tail, self.head, self.moves.drivers * self.target, self.size)

    @cached_property
    def starting(self) -> Floats:
        return sums(self.variable[self.states], self.rules.starting[self.states], self.size)

    @property
    def fleet(self) -> float:
        return float(self.rules.city.drivers.sum())

    @cached_property
    def unit(self) -> float:
        """A typical amount of money. Tolerances are relative to it, so that they hold in any currency."""
        surplus = np.sqrt(np.average(self.surplus**2, weights=self.moves.drivers))
        return float(max(surplus, self.budget / self.moves.drivers.sum()))

    def topped_up(self, potential: Floats) -> Floats:
        """Add the unspent budget to all states' potentials as a flat rate per slot, which breaks no rule."""
        city = self.rules.city
        slots_left = (city.slots - np.arange(len(potential)) // len(city.zones)).astype(float)
        return potential + (self.budget - self.rules.net(potential)) * slots_left / self.rules.net(slots_left)

    def feasible_start(self) -> Solution:
        values = np.zeros(self.size) if self.at_minimum else self.topped_up(self.rules.cheapest)[self.states]
        return Solution(values, Constraints.none(), 0.0)

    def tight_constraints(self, potential: Floats, margin: float) -> Constraints:
        """Every constraint of the full problem that is broken, or met by less than the margin."""
        rules, city, paths = self.rules, self.rules.city, self._paths(potential)
        # A state that nobody visits has no constraints of its own.
        highest = np.where(self.variable >= 0, paths.potential - margin, np.inf)
        (tight,) = blockwise(
            lambda tail, head, least: (paths.potential[head] + least > highest[tail],),
            *(city.tail, city.head, rules.arc_least),
        )
        arcs = np.flatnonzero(tight)
        waits = self.states[:-1]
        waits = waits[paths.potential[waits] - paths.potential[city.next_state[waits]] < margin]
        tail, onto = np.append(city.tail[arcs], waits), np.append(city.head[arcs], city.next_state[waits])
        least = np.append(rules.arc_least[arcs], np.zeros(len(waits))) + paths.least[onto]
        found = Constraints.stack(
            self._listed.take(np.flatnonzero(self._listed.slack(potential) < margin)),
            Constraints.of(
                rules.arc_rule, self.variable[tail], paths.variable[onto], least - self.offset[tail]
            ),
        )
        return found.take(found.tail != found.head)

    @cached_property
    def _listed(self) -> Constraints:
        listed = self.rules.listed
        tail, head = self.variable[listed.tail], self.variable[listed.head]
        return replace(listed, tail=tail, head=head, least=-listed.slack(self.offset))

    @cached_property
    def _unvisited(self) -> list[tuple[Ints, Ints]]:
        """From the last slot to the first: the states that nobody visits, and their arcs under a rule."""
        city, found = self.rules.city, []
        zones = len(city.zones)
        for slot in reversed(range(city.slots)):
            states = slot * zones + np.flatnonzero(self.variable[slot * zones : (slot + 1) * zones] < 0)
            if len(states):
                arcs = city.arcs_from(states)
                found.append((states, arcs[self.rules.arc_least[arcs] > -np.inf]))
        return found

    def _paths(self, values: Floats) -> _Paths:
        city, arc_least = self.rules.city, self.rules.arc_least
        potential, variable, least = self.potential(values), self.variable.copy(), self.offset.copy()
        for states, arcs in self._unvisited:
            onto = city.next_state[states]
            potential[states], variable[states], least[states] = potential[onto], variable[onto], least[onto]
            needed = potential[city.head[arcs]] + arc_least[arcs]
            np.maximum.at(potential, city.tail[arcs], needed)
            best = arcs[needed == potential[city.tail[arcs]]]
            best = best[np.diff(city.tail[best], prepend=-1) > 0]
            variable[city.tail[best]] = variable[city.head[best]]
            least[city.tail[best]] = least[city.head[best]] + arc_least[best]
        return _Paths(potential, variable, least)


def laplacian(tail: Ints, head: Ints, weight: Floats | Ints, size: int) -> sparse.csr_array:
    """The Hessian of the sum of `weight * (P[tail] - P[head]) ** 2 / 2`."""
    every = np.arange(size)
    degree = sums(tail, weight, size) + sums(head, weight, size)
    rows = np.concatenate([tail, head, every], dtype=np.int32)  # half the bytes for each product to read
    columns = np.concatenate([head, tail, every], dtype=np.int32)
    return sparse.csr_array((np.concatenate([-weight, -weight, degree]), (rows, columns)), shape=(size, size))
