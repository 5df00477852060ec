"""Phase 2 from end to end: moves in, a potential for every state out."""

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
_BROKEN = 10  # times Ipopt's tolerance
_ROUNDS = 50  # only a guard: each round adds constraints, of which there are finitely many
_ROUNDING = 1e-6  # of the budget above the least: a larger excess is not taken back by scaling


def solve_pay(
    rules: PayRules, moves: Moves, income: float, cost: float, commission: float
) -> tuple[Floats, Funding]:
    """What a driver will still net, per state and then 0 for the day's end; and how that is funded."""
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
    """The optimum of the full problem by Ipopt, from any start: constraints are added until none breaks."""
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
    """Potentials for all states, with the solver's tolerance removed from every constraint.

    Raising them also settles the states that nobody visits. A step toward the cheapest pay, or a flat rate
    on top, then balances the budget and breaks no rule. Where the budget is that of the cheapest pay, the
    step would go all the way, so the excess stays and is funded.
    """
    rules = problem.rules
    potential = rules.raised(problem.potential(solved))
    excess, room = rules.net(potential) - problem.budget, problem.budget - rules.net(rules.cheapest)
    if excess <= 0:
        return problem.topped_up(potential)
    if rules.min_pay and excess > _ROUNDING * room:
        return potential
    return potential + excess / (excess + room) * (rules.cheapest - potential)
