"""The task that audits a plan and, only then, publishes it."""

from dataclasses import astuple, replace
from datetime import date

import numpy as np

from ..models.arrays import side_by_side
from ..models.city.responses import Responses
from ..models.dispatch.plan import AnyPlan
from ..models.evaluation.outcome import Offer
from ..models.learning.policies.base import Belief
from ..models.learning.posterior import Elasticity, Posterior
from ..models.learning.screening.partial_logs import partial_log
from ..storage.fleets import write_fleet
from ..storage.plans import write_plan
from ..storage.workspace.cities import PLAN_CITY
from ..storage.workspace.documents import save_city_snapshot
from ..storage.workspace.folder import city_fingerprint
from ..storage.workspace.journal import DayRecord, save_record
from ..storage.workspace.ledger import Days, load_responses, read_ledger
from ..storage.workspace.offers import store_offer
from ..storage.workspace.posterior_table import write_posterior
from ..storage.workspace.published import Result, plan_folder, publishing
from ..storage.workspace.review import saving_unpublished
from .compare import compared, held_if_absurd
from .ingest import DayData
from .job import Job
from .memory import give_back_memory
from .step import step

_RECENT_DAYS = 28  # two half-lives of the default learner, after which a day counts for little
_ENOUGH_ROWS = 1_000_000  # in a large city a few days say enough, and loading more would slow its run


@step
def publish(
    job: Job, data: DayData, plan: AnyPlan, posterior: Posterior, belief: Belief, preview: bool = False
) -> Result:
    """Audit the plan and publish it. A preview, or a plan that `[approval]` holds, is saved unpublished."""
    city, limits, fair = data.city, job.settings.prices, job.steps.fair
    with job.timed("audit"):
        job.steps.audit(city, plan)
    offer = Offer.of(plan)
    record = compared(
        job, _record(job, data, plan, offer, posterior), offer.price, plan.summary.pay, posterior.demand.rate
    )
    if job.workspace.role.operated:
        record = _reviewed(job, record, data, plan, posterior, belief)
    if not job.keeps_plan(data.day):
        save_record(job.workspace, record)
        return Result.PUBLISHED
    plan = replace(plan, summary=replace(plan.summary, seconds=record.seconds))
    result = Result.PREVIEW if preview else Result.HELD if record.held_for else Result.PUBLISHED
    folder = plan_folder(job.workspace, data.day, result.place)
    writing = (
        publishing(job.workspace, record)
        if result is Result.PUBLISHED
        else saving_unpublished(folder, record)
    )
    with writing as draft:
        tables, estimates = job.settings.plans.tables, record.elasticity_figures
        give_back_memory(city.arc_count)
        side_by_side(
            lambda: write_plan(draft, city, plan, limits, fair, tables, job.settings.min_pay, estimates),
            lambda: write_posterior(draft, city, posterior, belief.demand, tables),
            city.arc_count,
        )
        save_city_snapshot(draft / PLAN_CITY, city)
        if record.fleet:
            write_fleet(draft, city)
    return result


def _reviewed(
    job: Job, record: DayRecord, data: DayData, plan: AnyPlan, posterior: Posterior, belief: Belief
) -> DayRecord:
    """Add to the record any sign of a partial log or an implausible plan, judging by the recent days."""
    recent = _recent_responses(job, data.history)
    if job.expected is not None:
        logged = recent or _recent_responses(job, _set_aside(job, data.day))
        found = partial_log(job.city, job.expected, logged, job.settings.coverage)
        record = record.model_copy(update={"partial_log": found})
    return held_if_absurd(job, record, data, plan.dispatch, posterior, belief, list(recent.values()))


def _set_aside(job: Job, before: date) -> Days:
    """Return the days that are set aside. If a log covers little of the city, that may be all of them."""
    ledger = read_ledger(job.workspace)
    days = [day for day in sorted(ledger.days) if day < before and ledger.suspicion(day)]
    return [(day, ledger.days[day].for_learning) for day in days]


def _recent_responses(job: Job, days: Days) -> dict[date, Responses]:
    """The last of these days, oldest first."""
    recent, rows = {}, 0
    for day, content in reversed(days[-_RECENT_DAYS:]):
        recent[day] = load_responses(job.workspace, content)
        if (rows := rows + len(recent[day].arc)) >= _ENOUGH_ROWS:
            break
    return dict(sorted(recent.items()))


def _record(job: Job, data: DayData, plan: AnyPlan, offer: Offer, posterior: Posterior) -> DayRecord:
    """Build the day's record from the figures that the plan itself states. `measure` adds the others."""
    funding = {}
    if plan.summary.subsidy is not None:
        funding = {"subsidy": plan.summary.subsidy, "commission_rate": plan.summary.commission_rate}
    return DayRecord(
        day=data.day,
        params=job.workspace.params,
        history=data.basis,
        observed_days=len(data.history),
        fleet=data.fleet,
        events=data.events,
        network=job.network,
        city=city_fingerprint(job.city),
        offer=store_offer(job.workspace, offer),
        planned={
            "planned_revenue": plan.summary.revenue,
            "unfairness": plan.summary.unfairness,
            "unfairness_own_fares": plan.summary.unfairness_own_fares,
            **funding,
        },
        elasticity=_reportable(posterior.elasticity),
        seconds=job.seconds,
    )


def _reportable(elasticity: Elasticity | None) -> Elasticity | None:
    """Convert the elasticity to plain numbers for JSON, or to None if it is missing or not finite."""
    if elasticity is None or not np.isfinite(values := astuple(elasticity)).all():
        return None
    estimate, low, high = map(float, values[:3])
    return Elasticity(estimate, low, high, *(round(count) for count in values[3:]))
