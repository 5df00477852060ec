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

# A reference price is one that between 0.6% and 99.4% of riders accept. Further out, a curve has no slope
# that could be measured.
MAX_MARGIN = 2.5
_MIN_REFERENCE = 0.01  # in sds of the values; it keeps the log finite where next to nobody would pay


def curves_of(demand: Demand, fare: Floats | None) -> Floats:
    """The curves of a demand whose sds are positive, with today's `fare` as the reference price.

    Without fares, the reference price is the mean value, or the sd if that is larger.
    """
    mean, sd = demand.value_mean, demand.value_sd
    price = np.maximum(mean, sd) if fare is None else fare
    price = np.maximum(np.clip(price, mean - MAX_MARGIN * sd, mean + MAX_MARGIN * sd), _MIN_REFERENCE * sd)
    return np.array([np.log(price), np.log(sd / price), (mean - price) / sd])


def margin_at(curves: Floats, price: Floats) -> Floats:
    """The margin at each price. The last axis of `price` runs over the arcs."""
    return curves[2] + (1 - price * np.exp(-curves[0])) * np.exp(-curves[1])


def margin_gradient(curves: Floats, price: Floats) -> Floats:
    """The derivatives of the margin by the log reference price and by the log spread, stacked first."""
    by_reference = price * np.exp(-curves[0] - curves[1])
    return np.array([by_reference, by_reference - np.exp(-curves[1])])


def scaled(curves: Floats, log_factor: float) -> Floats:
    """The curves with every rider's value multiplied by one factor."""
    return curves + np.array([[log_factor], [0.0], [0.0]])


def hazard(margin: Floats | float) -> Floats:
    """The derivative of log Phi: the share of the accepting riders that is lost for each unit of margin."""
    return np.sqrt(2 / np.pi) / erfcx(-np.asarray(margin) / np.sqrt(2))
