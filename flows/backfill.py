"""The daily flow over past dates."""

from datetime import date, timedelta
from typing import Any

from prefect import flow

from ..reporting.summaries import Facts, backfill_facts
from ..storage.workspace.folder import open_workspace
from ..storage.workspace.previous import inherit_prices
from ..storage.workspace.published import check_not_far_ahead
from ..storage.workspace.what_if import backfill_target, copy_history
from ..tasks.job import open_job
from .daily import daily
from .prefect_ui import leave_summary, outcome, run_name, warn_of_jumps
from .progress import report_progress


@flow(name="backfill", flow_run_name=run_name, persist_result=False)
def backfill(
    workspace: str,
    first: date,
    last: date,
    into: str | None = None,
    policy: str | None = None,
    changes: dict[str, Any] | None = None,
    force: bool = False,
) -> Facts:
    """Plan each date in order, from the responses dated before it.

    Args:
        workspace: The workspace's folder.
        first, last: The first and the last date to plan.
        into: A separate folder for the plans. The workspace itself is then left unchanged.
        policy: The policy to use in `into`.
        changes: Changes to the settings in `into`.
        force: Replace plans that are already published, or plan dates that are far ahead.

    Returns:
        Labelled lines that summarise the run.
    """
    source = open_workspace(workspace)
    target = backfill_target(source, first, last, into, policy, changes or {})
    days = [first + timedelta(later) for later in range((last - first).days + 1)]
    with open_job(target.folder) as job:
        if into:
            copy_history(source, target)
            inherit_prices(source, target, first)
        new = [day for day in days if force or not job.is_published(day)]
        if new and not force:
            check_not_far_ahead(job.workspace, new[-1])
        for done, day in enumerate(days):
            report_progress(job.settings.policy, done, len(days))
            daily(str(target.folder), day, force)
        report_progress(job.settings.policy, len(days), len(days))

    facts = backfill_facts(job.workspace, days, new)
    warn_of_jumps(facts)
    leave_summary(f"{target.settings.name}, {first} to {last}", ("", ""), facts)
    return outcome(facts)
