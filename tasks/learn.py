"""The tasks that turn responses into the demand that a day is planned for."""

from datetime import date

from ..models.learning.posterior import Posterior
from ..models.policies.base import Belief
from ..models.streams import Purpose, stream
from .job import Job
from .step import step


@step
def update(job: Job, day: date) -> Posterior:
    """The posterior, from the prior and the responses dated before the day."""
    with job.timed("update"):
        return job.learner.posterior(day, job.ledger.history(day))


@step
def sample(job: Job, day: date, posterior: Posterior) -> Belief:
    with job.timed("sample"):
        return job.learner.policy.sample(posterior, day, stream(job.settings.seed, day, Purpose.SAMPLE))
