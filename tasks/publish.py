"""The task that audits a plan and, only then, publishes it."""

from dataclasses import replace
from datetime import date

from ..models.audit import audit
from ..models.city import City
from ..models.learning.outcome import Offer, budget_gap_interval, posterior_regret
from ..models.learning.posterior import Posterior
from ..models.plan import Plan
from ..models.policies.base import Belief
from ..storage.cities import write_fleet
from ..storage.plans import write_plan
from ..storage.workspace.inbox import fleet_part
from ..storage.workspace.journal import DayRecord, save_record
from ..storage.workspace.ledger import history_fingerprints
from ..storage.workspace.offers import store_offer
from ..storage.workspace.published import publishing, write_posterior
from ..storage.workspace.settings import Pay
from .job import Job
from .step import step


@step
def publish(job: Job, day: date, plan: Plan, posterior: Posterior, belief: Belief) -> None:
    city, limits, fair = job.city_on(day), job.settings.prices, job.workspace.pay is Pay.FAIR
    with job.timed("audit"):
        audit(city, plan, limits=limits, fair=fair)
    with job.timed("value"):
        metrics = _planned_metrics(job, day, city, plan, posterior)
    record = _record(job, day, plan, metrics)
    if not job.keeps_plan(day):
        save_record(job.workspace, record)
        return
    plan = replace(plan, summary=replace(plan.summary, seconds=record.seconds))
    with publishing(job.workspace, record) as draft:
        write_plan(draft, city, plan, limits, fair)
        write_posterior(draft, city, posterior, belief.demand)
        if record.fleet:
            write_fleet(draft, city)


def _planned_metrics(job: Job, day: date, city: City, plan: Plan, posterior: Posterior) -> dict[str, float]:
    if job.yardsticks:
        worth = job.yardsticks.measure(day, plan.dispatch)
    else:
        worth = {"regret": posterior_regret(city, plan.dispatch, posterior, job.settings.prices)}
    return {
        "planned_revenue": plan.summary.revenue,
        "unfairness": plan.summary.unfairness,
        "unfairness_own_fares": plan.summary.unfairness_own_fares,
        **worth,
        **budget_gap_interval(plan, posterior),
    }


def _record(job: Job, day: date, plan: Plan, metrics: dict[str, float]) -> DayRecord:
    history, fleet = job.ledger.history(day), job.ledger.receipts.get(fleet_part(day))
    return DayRecord(
        day=day,
        params=job.workspace.params,
        history=history_fingerprints(history)[-1],
        observed_days=len(history),
        fleet=fleet.content if fleet else None,
        network=job.network,
        offer=store_offer(job.workspace, Offer.of(plan)),
        planned=metrics,
        seconds=job.seconds,
    )
