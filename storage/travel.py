"""Reading and writing `travel.csv`.

The file has a general row for each pair of zones, and may have rows that override it in single slots.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..models.arrays import Floats, Ints
from ..models.city.network import City
from ..models.city.size_limits import MAX_DURATION, MAX_KM, check_size
from ..models.errors import InputError
from .tables import labels, read_table, write_table
from .tables.text import natural_order, without_point


@dataclass(frozen=True, eq=False)
class Travel:
    """The rows of `travel.csv`, as arrays of shape (rows,). `origin` and `destination` index `zones`."""

    zones: list[str]
    origin: Ints
    destination: Ints
    slot: Ints  # -1 in a pair's general row
    duration: Ints
    cost: Floats
    km: Floats

    def arcs(self, zones: Sequence[str], slots: int) -> dict[str, np.ndarray]:
        """Expand the rows to the per-arc fields of a `City` whose `zones` include all of the file's."""
        places = {zone: place for place, zone in enumerate(zones)}
        renumbered = np.array([places[zone] for zone in self.zones])
        origin, destination = renumbered[self.origin], renumbered[self.destination]
        pair = origin * len(zones) + destination
        general, special = np.flatnonzero(self.slot < 0), np.flatnonzero(self.slot >= 0)
        general = general[np.argsort(pair[general])]
        row, slot = np.tile(general, slots), np.repeat(np.arange(slots), len(general))
        if len(special):  # Slot rows go first, because `unique` keeps the first of equal keys.
            row, slot = np.concatenate([special, row]), np.concatenate([self.slot[special], slot])
            _, kept = np.unique(slot * len(zones) ** 2 + pair[row], return_index=True)
            row, slot = row[kept], slot[kept]
        return {
            "origin": origin[row],
            "destination": destination[row],
            "slot": slot,
            "duration": self.duration[row],
            "cost": self.cost[row],
            "km": self.km[row],
        }


def read_travel(path: Path, slots: int) -> Travel:
    """Read and validate `travel.csv` for a city with this number of slots."""
    table = read_table(path, ["origin", "destination", "duration", "cost", "km"], ["slot"])
    (origins, origin), (destinations, destination) = map(table.defined_ids, ("origin", "destination"))
    origins, destinations = _match_spelling(origins, destinations), _match_spelling(destinations, origins)
    zones = list({*origins, *destinations})
    check_size(path, zones=len(zones))
    zones.sort(key=natural_order)
    places = {zone: place for place, zone in enumerate(zones)}
    travel = Travel(
        zones,
        np.array([places[zone] for zone in origins], int)[origin],
        np.array([places[zone] for zone in destinations], int)[destination],
        table.integers("slot", 0, slots - 1, blank=True) if "slot" in table else np.full(len(table), -1),
        table.integers("duration", 1, MAX_DURATION),
        table.money("cost"),
        table.numbers("km", 0, MAX_KM),
    )
    pair = travel.origin * len(zones) + travel.destination
    table.refuse_repeats(pair * (slots + 1) + travel.slot, "pair and slot" if "slot" in table else "pair")
    table.blame_lost_digits("origin", "destination")
    table.check()
    if not len(table):
        raise InputError(f"{path}: there are no rows. Add one for each pair of zones that can be driven.")
    general = travel.slot < 0
    only_in_slots = ~np.isin(pair[~general], pair[general])
    check_size(path, arcs=int(general.sum()) * slots + int(only_in_slots.sum()))
    return travel


def write_travel(path: Path, city: City) -> None:
    """Write a general row for each pair that exists in every slot, and slot rows for all other cases."""
    pair = city.origin.astype(np.int64) * len(city.zones) + city.destination
    _, first, group, count = np.unique(pair, return_index=True, return_inverse=True, return_counts=True)
    all_day, first_of_pair = count == city.slots, first[group]
    same = all_day[group]
    for values in (city.duration, city.cost, city.km):
        same &= values == values[first_of_pair]
    general, special = first[all_day], np.flatnonzero(~same)
    arc = np.concatenate([general, special])
    columns = {
        "origin": labels(city.zones, city.origin[arc]),
        "destination": labels(city.zones, city.destination[arc]),
        "duration": city.duration[arc],
        "cost": city.cost[arc],
        "km": city.km[arc],
    }
    if len(special):
        columns["slot"] = np.concatenate([np.full(len(general), np.nan), city.slot[special]])
    write_table(path, columns)


def _match_spelling(ids: list[str], others: list[str]) -> list[str]:
    """Rewrite ids such as `7.0` as `7`, but only if that makes them match the other column's ids."""
    whole = without_point(ids)
    return whole if set(ids).isdisjoint(others) and not set(whole).isdisjoint(others) else ids
