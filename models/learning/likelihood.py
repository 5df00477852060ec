"""The likelihood of responses in an arc's log reference price and log spread. `curves.py` defines both.

Throughout, `mode` holds curves of shape (3, arcs), and `covariance` is that of their first two rows, with
shape (2, 2, arcs).
"""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..city.responses import Responses
from .curves import hazard, margin_gradient, scaled
from .history import History

# The sign of the margin in the likelihood of an accept and of a decline, shaped to match `History.price`.
SIGN = np.array([1.0, -1.0])[:, None, None]

_BLOCK = 4096  # Arcs are processed this many at a time, so that the arrays stay in the processor's cache.
_MAX_STEPS = 25  # This limit is only a guard: so many steps can move the level by a factor of over 1,000.
# The largest Newton step in the log level. Curvature vanishes in the tails, so full steps would overshoot.
_MAX_STEP = 0.3
# A cap on one arc's curvature, which accepts at absurd prices would otherwise overflow.
_MAX_INFORMATION = 1e9
# An accepted price this many sds above the mean value is an outlier. Under one rider in a million would
# accept it.
_OUTLIER_SDS = 5.0
_UNINFORMATIVE_SDS = 4.0  # This many sds from the mean value, only one answer in 30,000 goes the other way.
_MAX_OUTLIER_SHARE = 0.01  # If outliers exceed this share of the quotes, they are not typing errors.


def derivatives(mode: Floats, price: Floats, weight: Floats | Ints) -> tuple[Floats, Floats]:
    """Return the gradient and the Gauss-Newton curvature of each arc's log likelihood.

    Args:
        mode: The curves at which to differentiate.
        price: The accepted and declined prices, shape (2, nodes, arcs), or broadcastable to it.
        weight: The number of responses at each price, shape (2, nodes, arcs).

    Returns:
        The gradient, shape (2, arcs), and the positive semidefinite curvature, shape (2, 2, arcs).
    """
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
    """Return the accepts and declines, shape (2, 1, rows), like the weights of a `History` with one node."""
    return np.array([responses.accepts, responses.requests - responses.accepts])[:, None]


def widening_of(gradient: Floats, covariance: Floats) -> Floats:
    """Return the factor by which a curve's uncertainty flattens its forecast: sqrt(1 + variance of margin).

    `gradient` is the result of `margin_gradient`, shape (2, arcs).
    """
    return np.sqrt(1 + np.einsum("in,ijn,jn->n", gradient, covariance, gradient))


def measure_level(mode: Floats, covariance: Floats, today: Responses) -> tuple[float, Floats]:
    """Estimate the one factor on all riders' values that best explains a day's answers.

    Returns:
        The log of the factor, and an array of two curvatures of the log posterior: that in the log factor,
        and the cross term between it and the log spread.
    """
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
    """Return the day with any absurdly high accepted price lowered to `_OUTLIER_SDS` above the mean value.

    A rider who accepted the high price would accept the lower one too, and one mistyped price would otherwise
    outweigh thousands of responses. If such prices are not rare, the forecast is wrong, and they are kept.
    The result's rows may no longer be sorted.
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
    """Return the history without answers that were all but certain, such as declines of a huge price.

    They add nothing to the likelihood, and would draw the quadrature away from the prices that do.
    """
    mean, sd = _predicted_values(mode, covariance, history.arc)
    return replace(history, weight=history.weight * (SIGN * (mean - history.price) < _UNINFORMATIVE_SDS * sd))


def _predicted_values(mode: Floats, covariance: Floats, arcs: Ints) -> tuple[Floats, Floats]:
    """The mean and sd of a rider's value on these arcs. The sd includes the error of the reference price."""
    reference, spread = np.exp(mode[:2, arcs])
    return reference * (1 + mode[2, arcs] * spread), reference * np.sqrt(spread**2 + covariance[0, 0, arcs])


def slope_and_curvature(margin: Floats) -> tuple[Floats, Floats]:
    """Return the first derivative of log Phi, and minus the second. Both stay finite far into the tails."""
    slope = hazard(margin)
    return slope, np.clip(slope * (slope + margin), 0.0, 1.0)
