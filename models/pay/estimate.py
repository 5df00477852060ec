"""A cheap pass that finds the binding constraints of the pay QP and a starting point for Ipopt.

It is the method of multipliers, with inexact Newton steps by conjugate gradients. Its accuracy and its
constants affect only the running time of the QP.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import pinvh
from scipy.sparse.linalg import LinearOperator, cg
from threadpoolctl import threadpool_limits

from ..arrays import Floats, dot, net_out
from .problem import PayProblem, Solution, laplacian

# A constraint's penalty over the objective's curvature along it. Each round cuts a lone constraint's error
# by about this factor, and conjugate gradients slow down by its root.
_PENALTY = 30.0
_ACCURACY = 1e-7  # in units of money: close enough that Ipopt's warm start needs only a few steps
_ROUNDS = 60
_NEWTON_STEPS = 6  # per round, at most: the next round's multipliers move the minimum anyway
_NEWTON_RTOL, _CG_RTOL = 0.03, 0.01  # the shares of their first residuals at which each stops
_CG_STEPS = 500
_LONG_DAY = 30  # slots: on shorter days the steps saved do not pay for the set-up


@threadpool_limits.wrap(1)  # SciPy sums with BLAS, whose results depend on its number of threads
def estimate(problem: PayProblem, accuracy: float = _ACCURACY) -> Solution:
    """Return an approximate solution, stopping once changes and violations are below `accuracy * unit`."""
    guess = problem.feasible_start()
    for _ in range(_ROUNDS):
        previous, guess = guess, _AugmentedLagrangian(problem, guess).minimise()
        broken = problem.tight_constraints(guess.potential, 0.0)
        guess = replace(guess, constraints=guess.constraints.join(broken))
        error = max(
            -broken.slack(guess.potential).min(initial=0.0),
            np.abs(guess.potential - previous.potential).max(),
        )
        if error < accuracy * problem.unit:
            break
    return guess


class _AugmentedLagrangian:
    """The augmented Lagrangian of the pay QP, at the multipliers of one guess."""

    def __init__(self, problem: PayProblem, guess: Solution) -> None:
        self.problem, self.guess, self.constraints = problem, guess, guess.constraints
        self.inverse_curvature = inverse = np.append(1 / problem.hessian.diagonal()[:-1], 0.0)
        self.penalty = _PENALTY / (inverse[self.constraints.tail] + inverse[self.constraints.head])
        self.budget_penalty = 0.0 if problem.at_minimum else _PENALTY / dot(problem.starting**2, inverse)

    def minimise(self) -> Solution:
        potential = self.guess.potential
        gradient = self._gradient(potential)
        enough = _NEWTON_RTOL**2 * dot(gradient, gradient * self.inverse_curvature)
        for _ in range(_NEWTON_STEPS):
            step = self._newton_step(potential, gradient)
            potential, gradient = self._line_search(potential, gradient, step)
            if dot(gradient, gradient * self.inverse_curvature) <= enough:
                break
        constraints = replace(self.constraints, multiplier=self._multipliers(potential))
        return Solution(potential, constraints, self._budget_multiplier(potential))

    def _multipliers(self, potential: Floats) -> Floats:
        return np.maximum(self.constraints.multiplier - self.penalty * self.constraints.slack(potential), 0.0)

    def _budget_multiplier(self, potential: Floats) -> float:
        excess = dot(self.problem.starting, potential) - self.problem.budget
        return self.guess.budget_multiplier - self.budget_penalty * excess

    def _gradient(self, potential: Floats) -> Floats:
        problem, constraints = self.problem, self.constraints
        gradient = problem.hessian @ potential - problem.linear_term
        gradient -= self._budget_multiplier(potential) * problem.starting
        gradient -= net_out(constraints.tail, constraints.head, self._multipliers(potential), len(potential))
        gradient[-1] = 0.0
        return gradient

    def _newton_step(self, potential: Floats, gradient: Floats) -> Floats:
        """Jacobi's preconditioner is applied on both sides, so that it scales the test for stopping too.

        On a long day the preconditioner also solves exactly for one offset per slot, the component on which
        conjugate gradients converge slowest.
        """
        active, size = self._multipliers(potential) > 0, len(potential)
        matrix = self.problem.hessian + laplacian(
            self.constraints.tail[active], self.constraints.head[active], self.penalty[active], size
        )
        scale = np.append(matrix.diagonal()[:-1] ** -0.5, 0.0)  # the day's end stays at 0
        matrix.data *= np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
        budget = np.sqrt(self.budget_penalty) * scale * self.problem.starting

        def hessian_times(direction: Floats) -> Floats:
            return matrix @ direction + (budget @ direction) * budget

        hessian = LinearOperator((size, size), hessian_times, dtype=float)
        preconditioner = None
        if self.problem.rules.city.slots > _LONG_DAY:
            slot, free = self.problem.slot[:-1], np.arange(size - 1)
            spread = sparse.csr_array((1 / scale[:-1], (free, slot)), (size, slot.max() + 1))
            gather = sparse.csr_array(spread.T)
            by_slot = pinvh(
                (gather @ (matrix @ spread)).toarray() + np.outer(gather @ budget, gather @ budget)
            )
            preconditioner = LinearOperator(
                hessian.shape, lambda x: x + spread @ (by_slot @ (gather @ x)), dtype=float
            )
        return scale * cg(hessian, -scale * gradient, rtol=_CG_RTOL, maxiter=_CG_STEPS, M=preconditioner)[0]

    def _line_search(self, potential: Floats, gradient: Floats, step: Floats) -> tuple[Floats, Floats]:
        """Shorten the step by secants until the directional derivative is down to a tenth."""
        first_slope, length = dot(gradient, step), 1.0
        for _ in range(30):
            there = potential + length * step
            gradient = self._gradient(there)
            slope = dot(gradient, step)
            if slope <= -0.1 * first_slope:
                break
            length *= max(first_slope / (first_slope - slope), 0.3)
        return there, gradient
