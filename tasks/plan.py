"""The tasks that turn responses into a plan: update, sample, dispatch and pay."""

from collections.abc import Sequence
from datetime import date

from ..models.city.events import Event
from ..models.dispatch.plan import AnyPlan, Dispatch
from ..models.learning.policies.base import Belief
from ..models.learning.posterior import Posterior
from ..models.learning.scoring import with_requests_scaled
from ..storage.workspace.quoted import days_with_our_prices
from ..storage.workspace.settled import correction_for
from .ingest import DayData
from .job import Job
from .step import step


def forecast(job: Job, data: DayData, day: date, events: Sequence[Event]) -> Posterior:
    """Return the posterior for the data's day or an earlier one, with its requests scaled by `events`."""
    posterior = job.learner.posterior(day, data.history_before(day))
    factor = job.event_factors(day, events, data.zone_map)
    return posterior if factor is None else with_requests_scaled(posterior, factor[job.city.tail])


@step
def update(job: Job, data: DayData) -> Posterior:
    """Return the posterior, given the prior and the responses dated before the day, and the day's events."""
    with job.timed("update"):
        posterior = forecast(job, data, data.day, data.events)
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
        correction = correction_for(job.workspace, data.day)
        return job.steps.pay(data.city, data.day, dispatched, posterior, correction)
