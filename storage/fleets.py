"""`drivers.csv`, and a day's fleet file: where and when drivers start, when they stop, and who they are."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from ..models.city.network import City
from ..models.city.size_limits import MAX_DRIVERS, check_size
from .tables import labels, read_table, write_table
from .tables.text import shown

logger = logging.getLogger(__name__)


def read_fleet(path: Path, city: City, warn_as: str | None = None) -> City:
    """The city with this file's fleet. Given the user's name for the file, warn of oddities."""
    table = read_table(path, ["zone", "slot"], ["drivers", "end_slot", "driver_id"], zones=city.zones)
    if "drivers" not in table and "driver_id" not in table:
        read_table(path, ["zone", "slot", "drivers"])  # which says what the header lacks
    zone, slot = table.zones("zone"), table.integers("slot", 0, city.slots - 1)
    count, end = np.ones(len(table), np.int64), np.full(len(table), city.slots)
    if "drivers" in table:
        count = table.integers("drivers", 0, MAX_DRIVERS)
    if "end_slot" in table:
        stated = table.integers("end_slot", 0, city.slots, blank=True)
        end = np.where(stated < 0, end, stated)
        advice = "A shift ends as this slot begins. Give a later one, or none for the end of the day"
        table.fault(end <= slot, f"is not after the slot in which the shift starts. {advice}", "end_slot")
    texts, text = table.text("driver_id", blank=True) if "driver_id" in table else ([""], 0 * count)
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
        logger.warning(f"{warn_as} has no end_slot, though the city's fleet has. All work to the day's end.")
    return staffed


def write_fleet(folder: Path, city: City) -> None:
    """A row for the drivers who are alike in all that is known of them."""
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
    """An id whose shifts overlap. A split shift is two rows with one id, and no oddity."""
    busy_until: dict[str, int] = {}
    for name, start, end in zip(city.driver_ids or (), city.starts, city.ends, strict=False):
        if name and start // len(city.zones) < busy_until.get(name, 0):
            return name
        busy_until[name] = end
    return None
