"""The cities that a workspace has had. Each plan keeps its own, and the store one for each network."""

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


def keep_city(workspace: Workspace, city: City) -> str:
    """Store the city, unless one with its network is there, and return that network's fingerprint."""
    network = network_fingerprint(city)
    if not _path(workspace, network).exists():
        save_city_snapshot(_path(workspace, network), city)
    return network


def kept_city(workspace: Workspace, network: str) -> City | None:
    path = _path(workspace, network)
    return load_city_snapshot(path) if path.exists() else None


def planned_city(workspace: Workspace, folder: Path) -> City:
    """The city, with its fleet, that the plan in this folder was made for.

    A plan of format 1 holds none, and gets the first city with its network that the workspace has kept.
    """
    if (folder / PLAN_CITY).exists():
        return load_city_snapshot(folder / PLAN_CITY)
    network = load(DayRecord, folder / BASIS).network if (folder / BASIS).exists() else None
    city = (kept_city(workspace, network) if network else None) or workspace.read_city()
    if network not in (None, network_fingerprint(city)) or np.isnan(city.cost).any():
        raise InputError(
            f"{folder} is from a release that kept no plan's city, and the zones, slots or arcs have changed "
            "since. Name a later day, or give a copy of the old city in place of the workspace."
        )
    return with_own_fleet(folder, city)


def responses_on(workspace: Workspace, city: City, days: Iterable[date]) -> Iterator[tuple[date, Responses]]:
    """Those of these days that count, on the arcs of a city that the workspace has or had."""
    ledger, network = read_ledger(workspace), network_fingerprint(city)
    zone_map = {old: new for old, new in ledger.zone_map.items() if old not in city.zones}
    for day in filter(ledger.counts, days):
        seen, own = ledger.days[day], ledger.networks[day]
        if network in (own, ledger.network):
            yield day, load_responses(workspace, seen.recorded if own == network else seen.content)
        elif old := kept_city(workspace, own):
            yield (
                day,
                CityChange(old, city, zone_map).responses(load_responses(workspace, seen.recorded), day),
            )


def _path(workspace: Workspace, network: str) -> Path:
    return workspace.store / "cities" / f"{network}.parquet"
