"""How recent days of one type deviate from the long run, arc by arc."""

import numpy as np

from ...arrays import Floats
from ..settings import DayType
from .design import GROUPS, DesignMatrix
from .hierarchy import MixedEffects

_MAX_STEPS = 5  # Every forecast pays for these Newton steps, and only a large change needs them all.
_TOLERANCE = 0.3  # The steps stop when no log variance rises by more than this.
_MAX_STEP = 10.0  # The likelihood is Gaussian, so Newton steps need no real limit.


def day_type_or_fallback(day_type: DayType, weight: Floats) -> DayType:
    """Return the day type whose evidence to use. Weekends stand in until a holiday has been seen.

    `weight` has one row for each day type, which is all 0 if no such day has been seen.
    """
    return DayType.WEEKEND if day_type == DayType.HOLIDAY and not weight[day_type].any() else day_type


def fit_deviation(rows: DesignMatrix, measured: Floats, precision: Floats, size: float) -> MixedEffects:
    """Fit shared and per-arc effects to noisy measurements of the deviation.

    Args:
        rows: The design matrix of the measured arcs.
        measured: Each of those arcs' measured deviation.
        precision: The inverse variance of each measurement.
        size: The initial sd of the effects. It is small, so that only data can produce a large deviation.

    Returns:
        The fitted effects.
    """
    guess = np.full((1, len(GROUPS) + 1), size**2)
    guess[0, GROUPS.index("trend")] /= 10
    fit = MixedEffects.prior(rows.group, guess, len(measured))
    for _ in range(_MAX_STEPS):
        before = np.append(fit.shared.variance, fit.own_variance)
        fit = fit.step(rows, precision * (measured - fit.mode(rows)), precision[None, None], guess, _MAX_STEP)
        if np.log(np.append(fit.shared.variance, fit.own_variance) / before).max() < _TOLERANCE:
            break
    return fit
