"""What-ifs: workspaces that plan another workspace's history again under different settings."""

import shutil
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ...models.names import SURGE
from ..atomic import DRAFT_PREFIX, new_file
from .assignments import read_assignments, save_assignment
from .events import EVENTS
from .folder import SETTINGS, Home, Workspace, city_fingerprint, open_workspace, write_workspace
from .inbox import scan_inbox
from .ledger import DECISIONS, read_ledger, save_ledger
from .offers import offer_path
from .quoted import inherit_plans
from .settings import Settings, differences, merged, parse_settings
from .settled import payroll_file, read_settled

# A what-if that changes none of these settings keeps the arms on record.
_DECIDE_ARMS = ("experiment", "rollout", "seed")


def backfill_target(
    source: Workspace,
    first: date,
    last: date,
    into: Path | str | None,
    policy: str | None,
    changes: Mapping[str, Any],
) -> Workspace:
    """Return the workspace in which a backfill plans: the source itself, or a what-if.

    Args:
        source: The workspace whose history is used.
        first: The first day to plan.
        last: The last day to plan.
        into: The what-if's folder, which is created if necessary. None selects the source itself.
        policy: A policy to use in place of the source's.
        changes: Other settings to override, nested as in `workspace.toml`.

    Raises:
        InputError: The dates are reversed, settings are changed without `into`, or `into` cannot be used.
    """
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
    inherited, prices = source.settings.model_dump(), changes.get("prices")
    if isinstance(prices, Mapping) and prices.get("pricing", SURGE) != SURGE:
        inherited["prices"]["max_mean_multiple"] = None  # It needs surge pricing, and TOML cannot unset it.
    values = merged(inherited, changes) | {"what_if": True}
    settings = parse_settings(Settings, values, "The what-if's settings")
    city = source.read_city()
    prior = Home(source.home).read_prior(city)
    if not (folder / SETTINGS).exists():
        return write_workspace(folder, settings, Home(source.home).city, city, prior)
    found = open_workspace(folder)
    if not found.settings.what_if:
        raise InputError(f"{into} is a live workspace. Choose a new folder for the what-if.")
    changed = differences(found.settings, settings, {"schedule", "approval", "plans"})
    if changed or city_fingerprint(found.read_city()) != city_fingerprint(city):
        raise InputError(
            f"{into} holds another what-if: {changed or 'its city differs'}. Choose a new folder."
        )
    return found


def copy_history(source: Workspace, what_if: Workspace) -> None:
    """Copy the source's ingested data, published offers, decisions, events and inbox to the what-if."""
    # The ledger is read first, so every file that it refers to already exists when the copying starts.
    ledger = read_ledger(source)
    for folder in ("received", "responses", "cities"):
        for path in (source.store / folder).rglob("*"):
            copy = what_if.store / path.relative_to(source.store)
            if path.is_file() and not path.name.startswith(DRAFT_PREFIX) and not copy.exists():
                _copy(path, copy)
    for plan in inherit_plans(source, what_if):
        path, copy = offer_path(source, plan.offer), offer_path(what_if, plan.offer)
        if path.exists() and not copy.exists():
            _copy(path, copy)
    if all(getattr(source.settings, name) == getattr(what_if.settings, name) for name in _DECIDE_ARMS):
        for record in read_assignments(source).values():
            save_assignment(what_if, record)
    for day in read_settled(source):  # These correct its pay budgets, as they did the source's.
        _copy(*(payroll_file(one, day).with_suffix(".json") for one in (source, what_if)))
    ledger.decisions.save(what_if.folder / DECISIONS)
    save_ledger(what_if, ledger)
    if (source.folder / EVENTS).exists():
        _copy(source.folder / EVENTS, what_if.folder / EVENTS)
    else:
        (what_if.folder / EVENTS).unlink(missing_ok=True)
    shutil.rmtree(what_if.inbox, ignore_errors=True)
    what_if.inbox.mkdir()
    for file in scan_inbox(source.inbox).files:
        _copy(file.path, what_if.inbox / file.path.name)


def _copy(path: Path, copy: Path) -> None:
    with new_file(copy) as draft:
        shutil.copyfile(path, draft)
