"""Turning one day of trip records into a file of orders."""

from datetime import date
from pathlib import Path
from typing import Any

from ..models.errors import InputError
from ..storage.atomic import new_file
from ..storage.cities import read_city
from ..storage.orders import write_orders
from ..storage.trips.orders import DayOfOrders, orders_from_trips


def write_trips_as_orders(
    trips: list[Path], city: Path, day: date | None, out: Path, *, force: bool, **reading: Any
) -> DayOfOrders:
    """Write one order for each of a day's trips, valued at its fare.

    Args:
        trips: Files of trip records, or folders of them.
        city: The folder of the city whose zones and slots the orders use.
        day: The day to use. It may be None if the records cover only one.
        out: The CSV or Parquet file to write.
        force: Replace `out` if it exists.
        reading: The options of `orders_from_trips` for reading the records.

    Returns:
        The orders, their date, and counts of the rows that were left out.
    """
    if out.is_dir() or any(out.resolve().is_relative_to(path.resolve()) for path in trips):
        raise InputError(f"{out} is a folder, or is among the trips. Give --out the name of a new file.")
    if out.exists() and not force:
        raise InputError(f"{out} exists. Give --out another name, or add --force to replace it.")
    network = read_city(city)
    found = orders_from_trips(trips, network, day, **reading)
    with new_file(out) as draft:
        write_orders(draft, network, found.orders)
    return found
