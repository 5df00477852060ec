"""Snapshots of the cities that a workspace has had.

Each plan's folder holds the city that it was made for, and the store holds one city for each network.
"""

from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path

import numpy as np

from ...models.city.edits import CityChange
from ...models.city.network import City
from ...models.city.responses import Responses
from ...models.errors import InputError
from ..plans import with_own_fleet
from .documents import load, load_city_snapshot, save_city_snapshot
from .folder import Workspace, network_fingerprint
from .journal import BASIS, DayRecord
from .ledger import load_responses, read_ledger

PLAN_CITY = "city.parquet"


def store_city(workspace: Workspace, city: City) -> str:
    """Store the city unless one with the same network is stored, and return the network's fingerprint."""
    network = network_fingerprint(city)
    if not _path(workspace, network).exists():
        save_city_snapshot(_path(workspace, network), city)
    return network


def stored_city(workspace: Workspace, network: str) -> City | None:
    """Return the stored city whose network has this fingerprint, or None if there is none."""
    path = _path(workspace, network)
    return load_city_snapshot(path) if path.exists() else None


def planned_city(workspace: Workspace, folder: Path) -> City:
    """Return the city, including its fleet, for which the plan in `folder` was made.

    A plan of format 1 has no snapshot. It gets the stored city with the same network, or else the current
    city.

    Raises:
        InputError: The plan has no snapshot, and its city cannot be recovered.
    """
    if (folder / PLAN_CITY).exists():
        return load_city_snapshot(folder / PLAN_CITY)
    network = load(DayRecord, folder / BASIS).network if (folder / BASIS).exists() else None
    city = (stored_city(workspace, network) if network else None) or workspace.read_city()
    if network not in (None, network_fingerprint(city)) or np.isnan(city.cost).any():
        raise InputError(
            f"{folder} is from a release that kept no plan's city, and the zones, slots or arcs have changed "
            "since. Name a later day, or give a copy of the old city in place of the workspace."
        )
    return with_own_fleet(folder, city)


def responses_on(workspace: Workspace, city: City, days: Iterable[date]) -> Iterator[tuple[date, Responses]]:
    """Load the responses of several days, mapped onto the arcs of one city.

    Args:
        workspace: The workspace that ingested the responses.
        city: Its current city, or an earlier one.
        days: The days to load.

    Yields:
        Each day with its responses. A day is skipped if it does not count, or if its responses need mapping
        and the city in which they were recorded is not stored.
    """
    ledger, network = read_ledger(workspace), network_fingerprint(city)
    zone_map = {old: new for old, new in ledger.zone_map.items() if old not in city.zones}
    for day in filter(ledger.counts, days):
        observed, day_network = ledger.days[day], ledger.networks[day]
        if network in (day_network, ledger.network):
            yield (
                day,
                load_responses(workspace, observed.recorded if day_network == network else observed.content),
            )
        elif old := stored_city(workspace, day_network):
            recorded = load_responses(workspace, observed.recorded)
            yield day, CityChange(old, city, zone_map).responses(recorded, day)


def _path(workspace: Workspace, network: str) -> Path:
    return workspace.store / "cities" / f"{network}.parquet"
