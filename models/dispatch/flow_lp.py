"""The flow LP (Algorithm 1), built in Pyomo and solved by HiGHS."""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.contrib.solver.common.results import Results, TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ..arrays import Floats, Ints
from ..collector import collector_paused
from ..errors import SolveError
from ..interruptible import interruptible
from .routes.network import Network

WHOLE = 1e-6  # how far from a whole number HiGHS may leave a count of drivers: its own tolerance for integers


class Edges(NamedTuple):
    """A flow problem given by its arrays. The last node is the day's end, which takes whatever reaches it."""

    tail: Ints
    head: Ints
    capacity: Floats
    supply: Floats


def flow_model(network: Network | Edges, gain: Floats) -> Any:
    """Build the LP, with one variable in `drivers` for each edge. `gain` is money per driver on each edge."""
    model = pyo.ConcreteModel("dispatch")
    capacity = network.capacity.tolist()
    model.drivers = pyo.Var(range(len(capacity)), bounds=lambda _, edge: (0, capacity[edge]))
    drivers = list(model.drivers.values())
    most_revenue(model, drivers, gain)
    flow_balances(model, drivers, network, range(len(network.supply) - 1))
    return model


def most_revenue(model: Any, drivers: list[Any], gain: Floats) -> None:
    """Add the objective: the sum over edges of the drivers times their gain."""
    terms = [MonomialTermExpression(term) for term in zip(gain.tolist(), drivers, strict=True)]
    model.revenue = pyo.Objective(expr=LinearExpression(terms), sense=pyo.maximize)


def flow_balances(
    model: Any, drivers: list[Any], network: Network | Edges, states: Sequence[Hashable]
) -> None:
    """Add the constraints that as many drivers leave each state as start or arrive there."""
    terms = drivers + [MonomialTermExpression((-1, variable)) for variable in drivers]
    ends = np.concatenate([network.tail, network.head])
    order = np.argsort(ends, kind="stable")
    first = np.searchsorted(ends[order], np.arange(len(network.supply))).tolist()
    terms = [terms[place] for place in order.tolist()]
    balances = {
        state: LinearExpression(terms[start:stop]) == supply
        for state, (start, stop), supply in zip(
            states, pairwise(first), network.supply.tolist(), strict=False
        )
        if stop > start
    }
    model.flow_balances = pyo.Constraint(list(balances), rule=balances)


class _InterruptibleHighs(Highs):
    """Pyomo's interface to HiGHS, which stops on Ctrl-C.

    Only the call into HiGHS leaves the main thread, because Pyomo redirects the process's output around it.
    Pyomo does not document `_solve` or `_solver_model`, so `test_interrupts.py` guards them.
    """

    def _solve(self) -> Any:
        highs = self._solver_model
        run = highs.run
        # The second name is that of the oldest highspy that we support.
        free_threads = getattr(highs, "resetThreadScheduler", None) or highs.resetGlobalScheduler

        def run_and_free_threads() -> Any:
            status = run()
            free_threads(False)  # On Windows, a thread that ends without this may deadlock.
            return status

        highs.run = lambda: interruptible(run_and_free_threads, highs.cancelSolve)
        try:
            return super()._solve()
        finally:
            del highs.run


def run_highs(model: Any, **options: object) -> Results:
    """Solve a model quietly with these HiGHS options. The caller checks the status and loads the solution."""
    return _InterruptibleHighs().solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options={"output_flag": False, **options},
    )


def load_optimum(results: Results) -> None:
    """Set the model's variables to the solution, or raise `SolveError` if it is not optimal."""
    if results.termination_condition != TerminationCondition.convergenceCriteriaSatisfied:
        raise SolveError(f"HiGHS did not solve the dispatch: {results.termination_condition.name}.")
    results.solution_loader.load_vars()


def optimal_flow(model: Any, results: Results) -> Floats:
    """Return the optimal number of drivers on each edge of a `flow_model`."""
    load_optimum(results)
    return np.array([variable.value for variable in model.drivers.values()])


def whole_flow(model: Any, results: Results) -> Ints:
    """Return `optimal_flow` as integers, or raise `SolveError` if it is fractional."""
    drivers = optimal_flow(model, results)
    if np.abs(drivers - np.rint(drivers)).max() > WHOLE:
        raise SolveError("HiGHS returned a dispatch with fractions of drivers.")
    return np.rint(drivers).astype(np.int64)


def solve_flow(network: Network, gain: Floats) -> Ints:
    """The number of drivers on each edge, in a flow with the most revenue."""
    if len(network.tail) == 0:
        return np.zeros(0, dtype=np.int64)
    with collector_paused():
        model = flow_model(network, gain)
        return whole_flow(model, run_highs(model, solver="simplex", presolve="off"))
