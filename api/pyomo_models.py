"""The whole Pyomo models, for reading, extending and solving with any solver."""

from typing import Any

from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.dispatch.registry import planner_of
from ..models.dispatch.routes.whole import whole_dispatch_model
from ..models.errors import InputError
from ..models.pay.qp import whole_pay_model
from ..models.pricing.limits import NO_LIMITS, PriceLimits
from ..storage.plans import is_envy_free, read_min_pay, verify_plan, with_own_fleet
from .cities import as_city, check_counts, demand_or_default, with_demand
from .frames import AnyPath, AnyTable
from .plans import Plan, as_folder, with_previous


def dispatch_model(
    city: City | AnyPath,
    demand: AnyTable | None = None,
    *,
    limits: PriceLimits = NO_LIMITS,
    previous: Plan | AnyTable | None = None,
) -> Any:
    """The paper's dispatch as a `pyomo.ConcreteModel`: an LP that maximises `revenue`.

    Its variables count drivers: `rides[origin, destination, slot]` are sent for riders, `empty[origin,
    destination, slot]` drive without, and `wait[zone, slot]` stay. `nth_driver[origin, destination, slot, n]`
    splits `rides` into the unit edges of the arc's income curve, whose prices are the best for each number.

    Args:
        city: A `City`, or its folder, which brings its own `demand.csv`.
        demand: A table with the columns of `demand.csv`.
        limits: The prices that may be quoted.
        previous: The plan, or table of prices, from which `limits.max_move` counts.
    """
    if (demand := demand_or_default(city, demand)) is None:
        raise InputError("The dispatch model needs a demand. Pass one.")
    network, riders = with_demand(as_city(city), demand)
    return whole_dispatch_model(with_previous(network, limits, previous), riders, limits)


def pay_model(
    city: City | AnyPath, plan: Plan | AnyPath, demand: AnyTable | None = None, *, seed: int = 0
) -> Any:
    """A plan's pay problem as a `pyomo.ConcreteModel`: a QP that minimises `distortion`.

    Its variable `potential[zone, slot]` starts at the plan's own, and `pay[kind, origin, destination, slot]`
    is an expression in it. The budget and any minimum pay are the plan's. Each rule is indexed by the zone
    and slot of the two states between which the potential must fall; the last zone of all is `"end"`.

    Args:
        city: A `City`, or its folder.
        plan: A `Plan` of either dispatch, or its folder. It is audited first, and must not have a
            guarantee or `min_pay.top_up`.
        demand: A first-come plan's moves are weighed by days simulated from this. A `Plan` that `plan` made
            remembers its own, and a city's folder brings its `demand.csv`.
        seed: Of those days. That of the plan gives the days on which it was paid.
    """
    check_counts(0, seed=seed)
    with as_folder(plan) as folder:
        network = as_city(city)
        network, made = with_own_fleet(folder, network), verify_plan(folder, network)
        min_pay = read_min_pay(folder)
        if made.summary.fair_net is not None:
            raise InputError(
                "This plan has a guarantee or meets its floors by top-ups. Its pay is then set by "
                "simulation, and no Pyomo model describes it. For the QP behind its fair nets, plan the day "
                "again without the guarantee and the minimum pay, and pass that plan."
            )
        if not is_envy_free(folder):
            raise InputError("In this plan drivers keep their own fares, so it has no pay problem.")

    def made_for() -> tuple[Demand, int]:
        if demand is None and isinstance(plan, Plan) and plan._made_for:
            return plan._made_for
        if (table := demand_or_default(city, demand)) is None:
            raise InputError(
                "A first-come plan's pay is weighed by simulated days. Pass the demand for them."
            )
        return with_demand(network, table)[1], seed

    planner = planner_of(made.dispatch)
    problem = planner.pay_problem(network, made, min_pay, made_for)
    return whole_pay_model(problem, made.potential, every_arc_is_paid=not planner.commits_cars)
