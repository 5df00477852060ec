"""The form in which `pooled` holds each arc's demand curve.

Curves are arrays of shape (3, arcs). The rows are the log of a reference price `v`, the log of the spread `s`
(the sd of riders' values over `v`), and the margin `m` at the reference price. A rider accepts the price `p`
with probability Phi(z), where the margin is z = m + (1 - p / v) / s. So Phi(m) is the acceptance at the
reference price, and 1 / s is the slope there. The mean value, v (1 + m s), may be negative.
"""

import numpy as np
from scipy.special import erfcx

from ..arrays import Floats
from ..city.demand import Demand

# The margin at a reference price stays within this, so between 0.6% and 99.4% of riders accept it. Further
# out, a curve has no slope that could be measured.
MAX_MARGIN = 2.5
# The lowest reference price, in sds of the values. It keeps the log finite where almost nobody would pay.
_MIN_REFERENCE = 0.01


def curves_of(demand: Demand, fare: Floats | None) -> Floats:
    """Convert a demand to curves.

    Args:
        demand: A demand whose sds are positive.
        fare: Today's fare on each arc, which becomes the reference price. If it is None, the reference price
            is the mean value, or the sd if that is larger. Either is clipped to respect `MAX_MARGIN`.

    Returns:
        The curves, shape (3, arcs).
    """
    mean, sd = demand.value_mean, demand.value_sd
    price = np.maximum(mean, sd) if fare is None else fare
    price = np.maximum(np.clip(price, mean - MAX_MARGIN * sd, mean + MAX_MARGIN * sd), _MIN_REFERENCE * sd)
    return np.array([np.log(price), np.log(sd / price), (mean - price) / sd])


def margin_at(curves: Floats, price: Floats) -> Floats:
    """Return the margin at each price. The last axis of `price` runs over the arcs."""
    return curves[2] + (1 - price * np.exp(-curves[0])) * np.exp(-curves[1])


def margin_gradient(curves: Floats, price: Floats) -> Floats:
    """Return the margin's derivatives by the log reference price and log spread, shape (2, *price.shape)."""
    by_reference = price * np.exp(-curves[0] - curves[1])
    return np.array([by_reference, by_reference - np.exp(-curves[1])])


def scaled(curves: Floats, log_factor: float) -> Floats:
    """Return the curves with every rider's value multiplied by `exp(log_factor)`."""
    return curves + np.array([[log_factor], [0.0], [0.0]])


def hazard(margin: Floats | float) -> Floats:
    """Return the derivative of log Phi: the share of accepting riders lost per unit fall in the margin."""
    return np.sqrt(2 / np.pi) / erfcx(-np.asarray(margin) / np.sqrt(2))
