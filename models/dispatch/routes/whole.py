"""The flow LP with every edge, by zone and slot, so that users can add constraints of their own."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.contrib.solver.common.results import TerminationCondition

from ...arrays import Floats
from ...city.demand import Demand
from ...city.network import City
from ...collector import collector_paused
from ...errors import InputError
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..flow_lp import WHOLE, flow_balances, load_optimum, most_revenue, run_highs
from ..plan import RoutesDispatch
from .curves import Curves, GaussianMarket
from .network import Flow, Network
from .solve import as_dispatch, solve_dispatch

_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)


def whole_dispatch_model(city: City, demand: Demand, limits: PriceLimits = NO_LIMITS) -> Any:
    """Return the flow LP as a Pyomo model with every edge, indexed by zone ids and slots.

    Each income curve runs until another driver would add almost nothing.
    """
    return _model(city, GaussianMarket(city, demand, limits, None).curves(np.zeros(city.arc_count)))


def solve_constrained(
    city: City, demand: Demand, limits: PriceLimits, constraints: Callable[[Any], object]
) -> RoutesDispatch:
    """The best dispatch once `constraints` has changed the whole model.

    Its bound and its values of drivers are those without the constraints, which shows what they cost.
    """
    market = GaussianMarket(city, demand, limits, None)
    curves = market.curves(np.zeros(city.arc_count))
    constraints(model := _model(city, curves))
    with collector_paused():
        results = run_highs(model, mip_rel_gap=0.0)
    if results.termination_condition in _INFEASIBLE:
        raise InputError("No dispatch meets the added constraints. Loosen them, or add drivers.")
    load_optimum(results)
    rides, empty, waits = (
        np.rint(_whole_values(drivers)).astype(np.int64) for drivers in (model.rides, model.empty, model.wait)
    )
    empties = np.zeros_like(rides)
    empties[city.crosses] = empty
    flow = Flow(rides, empties, waits)
    if not flow.balances(city) or (rides > curves.depth).any() or min(map(np.min, vars(flow).values())) < 0:
        raise InputError(
            "The changed model loses or invents drivers. Add to its constraints, and remove none."
        )
    free = solve_dispatch(city, demand, limits)
    dispatch = as_dispatch(city, market, curves, flow, free.driver_value)
    return replace(dispatch, revenue_bound=max(free.revenue_bound, dispatch.revenue))


def _model(city: City, curves: Curves) -> Any:
    arcs, crossing, nobody = city.arc_keys(), np.flatnonzero(city.crosses), np.zeros(city.arc_count, int)
    points = zip(curves.arc.tolist(), curves.drivers.tolist(), strict=True)
    network = Network(city, curves, nobody, curves.depth, city.crosses, np.ones(city.state_count, bool))
    with collector_paused():
        model = pyo.ConcreteModel("dispatch")
        model.zones = pyo.Set(initialize=city.zones)
        model.slots = pyo.RangeSet(0, city.slots - 1)
        model.states = pyo.Set(initialize=city.state_keys(), dimen=2)
        model.arcs = pyo.Set(initialize=arcs, dimen=3)
        model.empty_arcs = pyo.Set(initialize=[arcs[arc] for arc in crossing.tolist()], dimen=3)
        model.unit_edges = pyo.Set(initialize=[(*arcs[arc], nth) for arc, nth in points], dimen=4)

        model.rides = pyo.Var(model.arcs, domain=pyo.NonNegativeReals)
        model.empty = pyo.Var(model.empty_arcs, domain=pyo.NonNegativeReals)
        model.wait = pyo.Var(model.states, domain=pyo.NonNegativeReals)
        model.nth_driver = pyo.Var(model.unit_edges, bounds=(0, 1))

        drivers = [*model.nth_driver.values(), *model.empty.values(), *model.wait.values()]
        most_revenue(model, drivers, network.gain)
        flow_balances(model, drivers, network, list(model.states))
        rides_add_up(model, curves)
    return model


def rides_add_up(model: Any, curves: Curves) -> None:
    """The drivers sent for riders along an arc are those on its unit edges."""
    edges = list(model.nth_driver.values())
    spans = zip(model.arcs, curves.first.tolist(), curves.depth.tolist(), strict=True)
    sums = {arc: model.rides[arc] == sum(edges[first : first + depth]) for arc, first, depth in spans}
    model.rides_add_up = pyo.Constraint(model.arcs, rule=sums)


def _whole_values(drivers: Any) -> Floats:
    values = np.array([variable.value for variable in drivers.values()], dtype=float)
    if len(split := np.flatnonzero(np.abs(values - np.rint(values)) > WHOLE)):
        raise InputError(
            f"Under the added constraints the best flow splits drivers: {list(drivers.values())[split[0]]} "
            f"is {values[split[0]]:g}. For whole drivers, at the cost of a slower search, set the domain of "
            "model.rides and model.empty to NonNegativeIntegers."
        )
    return values
