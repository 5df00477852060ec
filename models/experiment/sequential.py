"""Conclusions that stay valid when the result is looked at every day.

A 90% interval that is checked daily for a month excludes the truth at some point in about a third of all
experiments. The bounds here form a confidence sequence instead: the chance that they ever exclude it is about
10% at most, half on each side. They invert the mixture likelihood ratio of a t statistic (the anytime-valid
t-test), with a day as one observation.
"""

from enum import StrEnum

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Ints
from .estimate import CONFIDENCE, MIN_DAYS, Lifts

JUDGED = ("income", "revenue")  # the metrics that get a verdict
HORIZON_DAYS = 365
POWER = 0.8
# The weight of the mixture's prior, in days. It keeps the bounds near their narrowest from 2 to 10 weeks.
_PRIOR_DAYS = 2.0


class Verdict(StrEnum):
    GAIN = "gain"
    LOSS = "loss"
    UNDECIDED = "undecided"


def critical_value(days: int | Ints, freedom: int | Ints) -> Floats:
    """Return how many standard errors the bounds lie from the estimate. It may be infinite.

    With `r = prior / (prior + days)`, the likelihood ratio of a statistic `t` is
    `sqrt(r) * ((1 + t² / freedom) / (1 + r t² / freedom)) ** ((freedom + 1) / 2)`. This is the `t` at which
    it reaches `1 / (1 - CONFIDENCE)`.
    """
    shrink = _PRIOR_DAYS / (_PRIOR_DAYS + np.asarray(days))
    level = ((1 - CONFIDENCE) ** 2 * shrink) ** (1 / (np.asarray(freedom) + 1))
    with np.errstate(divide="ignore"):
        return np.sqrt(freedom * (1 - level) / np.maximum(level - shrink, 0.0))


def bounds(lifts: Lifts, metric: str) -> tuple[float, float]:
    """Return the bounds on a metric's lift that hold under daily looks."""
    low, high = _projected_bounds(lifts, metric, np.zeros(1, dtype=np.int64))
    return float(low[0]), float(high[0])


def verdict(lifts: Lifts, metric: str) -> Verdict:
    """Return what the bounds show. There is no verdict until the estimate is corrected for carry-over."""
    low, high = bounds(lifts, metric) if lifts.corrected else (-np.inf, np.inf)
    return Verdict.GAIN if low > 0 else Verdict.LOSS if high < 0 else Verdict.UNDECIDED


def more_days_needed(lifts: Lifts, metric: str) -> int | None:
    """Return the further days to a verdict if the estimate stays as it is, or None if over `HORIZON_DAYS`."""
    low, high = _projected_bounds(lifts, metric, np.arange(HORIZON_DAYS + 1))
    decided = (low > 0) | (high < 0)
    return int(decided.argmax()) if decided.any() else None


def detectable_gain(daily_error: float, days: int) -> float:
    """Return the smallest lift that gets a verdict within this many days with a chance of `POWER` or more.

    Args:
        daily_error: The standard error of the unadjusted lift, times the square root of its days.
        days: The length of the experiment. Below `MIN_DAYS` the result is infinite.
    """
    if days < MIN_DAYS:
        return np.inf
    return float((critical_value(days, days - 1) + ndtri(POWER)) * daily_error / np.sqrt(days))


def stops(lifts: Lifts, margin: float) -> bool:
    """Return whether the plan's revenue is below the control's by more than this share, beyond chance."""
    return bounds(lifts, "revenue")[1] < -margin


def _projected_bounds(lifts: Lifts, metric: str, more: Ints) -> tuple[Floats, Floats]:
    """Return the bounds after each number of `more` days, if the estimate and the daily noise stay the same.

    A plan that drives riders away from asking flatters the adjusted estimate, even when the effect is too
    small for the test of requests to notice. The lower bound must therefore hold without the adjustment too.
    """
    days, (best, unadjusted) = lifts.days + more, (lifts.best[metric], lifts.unadjusted[metric])
    reach, unadjusted_reach = (
        critical_value(days, one.freedom + more) * max(one.error, 1e-12) * np.sqrt(lifts.days / days)
        for one in (best, unadjusted)
    )
    return np.minimum(best.lift - reach, unadjusted.lift - unadjusted_reach), best.lift + reach
