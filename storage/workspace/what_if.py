"""A second workspace that plans a first one's history again under other settings."""

import shutil
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ..atomic import new_file
from .folder import SETTINGS, Home, Workspace, city_fingerprint, open_workspace, write_workspace
from .ledger import kept_copy, read_ledger
from .settings import Settings, differences, merged, parse_settings


def backfill_target(
    source: Workspace,
    first: date,
    last: date,
    into: Path | str | None,
    policy: str | None,
    changes: Mapping[str, Any],
) -> Workspace:
    """The workspace that a backfill plans in: the source itself, or a what-if."""
    if first > last:
        raise InputError(f"The backfill would start on {first}, after its end on {last}. Swap the dates.")
    changes = merged(changes, {"policy": policy})
    if into:
        return _open_what_if(source, into, changes)
    asked = parse_settings(Settings, merged(source.settings.model_dump(), changes), "The settings")
    if changed := differences(source.settings, asked, set()):
        raise InputError(
            f"A backfill keeps the workspace's settings, but {changed}. "
            f"Add --into DIR for a what-if, or edit {SETTINGS}."
        )
    return source


def _open_what_if(source: Workspace, into: Path | str, changes: Mapping[str, Any]) -> Workspace:
    """Create the what-if, or open it if an earlier run of the same command did. The source is only read."""
    folder = Path(into).resolve()
    if folder.is_relative_to(source.folder):
        raise InputError(
            f"{into} is inside the workspace, which a what-if leaves alone. Choose another folder."
        )
    values = merged(source.settings.model_dump(), changes) | {"what_if": True}
    settings = parse_settings(Settings, values, "The what-if's settings")
    city = source.read_city()
    prior = Home(source.home).read_prior(city)
    if not (folder / SETTINGS).exists():
        return write_workspace(folder, settings, Home(source.home).city, city, prior)
    found = open_workspace(folder)
    if not found.settings.what_if:
        raise InputError(f"{into} is a live workspace. Choose a new folder for the what-if.")
    changed = differences(found.settings, settings, {"schedule"})
    if changed or city_fingerprint(found.read_city()) != city_fingerprint(city):
        raise InputError(
            f"{into} holds another what-if: {changed or 'its city differs'}. Choose a new folder."
        )
    return found


def taken_files(source: Workspace) -> list[Path]:
    return [kept_copy(source, receipt) for receipt in read_ledger(source).receipts.values()]


def fill_inbox(what_if: Workspace, paths: list[Path]) -> None:
    """Make the inbox hold copies of just these files."""
    shutil.rmtree(what_if.inbox, ignore_errors=True)
    what_if.inbox.mkdir()
    for path in paths:
        with new_file(what_if.inbox / path.name) as draft:
            shutil.copyfile(path, draft)
