"""How recent days of one type deviate from the long run, arc by arc."""

import numpy as np

from ...arrays import Floats
from ..settings import DayType
from .design import GROUPS, DesignMatrix
from .hierarchy import MixedEffects

_MAX_STEPS = 5  # every forecast pays for them, and only a large change needs them all
_TOLERANCE = 0.3  # the largest rise of a log variance at which the steps stop
_MAX_STEP = 10.0  # the likelihood is Gaussian, so whole steps are safe


def day_type_or_fallback(day_type: DayType, weight: Floats) -> DayType:
    """The day type to go by, given each type's evidence: weekends, until a holiday has been seen."""
    return DayType.WEEKEND if day_type == DayType.HOLIDAY and not weight[day_type].any() else day_type


def fit_deviation(rows: DesignMatrix, measured: Floats, precision: Floats, size: float) -> MixedEffects:
    """The fit of the deviation, from noisy measurements of it on some arcs.

    `size` is the first guess at the sd of each effect. It is small, and only data make it larger.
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
