"""How a new plan differs from the last one published, and whether there is reason to hold it."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from ..models.arrays import Floats
from ..models.city.demand import Demand
from ..models.city.responses import Responses
from ..models.dispatch.plan import Dispatch
from ..models.errors import InputError
from ..models.evaluation.outcome import price_change
from ..models.learning.policies.base import Belief
from ..models.learning.policies.explore_exploit import ExploreExploit
from ..models.learning.posterior import Posterior
from ..models.learning.screening.absurd_plans import absurdities
from ..storage.workspace.folder import Home
from ..storage.workspace.journal import Changes, DayRecord, read_journal, read_record
from ..storage.workspace.offers import load_offer
from ..storage.workspace.previous import published_prices
from ..storage.workspace.published import plan_folder, published_days
from ..storage.workspace.review import read_pay
from .ingest import DayData
from .job import Job

logger = logging.getLogger(__name__)


def compared(job: Job, record: DayRecord, price: Floats, pay: float, requests: Floats) -> DayRecord:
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


def held_if_absurd(
    job: Job,
    record: DayRecord,
    data: DayData,
    dispatch: Dispatch,
    posterior: Posterior,
    belief: Belief,
    recent: Sequence[Responses],
) -> DayRecord:
    """Return the record with any reasons why its plan is implausible, given the `recent` days."""
    exploring = isinstance(job.learner.policy, ExploreExploit) and belief.prices is not None
    if exploring or not job.settings.approval.hold_absurd_plans:  # the operator chose that range of prices
        return record
    found = absurdities(
        data.city, dispatch, posterior, recent, lambda: _prior(job, data.day), job.settings.prices
    )
    return record.model_copy(update={"held_for": found + record.held_for, "absurd": bool(found)})


def _prior(job: Job, day: date) -> Demand:
    """The prior as the operator stated it or, without one, what the policy believes at first."""
    city, policy = job.city, job.learner.policy
    if given := Home(job.workspace.home).read_prior(city):
        return given
    if city.prior:
        return Demand(np.zeros(city.arc_count), city.prior.mean_value(city.km), city.prior.value_sd(city.km))
    return policy.update(policy.blank(), day).demand


def change_since_day_before(job: Job, record: DayRecord, price: Floats, requests: Floats) -> float:
    """Return the metric `price_change`, or NaN if there is no earlier plan on the same arcs.

    Unlike `Changes`, it needs no plan's folder, and it ignores a replaced plan for the same day.
    """
    earlier = [one for day, one in read_journal(job.workspace).items() if day < record.day]
    if earlier and earlier[-1].network == record.network:
        with suppress(InputError):  # the store has been lost
            return price_change(load_offer(job.workspace, earlier[-1].offer).price, price, requests)
    return np.nan


def _changes(
    job: Job, last: DayRecord, record: DayRecord, price: Floats, pay: float, requests: Floats
) -> Changes:
    before = published_prices(job.workspace, last, job.city)
    paid = read_pay(plan_folder(job.workspace, last.day))
    both = ~np.isnan(before + price)
    rise, takings = (requests * (price - before))[both], float((requests * before)[both].sum())
    revenue, earned = (one.planned["planned_revenue"] for one in (record, last))
    differs = {
        "settings": last.params != record.params,
        "city": last.network != record.network or last.city not in (None, record.city),
        "fleet": last.fleet != record.fleet,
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
