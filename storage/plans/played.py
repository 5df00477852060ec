"""The folder of a played day."""

import json
from pathlib import Path

import pyarrow as pa

from ...models.city.network import City
from ...models.dispatch.plan import SimulatedDay
from ..tables import labels, to_arrow, write_table
from .routes import route_columns

DAY_FILES = ("routes.csv", "summary.json")


def legs_table(city: City, day: SimulatedDay) -> pa.Table:
    """Return a played day's `routes.csv`: a row for each leg, with its fare and the end of the shift."""
    columns = route_columns(city, day.routes) | {"end_slot": day.ends[day.routes.driver], "fare": day.fare}
    if city.driver_ids:
        columns["driver_id"] = labels(city.driver_ids, day.routes.driver)
    return to_arrow(columns)


def write_day(folder: Path, city: City, day: SimulatedDay, summary: dict[str, float]) -> None:
    """Write a played day's legs and summary into an existing folder."""
    write_table(folder / "routes.csv", legs_table(city, day))
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
