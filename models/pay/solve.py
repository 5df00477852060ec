"""The solver of fair pay (phase 2), which turns moves into a potential for every state."""

from dataclasses import replace

from ..arrays import Floats
from ..collector import collector_paused
from ..dispatch.plan import Moves
from ..errors import SolveError
from .estimate import estimate
from .minimum import Funding, fund, warn_of_shortfall
from .problem import PayProblem, Solution
from .qp import solve_reduced
from .rules import PayRules

_NEAR = 1e-4  # of `unit`: constraints this close to binding go to Ipopt; the estimate is seldom further off
# A constraint counts as violated beyond this many times Ipopt's tolerance.
_BROKEN = 10
_ROUNDS = 50  # only a guard: each round adds constraints, of which there are finitely many
# With a minimum pay, overspending is scaled away only up to this share of the budget's margin over the
# cheapest pay.
_ROUNDING = 1e-6


def solve_pay(
    rules: PayRules, moves: Moves, income: float, cost: float, commission: float
) -> tuple[Floats, Funding]:
    """Find the potentials that keep the rules and the budget, and keep pay closest to each move's income.

    Args:
        rules: The constraints on pay.
        moves: The moves, whose numbers of drivers weight the objective.
        income: The day's expected fares.
        cost: The day's cost of driving.
        commission: The share of income that the platform asks for.

    Returns:
        What a driver in each state will still net, shape (states + 1,) with 0 for the day's end, and how the
        pay is funded.

    Raises:
        SolveError: If a solver fails.
    """
    funding = fund(income, cost, commission, rules.net(rules.cheapest))
    problem = PayProblem(rules, moves, 1 - funding.rate, funding.budget)
    if funding.budget <= 0:
        potential = rules.cheapest
    elif (
        problem.size <= (1 if problem.at_minimum else 2)
        or funding.budget < _BROKEN * problem.tolerance * problem.unit * problem.fleet
    ):
        # With no free variable, or a budget that is lost in rounding, there is nothing left to choose.
        potential = _made_exact(problem, problem.feasible_start().potential)
    else:
        potential = _made_exact(problem, refine(problem, estimate(problem)))
    if funding.budget and (funding.subsidy or funding.rate < commission):
        funding = fund(income, cost, commission, rules.net(potential))
    warn_of_shortfall(funding, commission)
    return potential, funding


def refine(problem: PayProblem, found: Solution) -> Floats:
    """Solve the full problem with Ipopt from any start, adding violated constraints until there are none."""
    constraints = found.constraints.take(found.constraints.multiplier > 0)
    for _ in range(_ROUNDS):
        constraints = constraints.join(problem.tight_constraints(found.potential, _NEAR * problem.unit))
        with collector_paused():
            found = solve_reduced(problem, replace(found, constraints=constraints))
        constraints = found.constraints
        # An optimum under some constraints that breaks none of the others is the optimum under all.
        if len(problem.tight_constraints(found.potential, -_BROKEN * problem.tolerance * problem.unit)) == 0:
            return found.potential
    raise SolveError(f"The pay problem still broke constraints after {_ROUNDS} rounds.")


def _made_exact(problem: PayProblem, solved: Floats) -> Floats:
    """Turn the solver's values into potentials for all states that meet every constraint exactly.

    The potentials are first raised until they keep the rules, which also sets the unvisited states. The
    budget is then balanced by a flat rate on top, or by a step towards the cheapest pay. Neither breaks a
    rule. If a minimum pay leaves too little room for that step, the excess stays and the caller funds it.
    """
    rules = problem.rules
    potential = rules.raised(problem.potential(solved))
    excess, room = rules.net(potential) - problem.budget, problem.budget - rules.net(rules.cheapest)
    if excess <= 0:
        return problem.topped_up(potential)
    if rules.min_pay and excess > _ROUNDING * room:
        return potential
    return potential + excess / (excess + room) * (rules.cheapest - potential)
