"""The task that audits a plan, looks for reasons to hold it and, only then, publishes it."""

import logging
from dataclasses import astuple, replace
from datetime import date

import numpy as np

from ..models.arrays import Floats, side_by_side
from ..models.city.demand import Demand
from ..models.city.network import City
from ..models.city.responses import Responses
from ..models.dispatch.plan import AnyPlan, FirstComeDispatch
from ..models.errors import InputError
from ..models.evaluation.outcome import Offer, expected_takings
from ..models.learning.policies.base import Belief
from ..models.learning.policies.explore_exploit import ExploreExploit
from ..models.learning.posterior import Elasticity, Posterior
from ..models.learning.screening.absurd_plans import absurdities
from ..models.learning.screening.partial_logs import partial_log
from ..storage.fleets import write_fleet
from ..storage.plans import write_plan
from ..storage.workspace.assignments import save_assignment
from ..storage.workspace.cities import PLAN_CITY
from ..storage.workspace.documents import save_city_snapshot
from ..storage.workspace.folder import Home, city_fingerprint
from ..storage.workspace.journal import Changes, DayRecord, Totals, read_record, save_record
from ..storage.workspace.ledger import Days, load_responses, read_ledger
from ..storage.workspace.offers import store_offer
from ..storage.workspace.posterior_table import write_posterior
from ..storage.workspace.previous import published_prices
from ..storage.workspace.published import Result, plan_folder, published_days, saving_plan
from ..storage.workspace.review import read_pay
from .experiment import for_experiment, stop_loss
from .ingest import DayData
from .job import Job
from .memory import give_back_memory
from .step import step

logger = logging.getLogger(__name__)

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
    record = _record(job, data, plan, offer, posterior)
    if plan.dispatch.unmixed and not job.workspace.role.simulated:
        record = record.model_copy(update={"unmixed": _unmixed_totals(city, plan, posterior)})
    if job.workspace.role.shadow:
        record.planned |= _against_todays_fares(city, plan, posterior)
    requests = posterior.demand.rate * city.is_priced[city.tail]
    record = _compared(job, record, offer.unmixed(city).price, plan.summary.pay, requests)
    if job.workspace.role.operated:
        record = _reviewed(job, record, data, plan, posterior, belief)
        record = record.model_copy(update={"held_for": stop_loss(job.workspace, data.day) + record.held_for})
    if data.assignment:
        record = for_experiment(job, record, city, plan.dispatch, posterior.demand)
    if data.assignment and not preview:
        save_assignment(job.workspace, data.assignment)
    if not job.keeps_plan(data.day):
        save_record(job.workspace, record)
        return Result.PUBLISHED
    plan = replace(plan, summary=replace(plan.summary, seconds=record.seconds))
    is_held = record.held_for and not job.workspace.role.shadow
    result = Result.PREVIEW if preview else Result.HELD if is_held else Result.PUBLISHED
    with saving_plan(job.workspace, record, result) as draft:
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
    exploring = isinstance(job.learner.policy, ExploreExploit) and belief.prices is not None
    if exploring or not job.settings.approval.hold_absurd_plans:  # the operator chose that range of prices
        return record
    days, limits = list(recent.values()), job.settings.prices
    dispatch = plan.dispatch.unmixed or plan.dispatch  # so that a hold does not depend on the day's arms
    reasons = absurdities(data.city, dispatch, posterior, days, lambda: _prior(job, data.day), limits)
    return record.model_copy(update={"held_for": reasons + record.held_for, "absurd": bool(reasons)})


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
    for name in ("fare_share", "top_ups", "budget_correction"):
        if (figure := getattr(plan.summary, name)) is not None:
            funding[name] = figure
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


def _unmixed_totals(city: City, plan: AnyPlan, posterior: Posterior) -> Totals:
    """Estimate the plan's totals without control blocks, which would make them swing from day to day."""
    assert plan.dispatch.unmixed is not None
    whole, summary = expected_takings(city, plan.dispatch.unmixed, posterior), plan.summary
    extra_pay = (1 - summary.commission_rate) * (whole.income - summary.income)
    return Totals(revenue=whole.revenue, pay=summary.pay + extra_pay)


