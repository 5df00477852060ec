"""The tasks that turn responses into a plan: update, sample, dispatch and pay."""

from ..models.dispatch.plan import AnyPlan, Dispatch
from ..models.learning.policies.base import Belief
from ..models.learning.posterior import Posterior
from ..models.streams import Purpose, stream
from ..storage.workspace.settings import Pay
from .ingest import DayData
from .job import Job
from .step import step


@step
def update(job: Job, data: DayData) -> Posterior:
    """The posterior, from the prior and the responses dated before the day."""
    with job.timed("update"):
        posterior = job.learner.posterior(data.day, data.history)
        job.learner.free_memory()
    return posterior


@step
def sample(job: Job, data: DayData, posterior: Posterior) -> Belief:
    rng = stream(job.settings.seed, data.day, Purpose.SAMPLE)
    with job.timed("sample"):
        return job.learner.policy.sample(posterior, data.day, rng)


@step
def dispatch(job: Job, data: DayData, belief: Belief) -> Dispatch:
    """Phase 1: prices, and what the cars do."""
    with job.timed("dispatch"):
        return job.planner.dispatch(data.city, belief.demand, job.settings.prices, belief.prices)


@step
def pay(job: Job, data: DayData, dispatched: Dispatch, posterior: Posterior) -> AnyPlan:
    """Phase 2: pay."""
    rng, fair = stream(job.settings.seed, data.day, Purpose.ROUTES), job.workspace.pay is Pay.FAIR
    with job.timed("pay"):
        return job.planner.settle(
            data.city,
            dispatched,
            posterior,
            rng,
            commission=job.settings.commission,
            fair=fair,
            min_pay=job.settings.min_pay,
        )
