"""Deleting the tables of old plans. Their summaries, cities and offers stay, and they stay published."""

from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from ..atomic import new_file
from ..plans import FORMATS, PRUNED, TABLES
from .folder import Workspace
from .posterior_table import POSTERIOR
from .published import PREVIEWS, plan_folder, published_days, replaced_plans

_TABLE_FILES = [f"{name}.{end}" for name in (*TABLES, POSTERIOR) for end in FORMATS]


def prune(workspace: Workspace, planned: date, timezone: str) -> None:
    """Delete the tables of all but the latest `plans.keep_days` plans, if that setting is given.

    The setting counts plans and not calendar days, so that a mistyped year or a long pause does not delete
    extra plans.

    Args:
        workspace: The workspace to prune.
        planned: The day that was just planned, whose tables are always kept.
        timezone: The city's time zone. Plans from yesterday onwards may be in use, and are kept.
    """
    if not (keep := workspace.settings.plans.keep_days):
        return
    in_use = datetime.now(ZoneInfo(timezone)).date() - timedelta(1)  # a service day may run past midnight
    for day in published_days(workspace)[:-keep]:
        if day < in_use and day != planned:
            folders = [plan_folder(workspace, day), plan_folder(workspace, day, PREVIEWS)]
            for folder in (*folders, *replaced_plans(workspace, day)):
                _delete_tables(folder, keep)


def pruned_days(workspace: Workspace) -> list[date]:
    return [day for day in published_days(workspace) if (plan_folder(workspace, day) / PRUNED).exists()]


def _delete_tables(folder: Path, keep: int) -> None:
    """Write the marker file first, so that a crash cannot leave a partial plan that looks complete."""
    if tables := [folder / name for name in _TABLE_FILES if (folder / name).exists()]:
        with new_file(folder / PRUNED) as draft:
            draft.write_text(f"This plan's tables were deleted, as plans.keep_days was {keep}.\n", "utf-8")
        for path in tables:
            path.unlink()
