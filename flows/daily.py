"""One day of the learning job. `models/day.py` holds the steps that these tasks wrap."""

import logging
from datetime import date, datetime, timedelta

from prefect import flow
from prefect.runtime import flow_run

from ..models.errors import FairfareError
from ..reporting.oversight import Facts
from ..reporting.payroll import settled_facts
from ..reporting.summaries import day_facts
from ..storage.time_zones import time_zone
from ..storage.workspace.published import Result, check_not_far_ahead, published_days
from ..tasks.ingest import ingest
from ..tasks.job import Job, open_job
from ..tasks.log import log, measure
from ..tasks.plan import dispatch, pay, sample, update
from ..tasks.publish import publish
from ..tasks.settle import settle
from .overdue import earlier_unfinished_runs
from .prefect_ui import leave_summary, name_scheduled_run, outcome, run_name, warn_of_jumps

logger = logging.getLogger(__name__)


@flow(name="daily", flow_run_name=run_name, persist_result=False)
def daily(workspace: str, day: date | None = None, force: bool = False, preview: bool = False) -> Facts:
    """Learn from the responses dated before the day, and publish the day's plan unless it already has one.

    Args:
        workspace: The workspace's folder.
        day: The date to plan. The default follows from the run's scheduled time.
        force: Replace a plan that is already published, or plan a date that is far ahead.
        preview: Save the plan without publishing it.

    Returns:
        Labelled lines that summarise the run.
    """
    with open_job(workspace) as job:
        if day is None:
            day = scheduled_day(job, flow_run.get_scheduled_start_time())
            name_scheduled_run(day)
            if not preview:
                _plan_overdue_days(job, day)
        is_due, result = force or preview or not job.is_published(day), Result.ALREADY_PUBLISHED
        if is_due and not (force or preview):
            check_not_far_ahead(job.workspace, day)
        data = ingest(job, day, planning=is_due)
        settled = settle(job, day) if not job.workspace.role.simulated else []
        if is_due:
            posterior = update(job, data)
            belief = sample(job, data, posterior)
            dispatched = dispatch(job, data, belief)
            plan = pay(job, data, dispatched, posterior)
            result = publish(job, data, plan, posterior, belief, preview)
            if result is Result.PUBLISHED:
                measure(job, data, plan, posterior)
        log(job, data)

    facts = day_facts(job.workspace, day, result, data.taken) + settled_facts(job.workspace, settled)
    warn_of_jumps(facts)
    if not job.workspace.role.simulated:  # A replay leaves one summary for all its days.
        leave_summary(f"{job.settings.name}, {day}", ("", ""), facts)
    return outcome(facts)


def scheduled_day(job: Job, due: datetime) -> date:
    """Return the date that a run which was `due` at this time plans, even if it starts late."""
    return due.astimezone(time_zone(job.city.timezone)).date() + timedelta(job.settings.schedule.days_ahead)


def _plan_overdue_days(job: Job, day: date) -> None:
    """Plan, in order, the days before `day` whose own scheduled runs have not finished.

    Overdue runs start together and get the workspace's lock in any order. Waiting for the earlier ones could
    block for ever, since a run may have died or may need this run's place on the worker. So the run that has
    the lock does their work, and they find their days published.
    """
    overdue = {scheduled_day(job, due) for due in earlier_unfinished_runs()}
    last_plan = max((one for one in published_days(job.workspace) if one <= day), default=date.min)
    for earlier in sorted(one for one in overdue if last_plan < one < day):
        try:
            daily(str(job.workspace.folder), earlier)
        except FairfareError as error:
            logger.warning(f"The overdue day {earlier} has no plan, and {day} is planned without it. {error}")
