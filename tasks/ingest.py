"""The task that takes in the inbox."""

import logging
from datetime import date, timedelta

from ..storage.workspace.folder import Role, Workspace
from ..storage.workspace.inbox import scan_inbox
from ..storage.workspace.intake import Intake
from ..storage.workspace.published import published_days
from ..storage.workspace.status import missing, spans
from ..storage.workspace.what_if import fill_inbox, taken_files
from .job import Job
from .step import step

logger = logging.getLogger(__name__)


@step
def ingest(job: Job, day: date) -> list[str]:
    """Take in every new or changed file that the day's plan may use, and return their names."""
    job.seconds = {}
    with job.timed("ingest"):
        intake = Intake(job.workspace, job.city)
        intake.run(day)
        job.ledger = intake.ledger
    if job.workspace.role is not Role.REPLAY:
        _warn_of_gaps(job, day)
    return intake.taken


@step
def adopt_history(job: Job, source: Workspace, last: date) -> None:
    """Give a what-if the files that its source took in, and leave those still waiting there in its inbox."""
    fill_inbox(job.workspace, taken_files(source))
    Intake(job.workspace, job.city).run(last)
    fill_inbox(job.workspace, [file.path for file in scan_inbox(source.inbox).files])


def _warn_of_gaps(job: Job, day: date) -> None:
    """Only of those since the last plan: `status` lists the older ones."""
    observed = [seen for seen, _ in job.ledger.history(day)]
    planned = [earlier for earlier in published_days(job.workspace) if earlier < day]
    since = planned[-1] if planned else min(observed, default=day - timedelta(1))
    if gaps := missing(observed, since, day):
        basis = "the other days" if observed else "the prior alone"
        logger.warning(
            f"No responses for {spans(gaps)}: missing days count as unobserved. Planning on {basis}."
        )
