"""Reading what a workspace has published and measured. Nothing here writes, or waits for a run."""

from datetime import date, datetime

import pandas as pd

from ..models.errors import InputError
from ..storage.workspace.cities import planned_city
from ..storage.workspace.folder import open_workspace
from ..storage.workspace.journal import daily_metrics, read_journal
from ..storage.workspace.published import plan_folder, published_days
from ..storage.workspace.shadow import as_it_runs
from ..storage.workspace.status import spans
from .frames import AnyPath, as_path
from .plans import Plan, audit


def load_metrics(workspace: AnyPath) -> pd.DataFrame:
    """Read a workspace's daily metrics. They are those sent to MLflow, but MLflow is not needed.

    In shadow mode they are those of the shadow plans.

    Args:
        workspace: The folder of a workspace, or of a what-if made by `fairfare backfill --into`.

    Returns:
        A row for each planned day, in order: `date`, `policy`, then a column for each metric. A missing
        metric is NaN. For example, `revenue` is NaN until a run has ingested that day's responses.
    """
    journal = read_journal(as_it_runs(open_workspace(as_path(workspace))))
    metrics = pd.DataFrame(list(daily_metrics(journal).values()), dtype=float)
    metrics.insert(0, "date", pd.to_datetime(list(journal)))
    metrics.insert(1, "policy", [record.params["policy"] for record in journal.values()])
    return metrics


def load_plan(workspace: AnyPath, day: date | str | None = None) -> Plan:
    """Read a published plan, and audit it against the city and the fleet that it was made for.

    Args:
        workspace: The folder of a workspace, or of a what-if made by `fairfare backfill --into`.
        day: A date, a `Timestamp` or text such as "2026-03-02". The default is the last day with a plan.

    Returns:
        The plan's tables and summary.

    Raises:
        InputError: No plan is published for that day.
        AuditError: The plan fails its audit.
    """
    opened = open_workspace(as_path(workspace))
    published = published_days(opened)
    if not published:
        raise InputError(f"{workspace} has no published plan.")
    wanted = published[-1] if day is None else _as_date(day)
    if wanted not in published:
        raise InputError(f"{workspace} has no plan for {wanted}. It has those of {spans(published)}.")
    folder = plan_folder(opened, wanted)
    return audit(planned_city(opened, folder), folder)


def _as_date(day: date | str) -> date:
    if isinstance(day, date):
        return day.date() if isinstance(day, datetime) else day
    try:
        return date.fromisoformat(day)
    except (TypeError, ValueError):
        raise InputError(f'day is {day!r}; give a date, or text such as "2026-03-02".') from None
