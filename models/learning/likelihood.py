"""The likelihood of responses in an arc's log mean and log spread (the sd over the mean)."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..responses import Responses
from .history import History
from .probit import SIGN, slope_and_bend

_BLOCK = 4096  # arcs at a time, so that the arrays stay in the processor's cache
_STEPS = 25
_REACH = 0.3
_MOST_INFORMATION = 1e9
_FREAK = 5.0  # sds
_FOREGONE = 4.0  # sds
_RARE = 0.01


def derivatives(mode: Floats, price: Floats, weight: Floats | Ints) -> tuple[Floats, Floats]:
    """The gradient of each arc's log likelihood, and the Gauss-Newton curvature, which is never negative."""
    count = mode.shape[1]
    score, information = np.empty((2, count)), np.empty((2, 2, count))
    for start in range(0, count, _BLOCK):
        arcs = slice(start, start + _BLOCK)
        along = _margin_gradient(mode[:, arcs], price[..., arcs])
        slope, bend = slope_and_bend(-SIGN * along[1])
        score[:, arcs] = np.einsum("iakn,akn->in", along, SIGN * slope * weight[..., arcs])
        information[..., arcs] = np.einsum("iakn,jakn->ijn", along * (bend * weight[..., arcs]), along)
    # Past this, the prior would be lost in rounding. Scaling both leaves Newton's step as it is.
    excess = np.maximum((information[0, 0] + information[1, 1]) / _MOST_INFORMATION, 1.0)
    return score / excess, information / excess


def answers(responses: Responses) -> Ints:
    """Accepts and declines, shaped like the weights of a `History` with one node."""
    return np.array([responses.accepts, responses.requests - responses.accepts])[:, None]


def measure_level(mode: Floats, covariance: Floats, today: Responses) -> tuple[float, Floats]:
    """The log of the factor on all values that best explains a day, and its curvature with each quantity."""
    mode, counts = mode[:, today.arc], answers(today)
    along = _margin_gradient(mode, today.price)
    blur = np.sqrt(1 + np.einsum("in,ijn,jn->n", along, covariance[..., today.arc], along))
    level = 0.0
    for _ in range(_STEPS):
        along = _margin_gradient(mode + np.array([[level], [0.0]]), today.price) / blur
        slope, bend = slope_and_bend(-SIGN * along[1])
        # A prior of sd 1 keeps the level finite on a day when all accept, or none.
        information = along @ ((counts * bend).sum(axis=(0, 1)) * along[0]) + [1.0, 0.0]
        change = ((counts * SIGN * slope * along[0]).sum() - level) / information[0]
        level += float(np.clip(change, -_REACH, _REACH))
        if abs(change) < 1e-3:
            break
    return level, information


def without_freaks(mode: Floats, covariance: Floats, today: Responses) -> Responses:
    """The day with any absurdly high accepted price lowered: whoever accepts it accepts less, too.

    One mistyped price would otherwise outweigh thousands of responses. Where such prices are not rare,
    it is the forecast that is wrong, and they stay. Rows may no longer be sorted.
    """
    mean, spread = np.exp(mode[:, today.arc])
    highest = mean * (1 + _FREAK * np.sqrt(spread**2 + covariance[0, 0, today.arc]))
    moved = np.where(today.price > highest, today.accepts, 0)
    if not 0 < moved.sum() <= max(_RARE * today.requests.sum(), 1):
        return today
    rows = np.flatnonzero(moved)
    return Responses(
        np.append(today.arc, today.arc[rows]),
        np.append(today.price, highest[rows]),
        np.append(today.requests - moved, moved[rows]),
        np.append(today.accepts - moved, moved[rows]),
    )


def without_foregone(mode: Floats, covariance: Floats, history: History) -> History:
    """The history less its answers that could not have gone otherwise, such as declines of a huge price.

    They add nothing to the likelihood, and would draw the quadrature away from the prices that do.
    """
    mean, spread = np.exp(mode[:, history.arc])
    reach = _FOREGONE * np.sqrt(spread**2 + covariance[0, 0, history.arc])
    return replace(history, weight=history.weight * (SIGN * (1 - history.price / mean) < reach))


def _margin_gradient(mode: Floats, price: Floats) -> Floats:
    """Of (mean - price) / sd, in the log mean and the log spread. The second is minus the margin itself."""
    by_mean = price * np.exp(-mode[0] - mode[1])
    return np.array([by_mean, by_mean - np.exp(-mode[1])])
