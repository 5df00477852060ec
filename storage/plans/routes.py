"""The tables of a plan of the paper's dispatch."""

from pathlib import Path

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.city.network import City
from ...models.dispatch.plan import Kind, Moves, Routes, RoutesDispatch, RoutesPlan, Summary
from ..cities import Columns, arc_columns, state_columns
from ..tables import Table, labels, read_table

TABLES = ("prices", "moves", "routes", "states")

_KINDS = [kind.name.lower() for kind in Kind]
_TRIP = ["kind", "origin", "destination", "slot", "arrival_slot"]


def tables(city: City, plan: RoutesPlan) -> dict[str, Columns]:
    """Return the columns of each table in `TABLES`."""
    dispatch, moves = plan.dispatch, plan.dispatch.moves
    priced = np.flatnonzero(~np.isnan(dispatch.price))
    return {
        "prices": arc_columns(city, priced)
        | {"price": dispatch.price[priced], "drivers": dispatch.drivers[priced]},
        "moves": _trip_columns(city, moves)
        | {"drivers": moves.drivers, "cost": moves.cost, "income": moves.income, "pay": plan.pay},
        "routes": route_columns(city, plan.routes),
        "states": state_columns(city) | {"potential": plan.potential, "driver_value": dispatch.driver_value},
    }


def read(paths: dict[str, Path], city: City, summary: Summary) -> RoutesPlan:
    """Read a plan from the files of `TABLES`."""
    price, drivers = _read_prices(paths["prices"], city)
    moves, pay = _read_moves(paths["moves"], city)
    potential, driver_value = _read_states(paths["states"], city)
    dispatch = RoutesDispatch(price, drivers, moves, summary.revenue_bound, driver_value)
    return RoutesPlan(dispatch, pay, potential, _read_routes(paths["routes"], city), summary)


def route_columns(city: City, routes: Routes) -> Columns:
    """The columns of `routes.csv`."""
    return {"driver": routes.driver} | _trip_columns(city, routes) | {"cost": routes.cost, "pay": routes.pay}


def _trip_columns(city: City, trips: Moves | Routes) -> Columns:
    return {
        "kind": labels(_KINDS, trips.kind),
        "origin": labels(city.zones, trips.origin),
        "destination": labels(city.zones, trips.destination),
        "slot": trips.slot,
        "arrival_slot": trips.arrival_slot,
    }


def _read_prices(path: Path, city: City) -> tuple[Floats, Ints]:
    table = read_table(path, ["origin", "destination", "slot", "price", "drivers"], zones=city.zones)
    arc, prices, sent = table.arcs(city), table.numbers("price"), table.integers("drivers")
    table.refuse_repeats(arc, "origin, destination and slot")
    table.check()
    price, drivers = np.full(city.arc_count, np.nan), np.zeros(city.arc_count, np.int64)
    price[arc], drivers[arc] = prices, sent
    return price, drivers


def _read_moves(path: Path, city: City) -> tuple[Moves, Floats]:
    table = read_table(path, [*_TRIP, "drivers", "cost", "income", "pay"], zones=city.zones)
    trips, drivers = _read_trips(table), table.integers("drivers")
    cost, income, pay = (table.numbers(column) for column in ("cost", "income", "pay"))
    table.check()
    return Moves(*trips, drivers, cost, income), pay


def _read_routes(path: Path, city: City) -> Routes:
    table = read_table(path, ["driver", *_TRIP, "cost", "pay"], zones=city.zones)
    routes = Routes(
        table.integers("driver"), *_read_trips(table), table.numbers("cost"), table.numbers("pay")
    )
    table.check()
    order = np.lexsort((routes.slot, routes.driver))
    return Routes(*(column[order] for column in vars(routes).values()))


def _read_trips(table: Table) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    texts, place = table.text("kind")
    kinds = [_KINDS.index(text.lower()) if text.lower() in _KINDS else -1 for text in texts]
    kind = np.array(kinds, int)[place]
    table.fault(kind < 0, "is not a kind of move. Write ride, empty or wait", "kind")
    slot, arrival_slot = table.integers("slot", 0, 2**31), table.integers("arrival_slot", 0, 2**31)
    return kind, table.zones("origin"), table.zones("destination"), slot, arrival_slot


def _read_states(path: Path, city: City) -> tuple[Floats, Floats]:
    """Read potentials and driver values. The audit needs neither, so they are NaN if the file is missing."""
    potential, driver_value = np.full((2, city.state_count), np.nan)
    if path.exists():
        table = read_table(path, ["zone", "slot", "potential", "driver_value"], zones=city.zones)
        state = city.state(table.zones("zone"), table.integers("slot", 0, city.slots - 1))
        stated = table.numbers("potential", blank=True), table.numbers("driver_value")
        table.check()
        potential[state], driver_value[state] = stated
    return potential, driver_value
