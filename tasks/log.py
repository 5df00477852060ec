"""The task that scores the days that riders have answered, and tells MLflow."""

import logging
from datetime import date

from ..models.learning.outcome import realised_metrics
from ..models.learning.scoring import calibration, drift_warning, score_forecast
from ..storage.workspace.folder import Role
from ..storage.workspace.journal import DayRecord, read_journal, save_record
from ..storage.workspace.ledger import load_responses
from ..storage.workspace.offers import load_offer
from .job import Job
from .step import step

logger = logging.getLogger(__name__)


@step
def log(job: Job, day: date) -> None:
    """Runs after publishing, so that nothing here can hold up a plan."""
    journal = read_journal(job.workspace)
    for earlier, content in job.ledger.history(day):
        record = journal.get(earlier)
        if record and record.scored != content and record.network == job.network:
            save_record(job.workspace, _scored(job, record, content))
    job.tracker.deliver()


def _scored(job: Job, record: DayRecord, content: str) -> DayRecord:
    """The forecast is the posterior from before the day, so it is judged on responses that it never saw."""
    responses = load_responses(job.workspace, content)
    forecast = job.learner.posterior(record.day, job.ledger.history(record.day))
    outcome = score_forecast(forecast, responses)
    if job.workspace.role is Role.LIVE and (warning := drift_warning(record.day, outcome)):
        logger.warning(warning)
    if job.workspace.role is not Role.WHAT_IF:  # whose prices no rider saw
        outcome |= realised_metrics(load_offer(job.workspace, record.offer), responses)
    bins = {name: column.tolist() for name, column in calibration(forecast, responses).items()}
    return record.model_copy(update={"scored": content, "outcome": outcome, "calibration": bins})
