"""Correcting a day's pay budget by what recent settled days earned against their plans.

A plan knows nothing of pickups and cancellations, so real days earn less and cost more than it expects.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

WINDOW_DAYS = 28  # four of each weekday
_HALF_LIFE_DAYS = 7  # short enough to follow the learner, whose changing errors are part of the gap
# The balance is paid off at a rate that would clear it in this many days. A faster rate makes pay less steady
# without balancing the budget better.
_REPAY_DAYS = 10
# A day whose income is more than this factor from its plan's is more likely a faulty export than a forecast.
_PLAUSIBLE_RATIO = 2.0
_ENOUGH_DAYS = 3  # Fewer days are trusted in proportion, since one odd day would otherwise set the next pay.
_LARGEST = 0.3  # of a plan's income. It bounds what any run of bad data can do to drivers' pay.


class SettledOutcome(NamedTuple):
    """How one settled day compares with its plan. Amounts are totals for the day.

    Attributes:
        age: The number of days from it to the day that is being planned.
        planned_income: The income that its plan expected.
        income: What its riders paid.
        gap: Income less commission and pay, plus any subsidy that was planned.
        correction: The amount by which its own budget had been corrected.
    """

    age: int
    planned_income: float
    income: float
    gap: float
    correction: float


def is_plausible(planned_income: float, income: float) -> bool:
    """Return whether a day's real income is near enough to its plan's to correct later budgets."""
    return 0 < planned_income / _PLAUSIBLE_RATIO <= income <= planned_income * _PLAUSIBLE_RATIO


def budget_correction(days: Sequence[SettledOutcome]) -> float:
    """Return the amount to add to a plan's pay budget, as a share of the plan's income.

    It has two parts. The first is the mean gap that recent days would have had without their own corrections,
    which is expected to recur. The second pays off a part of the gaps that they did have.
    """
    recent = [
        day for day in days if 0 < day.age <= WINDOW_DAYS and is_plausible(day.planned_income, day.income)
    ]
    if not recent:
        return 0.0
    age, planned, _, gap, correction = np.array(recent).T
    weight = 0.5 ** (age / _HALF_LIFE_DAYS)
    recurring = (weight * (gap + correction)).sum() / (weight * planned).sum()
    repaid = gap.sum() / planned.mean() / _REPAY_DAYS
    return float(np.clip(min(len(recent) / _ENOUGH_DAYS, 1) * recurring + repaid, -_LARGEST, _LARGEST))
