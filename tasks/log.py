"""The task that scores the days that riders have answered, and tells MLflow."""

import logging
from contextlib import suppress
from datetime import date

from ..models.errors import InputError
from ..models.learning.outcome import Offer, realised_metrics
from ..models.learning.scoring import calibration, drift_warning, score_forecast
from ..storage.plans import read_plan
from ..storage.workspace.folder import Role
from ..storage.workspace.journal import DayRecord, read_journal, save_record
from ..storage.workspace.ledger import load_responses
from ..storage.workspace.offers import load_offer
from ..storage.workspace.published import plan_folder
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
    responses = load_responses(job.workspace, content)
    outcome, bins = {}, {}
    if record.params == job.workspace.params:  # else the forecast was another learner's
        # The posterior from before the day is judged on responses that it never saw.
        forecast = job.learner.posterior(record.day, job.ledger.history(record.day))
        outcome = score_forecast(forecast, responses)
        bins = {name: column.tolist() for name, column in calibration(forecast, responses).items()}
    if job.workspace.role is Role.LIVE and (warning := drift_warning(record.day, outcome)):
        logger.warning(warning)
    if job.workspace.role is not Role.WHAT_IF and (offer := _offer(job, record)):  # no rider saw a what-if
        outcome |= realised_metrics(offer, responses)
    return record.model_copy(update={"scored": content, "outcome": outcome, "calibration": bins})


def _offer(job: Job, record: DayRecord) -> Offer | None:
    """From the store, or else from the published plan, so that a lost store can be built again."""
    with suppress(InputError):
        return load_offer(job.workspace, record.offer)
    try:
        return Offer.of(read_plan(plan_folder(job.workspace, record.day), job.city))
    except InputError as error:
        logger.warning(f"The revenue of {record.day} cannot be worked out. {error}")
        return None
