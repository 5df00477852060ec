"""Attaching a report to the MLflow runs of the folder that it describes."""

from pathlib import Path

from ...storage.replays import is_replay, open_replay
from ...storage.studies import Study, is_study
from ...storage.workspace.folder import open_workspace
from ...storage.workspace.lock import locked
from ..study_tracking import StudyTracker
from ..tracking import attach_to_runs


def attach_report(report: Path) -> None:
    """Warns, and does not fail, if MLflow cannot be reached."""
    folder = report.parent.resolve()
    if is_replay(folder):
        attach_to_runs(open_replay(folder).workspaces.values(), report)
    elif is_study(folder):
        with locked(folder):
            StudyTracker(Study(folder)).finish([report])
    else:
        attach_to_runs([open_workspace(folder)], report)
