"""The tasks that turn responses into a plan: update, sample, dispatch and pay."""

from ..models.dispatch.plan import AnyPlan, Dispatch
from ..models.learning.policies.base import Belief
from ..models.learning.posterior import Posterior
from ..storage.workspace.quoted import days_with_our_prices
from .ingest import DayData
from .job import Job
from .step import step


@step
def update(job: Job, data: DayData) -> Posterior:
    """Return the posterior, given the prior and the responses dated before the day."""
    with job.timed("update"):
        posterior = job.learner.posterior(data.day, data.history)
        job.learner.free_memory()
    return posterior


@step
def sample(job: Job, data: DayData, posterior: Posterior) -> Belief:
    """Return the demand that the day is planned for."""
    with job.timed("sample"):
        return job.steps.sample(data.day, posterior)


@step
def dispatch(job: Job, data: DayData, belief: Belief) -> Dispatch:
    """Phase 1: return the prices and the cars' moves."""
    with job.timed("dispatch"):
        earlier = days_with_our_prices(job.workspace, data.day) if job.settings.prices.ramp else 0
        return job.steps.dispatch(data.city, belief, data.day, earlier + 1)


@step
def pay(job: Job, data: DayData, dispatched: Dispatch, posterior: Posterior) -> AnyPlan:
    """Phase 2: return the complete plan, with drivers' pay."""
    with job.timed("pay"):
        return job.steps.pay(data.city, data.day, dispatched, posterior)
