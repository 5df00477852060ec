"""Orders files: one row for each rider who is known in advance."""

from pathlib import Path

import numpy as np

from ..models.city import City
from ..models.demand import Orders
from .cities import arc_columns
from .tables import read_table, write_table


def read_orders(path: Path, city: City) -> Orders:
    table = read_table(path, ["origin", "destination", "slot", "value"], zones=city.zones)
    arc, value = table.arcs(city), table.money("value")
    table.check()
    order = np.lexsort((-value, arc))  # the plan must not depend on the order of the rows
    return Orders(arc[order], value[order])


def write_orders(path: Path, city: City, orders: Orders) -> None:
    write_table(path, arc_columns(city, orders.arc) | {"value": orders.value})
