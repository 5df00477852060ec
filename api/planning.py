"""Making, auditing and playing one plan, with the results as arrays.

The commands print these results, and `plans.py` turns them into DataFrames.
"""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ..models.arrays import Ints
from ..models.city.demand import Demand, Orders
from ..models.city.network import City
from ..models.dispatch.known_demand import make_plan
from ..models.dispatch.plan import AnyPlan, SimulatedDay
from ..models.dispatch.routes.curves import irregular_arcs
from ..models.errors import InputError
from ..models.pay.minimum import MinimumPay
from ..models.pricing.limits import PriceLimits
from ..models.simulation.played import play_day
from ..storage import plans as files
from ..storage.cities import find_demand, read_demand, read_known_city
from ..storage.orders import read_orders
from ..storage.outputs import check_output, output_folder
from ..storage.plans.played import DAY_FILES, write_day
from .cities import as_city, with_demand
from .frames import AnyPath, AnyTable, as_file, as_path


class SolvedPlan(NamedTuple):
    """A plan and the inputs that it was made for.

    Attributes:
        city: The city, with the previous prices if their move is limited.
        riders: The demand or the orders.
        plan: The audited plan.
        irregular_arcs: For orders, the indices of the arcs whose income curve is not concave. Otherwise None.
    """

    city: City
    riders: Demand | Orders
    plan: AnyPlan
    irregular_arcs: Ints | None


def solve_plan(
    city: City | AnyPath,
    out: Path | None,
    *,
    demand: AnyTable | None = None,
    orders: AnyTable | None,
    previous: AnyTable | None,
    limits: PriceLimits,
    min_pay: MinimumPay,
    tables: str,
    force: bool,
    **options: Any,
) -> SolvedPlan:
    """Read the inputs, make an audited plan, and write it to the folder `out` if that is given.

    The named arguments are those of `fairfare.plan`, and `options` go to `make_plan`.

    Raises:
        InputError: An input is invalid. `out` and `tables` are checked before anything is read.
    """
    files.check_format(tables)
    if out:
        check_output(out, files.PLAN_FILES, force=force)
    started = time.perf_counter()
    network, riders = _read_riders(city, demand, orders)
    network = with_previous_prices(network, limits, previous)
    seconds = {"read": time.perf_counter() - started}
    plan = make_plan(network, riders, limits=limits, min_pay=min_pay, **options)
    plan = replace(plan, summary=replace(plan.summary, seconds=seconds | plan.summary.seconds))
    irregular = irregular_arcs(network, riders) if isinstance(riders, Orders) else None
    if out:
        with output_folder(out, files.PLAN_FILES, force=force) as draft:
            files.write_plan(draft, network, plan, limits, tables=tables, min_pay=min_pay)
            if irregular is not None:
                files.write_irregular_arcs(draft, network, irregular)
    return SolvedPlan(network, riders, plan, irregular)


def audit_plan(city: City | AnyPath, folder: Path) -> tuple[City, AnyPlan]:
    """Read a plan from its folder, and audit it.

    Args:
        city: A `City`, its folder, or the folder of the workspace that published the plan.
        folder: The plan's folder.

    Returns:
        The city with the fleet and the previous prices that the plan was made for, and the plan.

    Raises:
        AuditError: The plan breaks a promise.
    """
    from ..storage.workspace.cities import planned_city  # Imported here so that `plan` starts without them.
    from ..storage.workspace.folder import SETTINGS, open_workspace

    if not isinstance(city, City | tuple) and (as_path(city) / SETTINGS).is_file():
        return _audited(planned_city(open_workspace(as_path(city)), folder), folder)
    return _audited(as_city(city), folder)


def play_plan(
    city: City | AnyPath,
    folder: Path,
    demand: AnyTable | None = None,
    *,
    seed: int,
    out: Path | None = None,
    force: bool = False,
) -> tuple[City, AnyPlan, SimulatedDay, dict[str, float]]:
    """Audit the plan in `folder`, and simulate one day of it.

    `city`, `demand` and `seed` are those of `fairfare.play`. If `out` is given, the day is written to that
    folder, where `force` replaces an earlier one.

    Returns:
        The city with the plan's fleet, the plan, every driver's legs, and the day's totals by name.
    """
    if out:
        check_output(out, DAY_FILES, force=force)
    if demand is not None:
        network, riders = with_demand(as_city(city), demand)
    elif isinstance(city, City):
        raise InputError("A played day needs a demand to draw its riders from. Pass one.")
    else:
        network, riders = read_known_city(as_path(city))
    network, plan = _audited(network, folder)
    day, totals = play_day(network, riders, plan, seed)
    if out:
        with output_folder(out, DAY_FILES, force=force) as draft:
            write_day(draft, network, day, totals)
    return network, plan, day, totals


def with_previous_prices(city: City, limits: PriceLimits, previous: AnyTable | None) -> City:
    """Return the city with the prices that `limits.max_move` counts from: `previous`, or else its fares."""
    if previous is None:
        return files.with_previous(city, limits, None)
    with as_file(previous, "previous") as path:
        return files.with_previous(city, limits, path)


def _audited(city: City, folder: Path) -> tuple[City, AnyPlan]:
    city = files.with_own_previous(folder, files.with_own_fleet(folder, city))
    return city, files.verify_plan(folder, city)


def _read_riders(
    city: City | AnyPath, demand: AnyTable | None, orders: AnyTable | None
) -> tuple[City, Demand | Orders]:
    """Return the city with the given demand, the given orders, or else the demand in its folder."""
    network = as_city(city)
    if demand is not None and orders is None:
        return with_demand(network, demand)
    if orders is not None and demand is None:
        with as_file(orders, "orders") as path:
            return network, read_orders(path, network)
    if demand is not None or isinstance(city, City):
        raise InputError("A plan needs either demand or orders. Pass one of the two.")
    if own := find_demand(as_path(city)):
        return network, read_demand(own, network)
    raise InputError(f"{city}: demand.csv is missing. Add it, or name a file of riders with --orders.")
