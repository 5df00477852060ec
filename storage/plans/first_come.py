"""The tables of a first-come plan: prices, repositioning and pay, for a fleet's own dispatch system."""

from pathlib import Path

import numpy as np

from ...models.arrays import Floats
from ...models.city.network import City
from ...models.dispatch.plan import FirstComeDispatch, FirstComePlan, Summary
from ..cities import Columns, arc_columns, state_columns
from ..tables import read_table

TABLES = ("prices", "repositioning", "states")

_ARC = ["origin", "destination", "slot"]


def tables(city: City, plan: FirstComePlan) -> dict[str, Columns]:
    """Return the columns of each table in `TABLES`."""
    prices = arc_columns(city, np.arange(city.arc_count)) | {
        "price": plan.dispatch.price,
        "pay": plan.ride_pay,
    }
    return {"prices": prices} | car_tables(city, plan)


def car_tables(city: City, plan: FirstComePlan) -> dict[str, Columns]:
    """Return the columns of the tables of repositioning and of states."""
    dispatch, used = plan.dispatch, np.flatnonzero(plan.dispatch.share)
    states = {"potential": plan.potential, "wait_pay": plan.wait_pay, "driver_value": dispatch.driver_value}
    if city.leaving.any():
        states["close_pay"] = plan.close_pay
    return {
        "repositioning": arc_columns(city, used)
        | {"share": dispatch.share[used], "pay": plan.empty_pay[used]},
        "states": state_columns(city) | states,
    }


def read(paths: dict[str, Path], city: City, summary: Summary) -> FirstComePlan:
    """Read a plan from the files of `TABLES`.

    A missing price or state becomes NaN, which the audit refuses. A missing share becomes 0.
    """
    return read_with_prices(paths, city, summary, *_by_arc(paths["prices"], city, "price", np.nan))


def read_with_prices(
    paths: dict[str, Path], city: City, summary: Summary, price: Floats, ride_pay: Floats
) -> FirstComePlan:
    """Read the tables of repositioning and of states, given each arc's price and pay."""
    share, empty_pay = _by_arc(paths["repositioning"], city, "share", 0.0)
    optional = ["driver_value", "close_pay"]
    table = read_table(paths["states"], ["zone", "slot", "potential", "wait_pay"], optional, zones=city.zones)
    state = city.state(table.zones("zone"), table.integers("slot", 0, city.slots - 1))
    stated = {
        name: table.numbers(name, blank=True)
        for name in ["potential", "wait_pay", *optional]
        if name in table
    }
    table.refuse_repeats(state, "zone and slot")
    table.check()
    columns = {"driver_value": np.full(city.state_count, np.nan), "close_pay": np.zeros(city.state_count)}
    for name, values in stated.items():
        columns[name] = np.full(city.state_count, np.nan)
        columns[name][state] = values
    dispatch = FirstComeDispatch(price, share, summary.revenue_bound, columns.pop("driver_value"))
    return FirstComePlan(dispatch, ride_pay, empty_pay, summary=summary, **columns)


def _by_arc(path: Path, city: City, column: str, absent: float) -> np.ndarray:
    """Read `column` and the pay, shape (2, arcs). Arcs without a row get the value `absent`."""
    table = read_table(path, [*_ARC, column, "pay"], zones=city.zones)
    arc, stated = table.arcs(city), (table.numbers(column), table.numbers("pay"))
    table.refuse_repeats(arc, "origin, destination and slot")
    table.check()
    columns = np.full((2, city.arc_count), absent)
    columns[:, arc] = stated
    return columns
