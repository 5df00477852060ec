"""The tasks that run after publishing, so that they delay no plan: measuring, scoring and tracking."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from ..models.arrays import Floats, side_by_side
from ..models.city.network import City
from ..models.dispatch.advice import net_per_hour
from ..models.dispatch.plan import AnyPlan
from ..models.dispatch.registry import planner_of
from ..models.errors import OUT_OF_MEMORY, FairfareError, InputError
from ..models.evaluation.outcome import DayResult, Offer, budget_gap_interval, price_change
from ..models.learning.posterior import Posterior
from ..models.learning.scoring import drift_warning
from ..reporting.lift import read_result
from ..storage.plans import read_plan
from ..storage.workspace.assignments import read_assignment
from ..storage.workspace.cities import planned_city
from ..storage.workspace.journal import DayRecord, read_journal, read_record, save_record
from ..storage.workspace.ledger import load_responses
from ..storage.workspace.previous import published_prices
from ..storage.workspace.published import amend_record, plan_folder, prune
from .ingest import DayData
from .job import Job
from .memory import give_back_memory
from .plan import forecast
from .planned import as_planned
from .step import step

logger = logging.getLogger(__name__)


@step
def measure(job: Job, data: DayData, plan: AnyPlan, posterior: Posterior) -> None:
    """Add the metrics that are slow to compute, such as regret, to a published plan's record."""
    record = read_record(job.workspace, data.day)
    assert record is not None
    with _failure_warned(job, record):
        _measure(job, record, data.city, plan, posterior)


@step
def log(job: Job, data: DayData) -> None:
    """Measure plans that an interrupted run left unmeasured, score answered days, update MLflow and prune."""
    journal, answered = read_journal(job.workspace), data.answered
    for day, record in journal.items():
        if record.scored and day < data.day and day not in answered:  # it has been set aside since
            save_record(job.workspace, record := record.unscored())
        folder = plan_folder(job.workspace, day)
        if not record.measured and day <= data.day and record.network == job.network and folder.is_dir():
            with _failure_warned(job, record):
                city = planned_city(job.workspace, folder)
                posterior = forecast(job, data, day, record.events)
                record = _measure(job, record, city, read_plan(folder, city), posterior)
        content = answered.get(day, {}).get(record.network)
        if content and (record.scored, record.scored_events) != (content, data.calendar.on(day)):
            save_record(job.workspace, _scored(job, data, record, content))
    job.tracker.deliver()
    prune(job.workspace, data.day, job.city.timezone)


def _measure(job: Job, record: DayRecord, city: City, plan: AnyPlan, posterior: Posterior) -> DayRecord:
    def regret() -> DayResult:
        if job.baselines:
            return job.baselines.measure(record.day, plan.dispatch)
        planner = planner_of(plan.dispatch)
        return DayResult(regret=planner.regret(city, plan.dispatch, posterior.demand, job.settings.prices))

    give_back_memory(city.arc_count)
    result, gap = side_by_side(regret, lambda: budget_gap_interval(city, plan, posterior), city.arc_count)
    result |= DayResult(
        budget_gap_low=gap[0],
        budget_gap_high=gap[1],
        hourly_net=net_per_hour(city, plan),
        mean_multiple=plan.dispatch.surge.mean_multiple if plan.dispatch.surge else math.nan,
        price_change=_change_since_day_before(job, record, Offer.of(plan), posterior.demand.rate),
    )
    record = record.model_copy(update={"planned": record.planned | result.metrics()})
    amend_record(job.workspace, record)
    return record


def _change_since_day_before(job: Job, record: DayRecord, offer: Offer, requests: Floats) -> float:
    """Return the metric `price_change`, or NaN if there is no earlier plan on the same arcs.

    Unlike `Changes`, it can do without the plan's folder, and it ignores a replaced plan for the same day.
    """
    earlier = [one for day, one in read_journal(job.workspace).items() if day < record.day]
    if earlier and earlier[-1].network == record.network:
        with suppress(InputError):  # Both its offer and its tables have been lost.
            before = published_prices(job.workspace, earlier[-1], job.city)
            return price_change(before, offer.unmixed(job.city).price, requests)
    return math.nan


@contextmanager
def _failure_warned(job: Job, record: DayRecord) -> Iterator[None]:
    """Turn a failure into a warning, since the plan is already published. In a replay it stays an error."""
    try:
        yield
    except (FairfareError, MemoryError) as error:
        if job.workspace.role.simulated:
            raise
        cause = OUT_OF_MEMORY if isinstance(error, MemoryError) else error
        logger.warning(f"The plan for {record.day} stands, but its regret is not yet known. {cause}")


def _scored(job: Job, data: DayData, record: DayRecord, content: str) -> DayRecord:
    responses = load_responses(job.workspace, content)
    outcome: dict[str, float] = {}
    bins: dict[str, list[float]] = {}
    if record.params == job.workspace.params and record.network == job.network:  # the same learner
        marked = dict(data.history).get(record.day, content)
        errors, bins = job.learner.scores(record.day, data.history_before(record.day), marked)
        outcome |= errors
    if job.workspace.role.operated and (warning := drift_warning(record.day, outcome)):
        logger.warning(warning)
    if job.workspace.role.quoted:
        try:
            city, offer = as_planned(job, job.workspace, record)
            outcome |= job.steps.score(city, record.day, offer, responses).metrics()
        except InputError as error:
            logger.warning(f"The revenue of {record.day} cannot be worked out. {error}")
    if read_assignment(job.workspace, record.day) and (
        result := read_result(job.workspace, before=record.day + timedelta(1))
    ):
        outcome |= result.metrics()
    basis = {"scored": content, "scored_events": data.calendar.on(record.day)}
    return record.model_copy(update={**basis, "outcome": outcome, "calibration": bins})
