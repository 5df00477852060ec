"""What fairfare is measured against: the two models written directly, and specialised solvers.

`python -m benchmarks.rivals NAME CITY PLAN` runs one and prints its steps and optimum as JSON. Every pay
problem is that of the given plan's moves, since equally good dispatches have different ones. Each rival
imports its solver itself: OR-Tools and highspy cannot share a process.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import sparse

from fairfare.models.city.network import City
from fairfare.models.dispatch.plan import RoutesPlan
from fairfare.models.dispatch.routes.network import Network, network_simplex
from fairfare.storage.cities import read_city, read_demand
from fairfare.storage.plans import read_plan

from .matrices import FullPay, full_network


@dataclass
class Trial:
    folder: Path
    plan: Path
    seconds: dict[str, float] = field(default_factory=dict)
    optimum: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[name] = time.perf_counter() - started

    def network(self, city: City) -> Network:
        demand = read_demand(self.folder / "demand.csv", city)
        with self.step("curves"):
            return full_network(city, demand)

    def pay(self, city: City) -> FullPay:
        plan = read_plan(self.plan, city)
        assert isinstance(plan, RoutesPlan), "the rivals solve the paper's problem"
        return FullPay(city, plan.dispatch.moves)


def direct(trial: Trial, city: City) -> None:
    """Every column and row in Pyomo, with the solvers' default settings."""
    import cyipopt
    import pyomo.core as pyo

    from fairfare.models.dispatch.flow_lp import flow_model, run_highs, whole_flow
    from fairfare.models.pay.ipopt import QuadraticProgram

    network = trial.network(city)
    with trial.step("dispatch"):
        model = flow_model(network, network.gain)
        trial.optimum["revenue"] = float(network.gain @ whole_flow(model, run_highs(model)))

    pay = trial.pay(city)
    with trial.step("pay"):
        model = pyo.ConcreteModel()
        model.potential = pyo.Var(range(city.state_count))
        potential = [*model.potential.values(), 0.0]
        planned = zip(
            *(part.tolist() for part in (*pay.planned(), pay.surplus(), pay.moves.drivers)), strict=True
        )
        model.distortion = pyo.Objective(
            expr=pyo.quicksum(
                drivers * (potential[tail] - potential[head] - surplus) ** 2
                for tail, head, surplus, drivers in planned
            )
        )
        model.rows = pyo.ConstraintList()
        for tail, head, cost in zip(*(part.tolist() for part in pay.rows()), strict=True):
            model.rows.add(potential[tail] - potential[head] >= -cost)
        starting = enumerate(city.drivers.ravel().tolist())
        model.rows.add(
            pyo.quicksum(drivers * potential[state] for state, drivers in starting) == pay.budget()
        )
        program = QuadraticProgram(model)
        solver = cyipopt.Problem(
            city.state_count, len(program.lower), program, cl=program.lower, cu=program.upper
        )
        for option in ("sb", "hessian_constant", "jac_c_constant", "jac_d_constant"):
            solver.add_option(option, "yes")
        solver.add_option("print_level", 0)
        trial.optimum["distortion"] = pay.distortion(solver.solve(np.zeros(city.state_count))[0])


def lemon(trial: Trial, city: City) -> None:
    network = trial.network(city)
    with trial.step("dispatch"):
        trial.optimum["revenue"] = float(network.gain @ network_simplex(network)[0])


def or_tools(trial: Trial, city: City) -> None:
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    network = trial.network(city)
    with trial.step("dispatch"):
        solver = SimpleMinCostFlow()
        costs = -np.rint(network.gain * 1e8 / np.abs(network.gain).max()).astype(np.int64)
        edges = solver.add_arcs_with_capacity_and_unit_cost(
            network.tail, network.head, network.capacity, costs
        )
        solver.set_nodes_supplies(np.arange(len(network.supply)), network.supply)
        solver.solve()
        trial.optimum["revenue"] = float(network.gain @ solver.flows(edges))


def clarabel(trial: Trial, city: City) -> None:
    import clarabel

    pay = trial.pay(city)
    with trial.step("pay"):
        planned, (tail, head, cost) = pay.differences(*pay.planned()), pay.rows()
        weighted = planned.T * pay.moves.drivers
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix(sparse.triu(weighted @ planned)),
            -weighted @ pay.surplus(),
            sparse.csc_matrix(sparse.vstack([city.drivers.reshape(1, -1), -pay.differences(tail, head)])),
            np.append(pay.budget(), cost),
            [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(cost))],
            settings,
        ).solve()
        trial.optimum["distortion"] = pay.distortion(np.array(solution.x))


RIVALS: dict[str, Callable[[Trial, City], None]] = {
    "Direct Pyomo": direct,
    "LEMON": lemon,
    "OR-Tools": or_tools,
    "Clarabel": clarabel,
}


def main(name: str, city: str, plan: str) -> None:
    trial = Trial(Path(city), Path(plan))
    RIVALS[name](trial, read_city(trial.folder))
    print(json.dumps({"seconds": trial.seconds} | trial.optimum))


if __name__ == "__main__":
    main(*sys.argv[1:])
