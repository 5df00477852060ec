"""Solving a Pyomo QP with Ipopt through cyipopt.

Pyomo's own routes to Ipopt need a compiled library or an executable that pip does not install, so the
model's coefficients are handed over directly. They come from the visitor that Pyomo's LP writer uses,
which is five times as fast as `generate_standard_repn`.
"""

from typing import Any

import cyipopt
import numpy as np
import pyomo.core as pyo
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import OrderedVarRecorder
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..arrays import Floats, Ints
from ..errors import SolveError

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or a stray ipopt.opt in the current folder would change the plan
    "hessian_constant": "yes",
    "jac_c_constant": "yes",
    "jac_d_constant": "yes",
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "acceptable_iter": 0,
    "max_iter": 300,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 2,  # approximate minimum fill
    # A binding row's pivot is tiny and harmless. By default MUMPS puts each one off, until they fill one
    # dense block, which takes ten times as long on a large city.
    "mumps_pivtol": 1e-10,
    "fast_step_computation": "yes",
}
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-11,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_mult_bound_push": 1e-11,
}
_COLD = {"mu_strategy": "adaptive", "fast_step_computation": "no", "mumps_pivtol": 1e-6}


def solve_with_ipopt(
    model: Any, start: Floats, multipliers: Floats | None = None, tolerance: float = 1e-9
) -> tuple[Floats, Floats]:
    """The optimal values of the model's free variables and the multipliers of its rows, in their order."""
    program = QuadraticProgram(model)
    attempts: list[tuple[dict[str, Any], Floats]] = [(_COLD, np.zeros(0))]
    if multipliers is not None:
        attempts.insert(0, (_WARM, -multipliers))
    for options, duals in attempts:
        solver = cyipopt.Problem(len(start), len(program.lower), program, cl=program.lower, cu=program.upper)
        for name, value in (_OPTIONS | options | {"tol": tolerance}).items():
            solver.add_option(name, value)
        unbounded = np.zeros(len(start) if len(duals) else 0)
        with threadpool_limits(1):  # BLAS sums depend on its number of threads
            values, report = solver.solve(start, lagrange=duals, zl=unbounded, zu=unbounded)
        if report["status"] == 0:
            return values, -report["mult_g"]
    raise SolveError(f"Ipopt did not solve the pay problem: {report['status_msg'].decode()}")


class QuadraticProgram:
    """Minimise `x'Qx / 2 + c'x` with `lower <= Ax <= upper`. The method names are cyipopt's."""

    def __init__(self, model: Any) -> None:
        column = {id(variable): place for place, variable in enumerate(model.component_data_objects(pyo.Var))}
        size = len(column)
        expand = QuadraticRepnVisitor({}, var_recorder=OrderedVarRecorder({}, {}, None)).walk_expression
        objective = expand(next(model.component_data_objects(pyo.Objective)).expr)
        pairs = np.array([column[variable] for pair in objective.quadratic for variable in pair])
        products = list(objective.quadratic.values())
        half = sparse.csr_array((products, (pairs[::2], pairs[1::2])), shape=(size, size))
        self.quadratic = half + half.T
        self.triangle = sparse.tril(self.quadratic)
        self.linear = np.zeros(size)
        self.linear[[column[variable] for variable in objective.linear]] = list(objective.linear.values())

        coefficients, rows, columns, lower, upper = [], [], [], [], []
        for row, constraint in enumerate(model.component_data_objects(pyo.Constraint)):
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            terms = expand(body)
            coefficients += terms.linear.values()
            rows += [row] * len(terms.linear)
            columns += [column[variable] for variable in terms.linear]
            lower.append(-np.inf if low is None else low - terms.constant)
            upper.append(np.inf if high is None else high - terms.constant)
        self.rows = sparse.coo_array((coefficients, (rows, columns)), shape=(len(lower), size), dtype=float)
        self.lower, self.upper = np.array(lower), np.array(upper)

    def objective(self, values: Floats) -> float:
        return float((values * (self.quadratic @ values / 2 + self.linear)).sum())

    def gradient(self, values: Floats) -> Floats:
        return self.quadratic @ values + self.linear

    def constraints(self, values: Floats) -> Floats:
        return np.atleast_1d(self.rows @ values)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self.rows.row, self.rows.col

    def jacobian(self, values: Floats) -> Floats:
        return self.rows.data

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self.triangle.row, self.triangle.col

    def hessian(self, values: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        return objective_factor * self.triangle.data
