"""One day of the learning job. `models/day.py` holds the steps that these tasks wrap."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

from prefect import flow
from prefect.runtime import flow_run

from ..reporting.oversight import Facts
from ..reporting.summaries import day_facts
from ..storage.workspace.published import Result
from ..tasks.ingest import ingest
from ..tasks.job import Job, open_job
from ..tasks.log import log, measure
from ..tasks.plan import dispatch, pay, sample, update
from ..tasks.publish import publish
from .prefect_ui import held, leave_summary, run_name


@flow(name="daily", flow_run_name=run_name, persist_result=False)
def daily(workspace: str, day: date | None = None, force: bool = False, preview: bool = False) -> Facts:
    """Learn from the responses dated before the day, and publish the day's plan unless it already has one.

    Args:
        workspace: The workspace's folder.
        day: The date to plan. The default follows from the run's scheduled time.
        force: Replace a plan that is already published.
        preview: Save the plan without publishing it.

    Returns:
        Labelled lines that summarise the run.
    """
    with open_job(workspace) as job:
        day, result = day or scheduled_day(job), Result.ALREADY_PUBLISHED
        is_due = force or preview or not job.is_published(day)
        data = ingest(job, day, planning=is_due)
        if is_due:
            posterior = update(job, data)
            belief = sample(job, data, posterior)
            dispatched = dispatch(job, data, belief)
            plan = pay(job, data, dispatched, posterior)
            result = publish(job, data, plan, posterior, belief, preview)
            if result is Result.PUBLISHED:
                measure(job, data, plan, posterior)
        log(job, data)

    facts = day_facts(job.workspace, day, result, data.taken)
    if not job.workspace.role.simulated:  # A replay leaves one summary for all its days.
        leave_summary(f"{job.settings.name}, {day}", ("", ""), facts)
    return held(facts) if result is Result.HELD else facts


def scheduled_day(job: Job) -> date:
    """Return the date that this run was scheduled to plan, even if the run starts late."""
    there = flow_run.get_scheduled_start_time().astimezone(ZoneInfo(job.city.timezone))
    return there.date() + timedelta(job.settings.schedule.days_ahead)
