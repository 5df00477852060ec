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
    """The orders in a file, or in a folder of parts."""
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
    write_table(path, arc_columns(city, orders.arc) | {"value": orders.value})
