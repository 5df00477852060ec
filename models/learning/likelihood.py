"""The likelihood of responses in an arc's log reference price and log spread. `curves.py` defines both."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..city.responses import Responses
from .curves import hazard, margin_gradient, scaled
from .history import History

SIGN = np.array([1.0, -1.0])[:, None, None]  # of the margin, for accepted and for declined prices

_BLOCK = 4096  # arcs at a time, so that the arrays stay in the processor's cache
_MAX_STEPS = 25  # a guard; so many whole steps cover a factor of over 1,000
_MAX_STEP = 0.3  # in the log level, since curvature vanishes in the tails and Newton would overshoot
_MAX_INFORMATION = 1e9  # of one arc; accepts at absurd prices would overflow it
_OUTLIER_SDS = 5.0  # above the mean value, where under one true rider in a million accepts
_UNINFORMATIVE_SDS = 4.0  # from the mean value, where one answer in 30,000 goes the other way
_MAX_OUTLIER_SHARE = 0.01  # of the quotes; more than that are no typos


def derivatives(mode: Floats, price: Floats, weight: Floats | Ints) -> tuple[Floats, Floats]:
    """The gradient of each arc's log likelihood, and the Gauss-Newton curvature, which is never negative."""
    count = mode.shape[1]
    score, information = np.empty((2, count)), np.empty((2, 2, count))
    for start in range(0, count, _BLOCK):
        arcs = slice(start, start + _BLOCK)
        along = margin_gradient(mode[:, arcs], price[..., arcs])
        slope, curvature = slope_and_curvature(SIGN * (mode[2, arcs] - along[1]))
        score[:, arcs] = np.einsum("iakn,akn->in", along, SIGN * slope * weight[..., arcs])
        information[..., arcs] = np.einsum("iakn,jakn->ijn", along * (curvature * weight[..., arcs]), along)
    # Past this, the prior would be lost in rounding. Scaling both leaves Newton's step as it is.
    excess = np.maximum((information[0, 0] + information[1, 1]) / _MAX_INFORMATION, 1.0)
    return score / excess, information / excess


def answers(responses: Responses) -> Ints:
    """Accepts and declines, shaped like the weights of a `History` with one node."""
    return np.array([responses.accepts, responses.requests - responses.accepts])[:, None]


def widening_of(gradient: Floats, covariance: Floats) -> Floats:
    """The factor by which the error of a curve flattens the forecast of a margin with this gradient."""
    return np.sqrt(1 + np.einsum("in,ijn,jn->n", gradient, covariance, gradient))


def measure_level(mode: Floats, covariance: Floats, today: Responses) -> tuple[float, Floats]:
    """The log of the factor on all values that best explains a day, and its curvature with each quantity."""
    mode, counts = mode[:, today.arc], answers(today)
    widening = widening_of(margin_gradient(mode, today.price), covariance[..., today.arc])
    level = 0.0
    for _ in range(_MAX_STEPS):
        along = margin_gradient(scaled(mode, level), today.price) / widening
        slope, curvature = slope_and_curvature(SIGN * (mode[2] / widening - along[1]))
        # A prior of sd 1 keeps the level finite on a day when all accept, or none.
        information = along @ ((counts * curvature).sum(axis=(0, 1)) * along[0]) + [1.0, 0.0]
        change = ((counts * SIGN * slope * along[0]).sum() - level) / information[0]
        level += float(np.clip(change, -_MAX_STEP, _MAX_STEP))
        if abs(change) < 1e-3:
            break
    return level, information


def clip_outliers(mode: Floats, covariance: Floats, today: Responses) -> Responses:
    """The day with any absurdly high accepted price lowered: whoever accepts it accepts less, too.

    One mistyped price would otherwise outweigh thousands of responses. Where such prices are not rare,
    it is the forecast that is wrong, and they stay. Rows may no longer be sorted.
    """
    mean, sd = _predicted_values(mode, covariance, today.arc)
    highest = np.maximum(mean, 0.0) + _OUTLIER_SDS * sd
    moved = np.where(today.price > highest, today.accepts, 0)
    if not 0 < moved.sum() <= max(_MAX_OUTLIER_SHARE * today.requests.sum(), 1):
        return today
    rows = np.flatnonzero(moved)
    return Responses(
        np.append(today.arc, today.arc[rows]),
        np.append(today.price, highest[rows]),
        np.append(today.requests - moved, moved[rows]),
        np.append(today.accepts - moved, moved[rows]),
    )


def drop_uninformative(mode: Floats, covariance: Floats, history: History) -> History:
    """The history less its answers that could not have gone otherwise, such as declines of a huge price.

    They add nothing to the likelihood, and would draw the quadrature away from the prices that do.
    """
    mean, sd = _predicted_values(mode, covariance, history.arc)
    return replace(history, weight=history.weight * (SIGN * (mean - history.price) < _UNINFORMATIVE_SDS * sd))


def _predicted_values(mode: Floats, covariance: Floats, arcs: Ints) -> tuple[Floats, Floats]:
    """The mean and sd of a rider's value on these arcs. The sd includes the error of the reference price."""
    reference, spread = np.exp(mode[:2, arcs])
    return reference * (1 + mode[2, arcs] * spread), reference * np.sqrt(spread**2 + covariance[0, 0, arcs])


def slope_and_curvature(margin: Floats) -> tuple[Floats, Floats]:
    """The first derivative of log Phi, and minus the second. Both stay finite far into the tails."""
    slope = hazard(margin)
    return slope, np.clip(slope * (slope + margin), 0.0, 1.0)