def _against_todays_fares(city: City, plan: AnyPlan, posterior: Posterior) -> dict[str, float]:
    """Return the metrics that set a first-come plan against today's fares without repositioning."""
    if city.fare is None or not isinstance(plan.dispatch, FirstComeDispatch):
        return {}
    untouched = replace(plan.dispatch, price=city.fare, share=np.zeros(city.arc_count))
    today = expected_takings(city, untouched, posterior)
    return {
        "planned_rides": plan.summary.rides or 0.0,
        "planned_fares_revenue": today.revenue,
        "planned_fares_rides": today.rides,
    }


def _reportable(elasticity: Elasticity | None) -> Elasticity | None:
    """Convert the elasticity to plain numbers for JSON, or to None if it is missing or not finite."""
    if elasticity is None or not np.isfinite(values := astuple(elasticity)).all():
        return None
    estimate, low, high = map(float, values[:3])
    return Elasticity(estimate, low, high, *(round(count) for count in values[3:]))


def _compared(job: Job, record: DayRecord, price: Floats, pay: float, requests: Floats) -> DayRecord:
    """Compare a new plan with the last published one.

    Args:
        job: The open workspace.
        record: The new plan's record.
        price: Its price on each arc, shape (arcs,).
        pay: Its total pay.
        requests: The forecast requests on each arc, shape (arcs,), which weight the changes in price.

    Returns:
        The record with its changes, and with any thresholds of `[approval]` that they exceed.
    """
    workspace, approval = job.workspace, job.settings.approval
    days = [] if workspace.role.simulated else [day for day in published_days(workspace) if day <= record.day]
    if not days or not (last := read_record(workspace, days[-1])):
        return record
    has_thresholds = workspace.role.operated and bool(
        approval.model_dump(exclude_none=True, exclude={"hold_absurd_plans"})
    )
    try:
        changes = _changes(job, last, record, price, pay, requests)
    except InputError as error:
        logger.warning(f"The plan for {record.day} cannot be compared with that for {last.day}. {error}")
        return record.model_copy(update={"held_for": ["its changes are not known"] if has_thresholds else []})
    held_for = [
        f"{name} moved by {abs(change):.1%}, past {limit:.1%}"
        for name, change, limit in (
            ("prices", changes.price_move, approval.max_price_change),
            ("pay", changes.pay, approval.max_pay_change),
            ("planned revenue", changes.revenue, approval.max_revenue_change),
        )
        if has_thresholds and limit is not None and abs(change) > limit
    ]
    return record.model_copy(update={"changes": changes, "held_for": held_for})


def _prior(job: Job, day: date) -> Demand:
    """The prior as the operator stated it or, without one, what the policy believes at first."""
    city, policy = job.city, job.learner.policy
    if given := Home(job.workspace.home).read_prior(city):
        return given
    if city.prior:
        return Demand(np.zeros(city.arc_count), city.prior.mean_value(city.km), city.prior.value_sd(city.km))
    return policy.update(policy.blank(), day).demand


def _changes(
    job: Job, last: DayRecord, record: DayRecord, price: Floats, pay: float, requests: Floats
) -> Changes:
    before = published_prices(job.workspace, last, job.city)
    paid = last.unmixed.pay if last.unmixed else read_pay(plan_folder(job.workspace, last.day))
    pay = record.unmixed.pay if record.unmixed else pay
    both = ~np.isnan(before + price)
    rise, takings = (requests * (price - before))[both], float((requests * before)[both].sum())
    revenue, earned = (
        one.unmixed.revenue if one.unmixed else one.planned["planned_revenue"] for one in (record, last)
    )
    differs = {
        "settings": last.params != record.params,
        "city": last.network != record.network or last.city not in (None, record.city),
        "fleet": last.fleet != record.fleet,
        "events": last.events != record.events,
    }
    return Changes(
        since=last.day,
        price=_share(float(rise.sum()), takings),
        price_move=_share(float(np.abs(rise).sum()), takings),
        pay=_share(pay - paid, paid),
        revenue=_share(revenue - earned, earned),
        inputs=[name for name, changed in differs.items() if changed],
    )


def _share(change: float, whole: float) -> float:
    """A change from nothing counts as 100%."""
    return change / abs(whole) if whole else float(np.sign(change))
