"""The daily flow, played against simulated riders or the riders of recorded days."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

from prefect import flow

from ..models.simulation.riders import Simulator
from ..reporting.lift import replay_lift_facts
from ..reporting.report import write_report
from ..reporting.summaries import replay_table
from ..reporting.tracking import attach_to_runs
from ..storage.recordings import TripFiles
from ..storage.replays import add_runs, write_days
from ..storage.workspace.lock import locked
from ..tasks.ingest import ingest
from ..tasks.job import Job, running
from ..tasks.log import log
from ..tasks.replay import answer, prepare_replay, supply_history, tidy
from .daily import daily
from .prefect_ui import leave_summary, run_name
from .progress import report_progress


@flow(name="replay", flow_run_name=run_name, persist_result=False)
def replay(
    city: str,
    out: str,
    days: int | None = None,
    policies: list[str] | None = None,
    pay: list[str] | None = None,
    settings: dict[str, Any] | None = None,
    keep_days: list[int] | None = None,
    prior: str | None = None,
    dispatch: list[str] | None = None,
    trips: TripFiles | None = None,
    events: str | None = None,
) -> None:
    """Run each policy, with each kind of dispatch and pay, on the same riders. A second call resumes.

    `prepare_replay` describes the arguments.
    """
    setup = prepare_replay(
        city, out, days, policies, pay, settings, keep_days, prior, dispatch, trips, events
    )
    with locked(setup.folder):
        stored = add_runs(setup.folder, setup.runs)
        for run in setup.runs:
            with running(setup.job(stored.workspaces[run.label], bool(run.unaware))) as job:
                riders = setup.comparison.baselines(job.settings.dispatch).simulator
                _replay_days(job, riders, run.label, setup.days)
                write_days(stored)
        attach_to_runs(stored.workspaces.values(), write_report(setup.folder))
    header, *rows = replay_table(stored)
    leave_summary(stored.settings.name, header, rows)
    if lifts := replay_lift_facts(stored):
        leave_summary(f"{stored.settings.name}, measured lift", ("", ""), lifts)


def _replay_days(job: Job, simulator: Simulator, label: str, days: Sequence[date]) -> None:
    supply_history(job, simulator)
    for done, day in enumerate(days):
        report_progress(label, done, len(days))
        if not job.is_published(day):
            daily(str(job.workspace.folder), day)
            tidy(job)
        answer(job, simulator, day)
    log(job, ingest(job, days[-1] + timedelta(1)))
    tidy(job)
    report_progress(label, len(days), len(days))
