"""Reading and writing fleets: `drivers.csv`, and the fleet file of a single day."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from ..models.city.network import City
from ..models.city.size_limits import MAX_DRIVERS, check_size
from .tables import labels, read_table, write_table
from .tables.header import Either
from .tables.text import shown

logger = logging.getLogger(__name__)


def read_fleet(path: Path, city: City, warn_as: str | None = None) -> City:
    """Return the city with its fleet replaced by the one in a file.

    Args:
        path: The fleet file.
        city: The city whose zones and slots the file refers to.
        warn_as: The file's name in warnings about unusual fleets. Without it, those warnings are not logged.

    Raises:
        InputError: The file is missing or invalid.
    """
    table = read_table(
        path,
        ["zone", "slot"],
        ["drivers", "end_slot", "driver_id"],
        zones=city.zones,
        either=[Either("drivers", (["drivers"], ["driver_id"]))],
        remedy="The table needs a header row with zone, slot, and drivers or driver_id.",
    )
    zone, slot = table.zones("zone"), table.integers("slot", 0, city.slots - 1)
    count, end = np.ones(len(table), np.int64), np.full(len(table), city.slots)
    if "drivers" in table:
        count = table.integers("drivers", 0, MAX_DRIVERS)
    if "end_slot" in table:
        stated = table.integers("end_slot", 0, city.slots, blank=True)
        end = np.where(stated < 0, end, stated)
        advice = "A shift ends as this slot begins. Give a later one, or none for the end of the day"
        table.fault(end <= slot, f"is not after the slot in which the shift starts. {advice}", "end_slot")
    # No price or pay in a plan depends on the ids. A payroll does, and refuses spoilt ones.
    texts, text = table.defined_ids("driver_id", blank=True) if "driver_id" in table else ([""], 0 * count)
    table.check()
    check_size(path, drivers=int(count.sum()), slots=city.slots)
    state, row = city.state(zone, slot), np.repeat(np.arange(len(table)), count)
    staffed = city.with_drivers(
        state[row], end[row], [texts[one] for one in text[row]] if any(texts) else None
    )
    if not warn_as:
        return staffed
    if not count.any():
        logger.warning(f"{warn_as} lists no drivers, so no ride can be served.")
    if np.unique([state, end, text], axis=1).shape[1] < len(table):
        logger.warning(f"{warn_as} has several rows for one zone and slot; their drivers are added up.")
    if twice := _on_duty_twice(staffed):
        logger.warning(f"{warn_as}: {shown(twice)} has shifts that overlap. Each counts as another driver.")
    if city.end_slots is not None and "end_slot" not in table:
        logger.warning(f"{warn_as} has no end_slot, unlike the city's fleet. Every shift ends with the day.")
    return staffed


def write_fleet(folder: Path, city: City) -> None:
    """Write `drivers.csv` in `folder`, with a row for each group with the same start, end and id."""
    texts, text = np.unique(city.driver_ids or [""] * len(city.starts), return_inverse=True)
    (state, end, text), count = np.unique([city.starts, city.ends, text], axis=1, return_counts=True)
    slot, zone = np.divmod(state, len(city.zones))
    fleet: dict[str, Any] = {"zone": labels(city.zones, zone), "slot": slot, "drivers": count}
    if city.end_slots is not None:
        fleet["end_slot"] = end
    if city.driver_ids:
        fleet["driver_id"] = labels(texts.tolist(), text)
    write_table(folder / "drivers.csv", fleet)


def _on_duty_twice(city: City) -> str | None:
    """Return a driver id that has overlapping shifts, or None. Separate shifts with one id are normal."""
    busy_until: dict[str, int] = {}
    for name, start, end in zip(city.driver_ids or (), city.starts, city.ends, strict=False):
        if name and start // len(city.zones) < busy_until.get(name, 0):
            return name
        busy_until[name] = end
    return None
