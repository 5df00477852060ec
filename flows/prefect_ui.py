"""How a flow run presents itself in Prefect's UI."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.context import FlowRunContext
from prefect.runtime import flow_run
from prefect.states import Completed

from ..models.errors import InputError
from ..reporting.markdown import escape, table
from ..reporting.oversight import AWAITING, MOVES_TOO_FAR, Facts
from ..storage.replays import is_replay, open_replay
from ..storage.workspace.folder import Home, open_workspace
from ..storage.workspace.shadow import as_it_runs

logger = logging.getLogger(__name__)

_HELD_TAG = "held"


def run_name(day: date | None = None) -> str:
    """Name the current flow run after its city and its days. `day` is the one that a schedule implies."""
    given = flow_run.get_parameters()
    if "workspace" not in given:
        parts = [_replayed_city(Path(given["city"])), f"{flow_run.get_flow_name()} {Path(given['out']).name}"]
    elif "first" in given:
        what_if = f"what-if {Path(given['into']).name}" if given.get("into") else ""
        parts = [_label(Path(given["workspace"])), what_if, f"{given['first']} to {given['last']}"]
    else:
        parts = [
            _label(Path(given["workspace"]), day or given.get("day")),
            "preview" if given.get("preview") else "",
        ]
    name = " ".join(filter(None, parts))
    return "".join("-" if letter in "/%&><{}" else letter for letter in name)  # Prefect refuses these


def name_scheduled_run(day: date) -> None:
    """Add to the current run's name the `day` that it has found it must plan."""
    _update_run(name=run_name(day))


def _replayed_city(city: Path) -> str:
    """Return the name of the city in the folder `city`, which may be a workspace's or a replay's copy."""
    return _label(city.parent) if city == Home(city.parent).city else city.name


def _label(folder: Path, day: date | None = None) -> str:
    """Name the workspace, or the replay's run, in `folder`, and then the `day`."""
    with suppress(InputError, OSError, KeyError):  # The flow itself reports what is wrong with the folder.
        if is_replay(folder.parent.parent):
            run = open_replay(folder.parent.parent).workspaces[folder.name]
            label = run.role.day_label(day) if day else ""
            return f"{run.settings.name} {folder.name} {'day ' * run.role.numbered}{label}"
        workspace = as_it_runs(open_workspace(folder))
        kind = " shadow" * workspace.role.shadow if workspace.role.operated else f" what-if {folder.name}"
        return f"{workspace.settings.name}{kind} {day or ''}".strip()
    return f"{folder.name} {day or ''}".strip()


def outcome(facts: Facts) -> Any:
    """Return what a flow should return for its caller to get the `facts`.

    If a plan awaits approval, the run ends in a state named Held, on which an automation can act. Prefect
    shows that state in the colour of success, so the run's name, a tag and a warning say so too.
    """
    if not (held := [text for label, text in facts if label == AWAITING]):
        return facts
    message = held[0] if len(held) == 1 else f"{len(held)} plans are held. The first is for {held[0]}"
    get_run_logger().warning(f"{AWAITING}: {message}")
    _update_run(name=f"HELD {flow_run.get_name()}", tags=[*flow_run.get_tags(), _HELD_TAG])
    return Completed(name="Held", message=message, data=facts)


def _update_run(name: str, tags: list[str] | None = None) -> None:
    """Change the current run's name, and its tags if given. A failure only causes a warning."""
    context = FlowRunContext.get()
    assert context is not None and context.flow_run is not None
    try:
        context.client.update_flow_run(context.flow_run.id, name=name, tags=tags)
        context.flow_run.name = name
    except Exception as error:  # a label must not cost a plan
        logger.warning(f"Prefect did not take the run's name ({type(error).__name__}).")


def warn_of_jumps(facts: Facts) -> None:
    """Log each breach of the daily move as a warning, since nobody may read a scheduled run's summary.

    A subflow leaves this to its caller, which may be about to plan the neighbouring day again.
    """
    for label, text in facts:
        if label == MOVES_TOO_FAR and not flow_run.get_parent_flow_run_id():
            logger.warning(f"{label}: {text}")


def leave_summary(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Attach a table to the current flow run, with any held plans first. A failure only causes a warning."""
    rows = sorted(rows, key=lambda row: row[0] != AWAITING)
    try:
        create_markdown_artifact(f"### {escape(title)}\n\n{table(header, rows)}", description=escape(title))
    except Exception as error:  # the work is done, and must not be reported as failed
        logger.warning(f"Prefect did not take the run's summary ({type(error).__name__}).")
