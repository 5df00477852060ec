"""The tasks for the two phases of a plan."""

from datetime import date

from ..models.dispatch.solve import solve_dispatch
from ..models.plan import Dispatch, Plan
from ..models.planning import settle, settle_own_fares
from ..models.policies.base import Belief
from ..models.streams import Purpose, stream
from ..storage.workspace.settings import Pay
from .job import Job
from .step import step


@step
def dispatch(job: Job, day: date, belief: Belief) -> Dispatch:
    """Phase 1: prices and moves."""
    with job.timed("dispatch"):
        return solve_dispatch(job.city_on(day), belief.demand, job.settings.prices, prices=belief.prices)


@step
def pay(job: Job, day: date, dispatched: Dispatch) -> Plan:
    """Phase 2: pay and routes."""
    settle_pay = settle if job.workspace.pay is Pay.FAIR else settle_own_fares
    rng = stream(job.settings.seed, day, Purpose.ROUTES)
    with job.timed("pay"):
        return settle_pay(job.city_on(day), dispatched, rng, commission=job.settings.commission)
