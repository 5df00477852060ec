"""Finding the plan, the arc or the driver that a user names."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from ...models.city.network import City
from ...models.errors import InputError
from ...storage.cities import find_demand, read_city, read_demand
from ...storage.plans import table_path
from ...storage.replays import StoredReplay, is_replay, open_replay
from ...storage.tables.text import find_zones, shown, tidy
from ...storage.workspace.cities import PLAN_CITY
from ...storage.workspace.documents import load_city_snapshot
from ...storage.workspace.folder import SETTINGS, Workspace, open_workspace
from ...storage.workspace.journal import read_journal
from ...storage.workspace.posterior_table import POSTERIOR
from ...storage.workspace.published import plan_folder, published_days
from ...storage.workspace.shadow import as_it_runs
from ...storage.workspace.status import spans
from ..planned_day import PlannedDay, read_plan_folder, read_planned_day, with_posterior
from ..words import clock


def choose_plan(
    folder: Path, *, city: Path | None = None, day: date | int | None = None, policy: str | None = None
) -> PlannedDay:
    """Read the plan that the arguments of `fairfare explain` name.

    Args:
        folder: A workspace, a replay or a single plan.
        city: The city's folder, for a plan that does not hold its own city.
        day: A date, or the number of a replay's day. The default is the last plan.
        policy: The label of a replay's run.

    Raises:
        InputError: If there is no such plan, or an option does not apply to this kind of folder.
    """
    if (folder / "summary.json").is_file():
        _refuse("one plan", folder, date=isinstance(day, date), day=isinstance(day, int), policy=bool(policy))
        return _in_workspace(folder.resolve()) or _plain(folder, city)
    if is_replay(folder):
        _refuse(
            "a replay",
            folder,
            city=bool(city),
            date=isinstance(day, date) and not open_replay(folder).is_recorded,
        )
        workspace, chosen = replayed_day(folder, policy, day if isinstance(day, int) else None)
        chosen = _published_day(workspace, day) if isinstance(day, date) else chosen
    elif (folder / SETTINGS).is_file():
        _refuse("a workspace", folder, city=bool(city), day=isinstance(day, int), policy=bool(policy))
        workspace = as_it_runs(open_workspace(folder))
        chosen = _published_day(workspace, day if isinstance(day, date) else None)
    else:
        raise InputError(f"{folder} is not a workspace, a replay or a plan. Check the path.")
    return read_planned_day(workspace, chosen)


def replayed_day(folder: Path, policy: str | None, number: int | None) -> tuple[Workspace, date]:
    """Return the workspace of a replay's run, and the date of day `number` or else of its last kept plan.

    Raises:
        InputError: If `policy` does not identify a run, or that day's plan was not kept.
    """
    workspace = _run(open_replay(folder), policy)
    numbers = {day: number for number, day in enumerate(read_journal(workspace), start=1)}
    kept = {numbers[day]: day for day in published_days(workspace) if day in numbers}
    if not kept:
        raise InputError(f"{workspace.folder} holds no plan yet. Let the replay finish.")
    if number is not None and number not in kept:
        raise InputError(
            f"{folder} has not kept the plan for day {number}, only for day {', '.join(map(str, kept))}. "
            "Replay with --keep-day for another."
        )
    return workspace, kept[number or max(kept)]


def choose_arc(city: City, origin: str, destination: str, slot: str) -> int:
    """Return the index of the arc that a user names, or raise `InputError` if there is none.

    A zone is given by its id or name, and the slot by its number or the time at which it begins.
    """
    ends, number = (_zone(city, origin), _zone(city, destination)), _slot(city, slot)
    arc = int(city.find_arcs(*np.array([[*ends, number]]).T)[0])
    if arc < 0:
        raise InputError(
            f"The city has no arc from {shown(origin)} to {shown(destination)} at slot {number}. "
            "Name a pair that travel.csv lists."
        )
    return arc


def _refuse(kind: str, folder: Path, **given: bool) -> None:
    for option in filter(given.get, given):
        raise InputError(f"{folder} is {kind}, to which --{option} does not apply. Leave it out.")


def _run(replay: StoredReplay, label: str | None) -> Workspace:
    runs = replay.workspaces
    plain = [run.label for run in replay.settings.runs if run.dispatch is None]
    if label is None and len(plain or runs) == 1:
        return runs[next(iter(plain or runs))]
    if label not in runs:
        fault = "holds several runs" if label is None else f"has no run of {shown(label)}"
        raise InputError(f"{replay.folder} {fault}. Give --policy one of: {', '.join(runs)}.")
    return runs[label]


def _published_day(workspace: Workspace, day: date | None) -> date:
    days = published_days(workspace)
    if not days:
        raise InputError(f"{workspace.folder} holds no plan yet. Publish one with fairfare day.")
    if day and day not in days:
        raise InputError(f"{workspace.folder} has no plan for {day}. Choose from {spans(days)}.")
    return day or days[-1]


def _in_workspace(folder: Path) -> PlannedDay | None:
    """A plan that still lies in its workspace has that workspace's city and responses."""
    owner, workspaces = folder.parent.parent, []
    if (owner / SETTINGS).is_file():
        workspaces = [open_workspace(owner)]
    elif is_replay(owner.parent.parent):
        workspaces = list(open_replay(owner.parent.parent).workspaces.values())
    for workspace in workspaces:
        for day in published_days(workspace):
            if plan_folder(workspace, day) == folder:
                return read_planned_day(workspace, day)
    return None


def _plain(folder: Path, city_folder: Path | None) -> PlannedDay:
    if (folder / PLAN_CITY).exists():  # held, replaced, or copied out of its workspace
        return with_posterior(
            read_plan_folder(f"in {folder}", folder, load_city_snapshot(folder / PLAN_CITY)), folder
        )
    if city_folder is None:
        raise InputError(f"{folder} is a plan without its city. Name the city's folder with --city.")
    city = read_city(city_folder)
    planned, path = read_plan_folder(f"in {folder}", folder, city), find_demand(city_folder)
    if table_path(folder, POSTERIOR).exists():
        return with_posterior(planned, folder)
    for_orders = (folder / "irregular_arcs.csv").exists()
    return replace(planned, demand=read_demand(path, city)) if path and not for_orders else planned


def _zone(city: City, text: str) -> int:
    text = tidy(text)
    if (found := find_zones([text], city.zones)[0]) >= 0:
        return found
    named = [zone for zone, name in enumerate(city.names or ()) if name.casefold() == text.casefold()]
    if len(named) == 1:
        return named[0]
    fault = "several zones named" if named else "no zone"
    raise InputError(
        f"The city has {fault} {shown(text)}. Give a zone's id, such as "
        f"{shown(city.zones[named[0] if named else 0])}."
    )


def _slot(city: City, text: str) -> int:
    for slot in range(city.slots):
        if text in (str(slot), clock(city, slot), clock(city, slot).removeprefix("0")):
            return slot
    raise InputError(
        f"The city has no slot {shown(text)}. Give a number from 0 to {city.slots - 1}, "
        f"or the time at which one begins, such as {clock(city, 0)}."
    )
