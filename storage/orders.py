"""Orders files: one row for each rider who is known in advance."""

from pathlib import Path

import numpy as np

from ..models.city.demand import Orders
from ..models.city.network import City
from .cities import arc_columns
from .tables import read_table, write_table
from .tables.faults import summarised_warnings
from .tables.source import list_parts

_COLUMNS = ("origin", "destination", "slot", "value")


def read_orders(path: Path, city: City) -> Orders:
    """Return the orders in a file or a folder of files, sorted by arc and then by falling value.

    Raises:
        InputError: A file is invalid, or names an arc that `city` lacks.
    """
    arcs, values = [], []
    with summarised_warnings() as warn:
        for part in list_parts(path, warn):
            table = read_table(
                part, _COLUMNS, ["currency"], zones=city.zones, incidental=["currency"], warn=warn
            )
            arcs.append(table.arcs(city))
            values.append(table.money("value"))
            table.refuse_other_currencies()
            table.check()
    arc, value = np.concatenate(arcs), np.concatenate(values)
    order = np.lexsort((-value, arc))  # the plan must not depend on the order of the rows
    return Orders(arc[order], value[order])


def write_orders(path: Path, city: City, orders: Orders) -> None:
    """Write a table with each order's origin, destination, slot and value."""
    write_table(path, arc_columns(city, orders.arc) | {"value": orders.value})
