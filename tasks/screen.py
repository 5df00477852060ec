"""Screening each new day against the days before it, and telling the operator which are set aside."""

import logging
from datetime import date
from functools import lru_cache, partial

from ..models.arrays import Floats
from ..models.city.responses import Responses
from ..models.experiment.rollout import rolled_out
from ..models.learning.screening import RECENT_DAYS
from ..models.learning.screening.counts import copy_of, is_distinctive
from ..models.learning.trust import outside_share
from ..reporting.oversight import suspicion_facts
from ..storage.workspace.documents import digest
from ..storage.workspace.journal import read_record
from ..storage.workspace.ledger import Days, Ledger, Verdict, decide, load_responses, read_ledger, save_ledger
from ..storage.workspace.published import plan_folder
from ..storage.workspace.quoted import QuotedPlan, plan_prices
from .job import Job
from .prepare import prepared

logger = logging.getLogger(__name__)

_RULES = "2"  # change it when the rules of screening change, so that stored days are judged again


def screen(job: Job, ledger: Ledger, before: date) -> Ledger:
    """Return the ledger with a verdict on each observed day before this date.

    A stored verdict is reused until the day's responses or the days before it change. In a replay, the days
    of a lasting suspicion are included, as `LearnerState.including_lasting_change` does in memory.
    """
    given, ledger, judged = ledger, ledger.model_copy(deep=True), []
    load = lru_cache(RECENT_DAYS + 1)(partial(load_responses, job.workspace))
    history: Days = []
    past, first_with, previous_suspicion = _RULES, dict[str, date](), None
    for day, seen in sorted(ledger.days.items()):
        if day >= before:
            break
        original = day if day in ledger.decisions.excluded else first_with.setdefault(seen.recorded, day)
        seen.prepared, learning = prepared(job, ledger, day), job.settings.learning
        day_itself = seen.recorded, seen.prepared.marks, learning.had_random_prices(day)
        basis = digest(
            past,
            day_itself,
            original,
            day in learning.holidays,
            previous_suspicion and previous_suspicion.kind,
        )
        if seen.verdict is None or seen.verdict.basis != basis:
            responses, published = load(seen.for_learning), _published_prices(job, day)
            recent = {earlier: load(content) for earlier, content in history[-RECENT_DAYS:]}
            suspicion = job.steps.screen(
                day, responses, job.learner.posterior(day, history), recent, published, previous_suspicion
            )
            if published is not None:  # Score the forecast now, while it is still cached.
                job.learner.scores(day, history, seen.for_learning)
            if not suspicion and original != day and is_distinctive(responses):
                suspicion = copy_of(original)
            off_price = 0.0 if published is None else outside_share(_in_rollout(job, responses))
            seen.verdict = Verdict(basis=basis, suspicion=suspicion, off_price_share=off_price)
            judged.append(day)
        if job.workspace.role.simulated and (lasting := ledger.lasting_suspicion(before))[-1:] == [day]:
            save_ledger(job.workspace, ledger)
            decide(job.workspace, lasting, counts=True)  # Simulated riders have no real outages.
            return screen(job, read_ledger(job.workspace), before)
        if ledger.counts(day):
            history.append((day, seen.for_learning))
            past = digest(past, day, day_itself)
        previous_suspicion = ledger.suspicion(day)
    if ledger != given:
        save_ledger(job.workspace, ledger)
    if not job.workspace.role.simulated:
        for label, text in suspicion_facts(job.workspace, ledger, judged, before):
            logger.warning(f"{label}: {text}")
    return ledger


def _in_rollout(job: Job, responses: Responses) -> Responses:
    """Return the quotes in the priced states. Those elsewhere do not show whether the plan was in use."""
    priced = rolled_out(job.city, job.settings.rollout).priced
    return responses if priced is None else responses.take(priced[job.city.tail[responses.arc]])


def _published_prices(job: Job, day: date) -> Floats | None:
    record = read_record(job.workspace, day)
    if record and record.network == job.network and job.workspace.role.quoted:
        plan = QuotedPlan(record.network, record.offer)
        return plan_prices(job.workspace, plan, plan_folder(job.workspace, day), job.city)
    return None
