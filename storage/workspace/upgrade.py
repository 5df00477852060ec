"""Upgrading a workspace from an older format.

Format 2 added the snapshot of each day's city. Format 3 added settings, and stores fares and test factors
with the responses. Responses need no conversion here: an older ledger lacks `Ledger.reading`, so the next
ingestion reads its files again.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product

import numpy as np

from ...models.city.network import City
from ..atomic import new_file
from ..tables import read_table
from ..tables.text import natural_order
from ..toml import read_toml
from .cities import store_city
from .folder import SETTINGS, Home, Workspace, network_fingerprint
from .journal import read_journal
from .ledger import read_ledger
from .lock import locked
from .published import plan_folder, recover
from .settings import FORMAT, write_settings

_SLOT_MINUTES = (15, 5, 10, 30, 60, 20)  # the usual lengths, with the default first
_QUARTER_HOURS = [f"{hour:02}:{minute:02}" for hour in range(24) for minute in (0, 15, 30, 45)]


@contextmanager
def opened_for_change(workspace: Workspace) -> Iterator[None]:
    """Lock the workspace for the block, after recovering from any crash and upgrading an older format."""
    with locked(workspace.folder):
        recover(workspace)
        _upgrade(workspace)
        yield


def _upgrade(workspace: Workspace) -> None:
    """Upgrade the workspace. The format number is written last, so an interrupted upgrade is repeated."""
    path = workspace.folder / SETTINGS
    if (stored := read_toml(path).get("format", 1)) == FORMAT:
        return
    if stored == 1:
        _keep_first_city(workspace)
    number = rb"(?m)^((?:\xef\xbb\xbf)?format *= *)%d\b" % stored
    text, edits = re.subn(number, rb"\g<1>%d" % FORMAT, path.read_bytes())
    if not edits:
        write_settings(path, workspace.settings)
        return
    with new_file(path) as draft:  # Editing only the number preserves the user's comments.
        draft.write_bytes(text)


def _keep_first_city(workspace: Workspace) -> None:
    """Find and keep the city that the responses of format 1 refer to."""
    city, network = workspace.read_city(), read_ledger(workspace).network
    for candidate in _candidates(workspace, city, network):
        if network_fingerprint(candidate) == network:
            store_city(workspace, candidate)
            Home(workspace.home).keep_prior_city(candidate)
            return


def _candidates(workspace: Workspace, city: City, network: str) -> Iterator[City]:
    """Yield cities that may have the fingerprint `network`.

    The first is the current city. In case it was edited since the last run, the others combine the last
    plan's arcs with each common slot length and start time.
    """
    yield city
    planned = [day for day, record in read_journal(workspace).items() if record.network == network]
    if not planned or not (prices := plan_folder(workspace, planned[-1]) / "prices.csv").exists():
        return
    columns = ["origin", "destination", "slot"]
    table = read_table(prices, columns)
    zones = tuple(sorted({*table.words("origin")[0], *table.words("destination")[0]}, key=natural_order))
    for listed in dict.fromkeys([zones, city.zones] if set(zones) <= set(city.zones) else [zones]):
        table = read_table(prices, columns, zones=listed)
        origin, destination, slot = table.zones("origin"), table.zones("destination"), table.integers("slot")
        slots, ones = int(slot.max()) + 1, np.ones(len(slot), np.int64)
        drivers = np.zeros((slots, len(listed)), np.int64)
        # The costs cannot be recovered. `planned_city` recognises that by the NaN.
        arcs = City(listed, slots, origin, destination, slot, ones, ones * np.nan, ones * 0.0, drivers)
        starts = [city.day_start, *_QUARTER_HOURS]
        for minutes, start in product(dict.fromkeys([city.slot_minutes, *_SLOT_MINUTES]), starts):
            yield replace(arcs, slot_minutes=minutes, day_start=start, timezone=city.timezone)
