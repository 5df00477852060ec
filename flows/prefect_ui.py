"""How a flow run presents itself in Prefect's UI."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import Any

from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run
from prefect.states import Completed

from ..reporting.markdown import escape, table
from ..reporting.oversight import AWAITING, MOVES_TOO_FAR, Facts

logger = logging.getLogger(__name__)


def run_name() -> str:
    """Name the current flow run after its folder, and its day if it was given one."""
    given = flow_run.get_parameters()
    folder = PurePath(given.get("into") or given.get("workspace") or given["out"]).name
    name = f"{folder} {given.get('day') or ''}".strip()
    return "".join("-" if letter in "/%&><{}" else letter for letter in name)  # Prefect refuses these


def held(facts: Facts) -> Any:
    """End the run in a state named Held, on which an automation can act. Its caller still gets the facts."""
    return Completed(name="Held", message=dict(facts)[AWAITING], data=facts)


def warn_of_jumps(facts: Facts) -> None:
    """Log each breach of the daily move as a warning, since nobody may read a scheduled run's summary.

    A subflow leaves this to its caller, which may be about to plan the neighbouring day again.
    """
    for label, text in facts:
        if label == MOVES_TOO_FAR and not flow_run.get_parent_flow_run_id():
            logger.warning(f"{label}: {text}")


def leave_summary(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Attach a table to the current flow run. A failure only causes a warning."""
    try:
        create_markdown_artifact(f"### {escape(title)}\n\n{table(header, rows)}", description=escape(title))
    except Exception as error:  # the work is done, and must not be reported as failed
        logger.warning(f"Prefect did not take the run's summary ({type(error).__name__}).")
