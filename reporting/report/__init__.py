"""`report.html`: one page that works offline, for a workspace, a replay or a study."""

from dataclasses import replace
from pathlib import Path

from ...models.errors import InputError
from ...storage.atomic import new_file
from ...storage.replays import StoredReplay, is_replay, open_replay
from ...storage.studies import Study, is_study
from ...storage.workspace.folder import SETTINGS, open_workspace
from ...storage.workspace.journal import read_journal
from ...storage.workspace.lock import locked
from ...storage.workspace.shadow import as_it_runs
from ..tracking import attach_to_runs
from .backtest import backtest_page
from .lift import lift_section, with_control_blocks
from .page import Page, render
from .replay import replay_page
from .workspace import workspace_page

REPORT = "report.html"


def write_report(folder: Path) -> Path:
    """Write `report.html` into a workspace, replay or study. It needs no lock, Prefect or MLflow.

    Args:
        folder: The folder to report on.

    Returns:
        The path of the report.

    Raises:
        InputError: If the folder is not a workspace, a replay or a study.
    """
    text = render(_page(folder))
    with new_file(folder / REPORT) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
    return folder / REPORT


def _page(folder: Path) -> Page:
    if is_replay(folder):
        replay = open_replay(folder)
        page = backtest_page(replay) if replay.is_recorded else replay_page(replay)
        lifts = [lift_section(one, label) for label, one in replay.workspaces.items()]
        answer, *others = page.sections
        if answer and any(lifts):
            answer = with_control_blocks(answer)
        return replace(page, period=_played_period(replay), sections=[*lifts, answer, *others])
    if is_study(folder):
        from .study import study_page  # it loads the solvers

        return study_page(Study(folder.resolve()))
    if (folder / SETTINGS).is_file():
        page = workspace_page(workspace := as_it_runs(open_workspace(folder)))
        return replace(page, sections=[lift_section(workspace), *page.sections])
    raise InputError(
        f"{folder} is not a workspace, a replay or a study. Name the folder that fairfare init, demo, "
        "replay or study made."
    )


def _played_period(replay: StoredReplay) -> str:
    """Name the last day on which riders have answered any of the replay's runs."""
    days = [
        workspace.role.day_label(day)
        for workspace in replay.workspaces.values()
        for day, record in read_journal(workspace).items()
        if "revenue" in record.outcome
    ]
    return f"Played up to {'' if replay.is_recorded else 'day '}{max(days)}." if days else ""


def attach_report(report: Path) -> None:
    """Attach the file `report` to the MLflow runs of its folder. If MLflow fails, only warn."""
    folder = report.parent.resolve()
    if is_replay(folder):
        attach_to_runs(open_replay(folder).workspaces.values(), report)
    elif is_study(folder):
        from ..study_tracking import StudyTracker  # it loads the solvers

        with locked(folder):
            StudyTracker(Study(folder)).finish([report])
    else:
        attach_to_runs([as_it_runs(open_workspace(folder))], report)
