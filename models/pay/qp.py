"""The pay QP (Figure 1) in Pyomo: cut down and scaled for Ipopt, or whole for users."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression
from scipy import sparse

from ..arrays import Floats, dot
from ..dispatch.plan import Kind
from .ipopt import solve_with_ipopt
from .problem import PayProblem, Solution
from .rules import Constraints, Rule


def solve_reduced(problem: PayProblem, start: Solution) -> Solution:
    """Solve the QP with only the constraints in `start`.

    Money is divided by `problem.unit`, and the objective is scaled so that its second derivatives are near 1.
    """
    constraints = start.constraints.take(np.argsort(start.constraints.rule, kind="stable"))
    curvature, unit, fleet = problem.hessian.diagonal()[:-1].mean(), problem.unit, problem.fleet

    model = pyo.ConcreteModel("pay")
    model.potential = pyo.Var(range(problem.size - 1))
    least_distortion(model, problem, unit, curvature)
    for rule in Rule:
        potential_falls(model, rule, constraints.take(constraints.rule == rule), unit)
    multipliers, count, scale = constraints.multiplier, len(constraints), curvature * unit
    if not problem.at_minimum:
        budget_balances(model, problem, unit)
        multipliers = np.append(multipliers, start.budget_multiplier * fleet)

    potential, multipliers = solve_with_ipopt(
        model, start.potential[:-1] / unit, multipliers / scale, problem.tolerance
    )
    return Solution(
        np.append(potential * unit, 0.0),
        replace(constraints, multiplier=multipliers[:count] * scale),
        multipliers[count:].sum() * scale / fleet,
    )


def whole_pay_model(problem: PayProblem, potential: Floats, *, every_arc_is_paid: bool) -> Any:
    """Return the pay QP as a Pyomo model with every state and constraint, indexed by zone ids and slots.

    Args:
        problem: The pay problem.
        potential: The initial values of the variables in money, shape (states,).
        every_arc_is_paid: Whether any move may happen and must cover its cost, as under first-come dispatch.
    """
    problem = replace(problem, every_state=True)
    city, moves = problem.rules.city, problem.moves
    model = pyo.ConcreteModel("pay")
    model.states = pyo.Set(initialize=city.state_keys(), dimen=2)
    model.potential = pyo.Var(
        model.states, initialize=dict(zip(model.states, np.nan_to_num(potential).tolist(), strict=True))
    )
    keys = [
        (Kind(kind).name.lower(), city.zones[origin], city.zones[destination], slot)
        for kind, origin, destination, slot in zip(
            *(part.tolist() for part in (moves.kind, moves.origin, moves.destination, moves.slot)),
            strict=True,
        )
    ]
    model.moves = pyo.Set(initialize=keys, dimen=4)
    nets = _falls(model, Constraints.of(Rule.COVERS_COST, problem.tail, problem.head))
    pay = {key: net + cost for key, net, cost in zip(keys, nets, moves.cost.tolist(), strict=True)}
    model.pay = pyo.Expression(model.moves, initialize=pay)

    least_distortion(model, problem)
    every = _every_constraint(problem, every_arc_is_paid)
    names = [*city.state_keys(), ("end", city.slots)]
    for rule in Rule:
        own = every.take(every.rule == rule).join(Constraints.none())
        ends = zip(own.tail.tolist(), own.head.tolist(), strict=True)
        potential_falls(model, rule, own, index=[(*names[tail], *names[head]) for tail, head in ends])
    if problem.fleet:
        budget_balances(model, problem)
    return model


def least_distortion(model: Any, problem: PayProblem, unit: float = 1.0, curvature: float = 0.5) -> None:
    """The sum of `drivers * (pay - income) ** 2` over moves, multiplied out and gathered by state.

    It is divided by `2 * curvature`, and the potentials count money in `unit`.
    """
    potential = list(model.potential.values())
    hessian = problem.hessian[:-1, :-1] / curvature
    upper = sparse.csr_array(sparse.triu(hessian, 1) + sparse.diags_array(hessian.diagonal() / 2))
    terms = _terms(upper.data, [potential[other] for other in upper.indices.tolist()])
    squares = [
        own * LinearExpression(terms[start:stop])
        for own, (start, stop) in zip(potential, pairwise(upper.indptr.tolist()), strict=True)
    ]
    linear = LinearExpression(_terms(-problem.linear_term[:-1] / (curvature * unit), potential))
    constant = dot(problem.moves.drivers, (problem.target / unit) ** 2) / (2 * curvature)
    model.distortion = pyo.Objective(expr=SumExpression([*squares, linear, constant]))


def potential_falls(
    model: Any, rule: Rule, constraints: Constraints, unit: float = 1.0, index: Sequence[Hashable] = ()
) -> None:
    """`P[tail] - P[head] >= least` for one rule's constraints, under its name, such as `covers_cost`."""
    index = index or range(len(constraints))
    bounded = zip(index, (constraints.least / unit).tolist(), _falls(model, constraints), strict=True)
    rows = {key: (least, fall, None) for key, least, fall in bounded}
    model.add_component(rule.name.lower(), pyo.Constraint(index, rule=rows))


def budget_balances(model: Any, problem: PayProblem, unit: float = 1.0) -> None:
    """Add the constraint that the drivers' mean net is the budget divided by the size of the fleet."""
    fleet = problem.fleet
    mean_net = LinearExpression(_terms(problem.starting[:-1] / fleet, list(model.potential.values())))
    model.budget_balances = pyo.Constraint(expr=mean_net == problem.budget / (fleet * unit))


def _every_constraint(problem: PayProblem, every_arc_is_paid: bool) -> Constraints:
    rules, city = problem.rules, problem.rules.city
    arcs = np.flatnonzero(rules.arc_least > -np.inf)
    free = Rule.COVERS_COST if every_arc_is_paid else Rule.NO_GAIN_FROM_LEAVING
    parts = [
        rules.listed,
        Constraints.of(rules.arc_rule, city.tail[arcs], city.head[arcs], rules.arc_least[arcs]),
        Constraints.of(free, np.arange(city.state_count), city.next_state),
    ]
    if every_arc_is_paid:
        parts.append(Constraints.of(Rule.COVERS_COST, city.tail, city.head))
    return Constraints.stack(*parts)


def _falls(model: Any, constraints: Constraints) -> list[Any]:
    potential = [*model.potential.values(), 0.0]
    ends = zip(constraints.tail.tolist(), constraints.head.tolist(), strict=True)
    return [potential[tail] - potential[head] for tail, head in ends]


def _terms(coefficients: Floats, variables: list[Any]) -> list[Any]:
    return list(map(MonomialTermExpression, zip(coefficients.tolist(), variables, strict=True)))
