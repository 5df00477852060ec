"""What size of gain an experiment can detect, before it has an estimate of its own."""

import math
from collections.abc import Sequence
from datetime import date

import numpy as np

from ..models.experiment.design import blocks_of
from ..models.experiment.estimate import MIN_DAYS
from ..models.experiment.noise import (
    DAILY_SWING,
    HISTORY_DAYS,
    HOURLY_SWING,
    assumed_days,
    booked_by_slot,
    daily_error,
)
from ..models.experiment.rollout import rolled_out
from ..models.experiment.sequential import POWER, detectable_gain
from ..models.learning.policies.pooled import Pooled
from ..storage.workspace.assignments import read_assignments
from ..storage.workspace.folder import Home, Workspace, network_fingerprint
from ..storage.workspace.ledger import load_responses, read_ledger
from .lift import Result
from .oversight import Facts
from .words import counted, percent


def detectable_facts(workspace: Workspace, result: Result | None, lengths: Sequence[int]) -> Facts:
    """Say what gain in income an experiment of each length in days is likely to show."""
    if result and result.lifts and result.lifts.corrected:
        error = result.lifts.unadjusted["income"].error * math.sqrt(result.lifts.days)
        basis = "the noise of the experiment so far"
    elif workspace.settings.experiment:
        error, basis = _expected_error(workspace)
    else:
        return []
    if not math.isfinite(error):
        return [("Detectable gain", "There are too few riders to say.")]
    gains = [
        f"{percent(gain)} in {counted(days, 'day')}"
        if math.isfinite(gain := detectable_gain(error, days))
        else f"none in fewer than {MIN_DAYS} days"
        for days in lengths
    ]
    text = f"A gain of that size in income gets a verdict about {POWER:.0%} of the time, going by {basis}."
    return [("Detectable gain", f"{', '.join(gains)}. {text}")]


def _expected_error(workspace: Workspace) -> tuple[float, str]:
    """Return `daily_error` for the workspace's design, and what it was judged from."""
    settings, city, ledger = workspace.settings, workspace.read_city(), read_ledger(workspace)
    assert settings.experiment is not None
    priced = rolled_out(city, settings.rollout).is_priced.reshape(city.slots, -1).any(axis=1)
    blocks = blocks_of(settings.experiment, np.asarray(priced), city.slot_minutes)
    start = min((day for day, one in read_assignments(workspace).items() if not one.late), default=date.max)
    history = [day for day, _ in ledger.history(start)][-HISTORY_DAYS[-1] :]
    if len(history) in HISTORY_DAYS and ledger.network == network_fingerprint(city):
        days = {
            day: booked_by_slot(city, load_responses(workspace, ledger.days[day].content)) for day in history
        }
        basis = f"the noise in {counted(len(days), 'earlier day')} of your log"
    else:
        policy = Pooled(city, prior=Home(workspace.home).read_prior(city))
        days = assumed_days(city, policy.update(policy.blank(), date.today()).demand)
        basis = (
            f"the prior, with days assumed to swing by {DAILY_SWING:.0%} and hours by {HOURLY_SWING:.0%}. "
            f"Once {HISTORY_DAYS[0]} earlier days of your log are taken in, their noise is used instead"
        )
    if len(blocks) == 1:
        basis += ". Each day is a single block, so a shorter experiment.block_minutes would detect more"
    return daily_error(days, settings.experiment, blocks, settings.learning), basis
