"""The whole city's elasticity, from the demand on its arcs."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr, softmax

from ..arrays import Floats, Ints, dot
from ..city.demand import Demand
from ..city.network import City
from .curves import hazard
from .history import History
from .posterior import Z90, Elasticity, Posterior

# The sd of the log elasticity for each unit of log price between the quotes and today's fares. Gaussian,
# logit and log-normal curves that agree at one price differ by about this much.
SHAPE_ERROR = 0.4
# This many arcs give a city's mean to about half a percent, however large the city is.
_SAMPLED_ARCS = 20_000
_MAX_LOG_ERROR = 3.0  # This cap keeps the interval finite where nothing is known.
_MIN_ELASTICITY = 1e-6  # A floor on the elasticity, which keeps its log finite where every rider accepts.


def representative_arcs(weight: Floats) -> tuple[Ints, Floats]:
    """Choose a weighted sample of arcs for computing city-wide means. A small city keeps every arc.

    Args:
        weight: Each arc's weight, such as its requests.

    Returns:
        Sorted indices into `weight`, which may repeat, and the weight of each in the sample.
    """
    if len(weight) <= _SAMPLED_ARCS or not weight.any():
        return np.arange(len(weight)), weight + 1e-100
    total = np.cumsum(weight)
    places = np.searchsorted(total, (np.arange(_SAMPLED_ARCS) + 0.5) / _SAMPLED_ARCS * total[-1])
    return places, np.ones(_SAMPLED_ARCS)


def mean_elasticity(margin: Floats, slope: Floats, requests: Floats) -> tuple[float, Floats]:
    """Return the elasticity of the arcs together, and the gradient of its log.

    Args:
        margin: Each arc's margin at the price at which the elasticity is taken.
        slope: That price divided by the sd of riders' values, for each arc.
        requests: Each arc's requests, in any unit.

    Returns:
        The elasticity, and the derivatives of its log by each arc's margin and log slope, shape (2, arcs).
    """
    share, lost = softmax(np.log(requests) + log_ndtr(margin)), hazard(margin)
    elasticity = max(dot(share, slope * lost), _MIN_ELASTICITY)
    part = share * slope * lost / elasticity
    return elasticity, np.array([-part * margin - share * lost, part])


def log_normal_elasticity(margin: Floats, slope: Floats, requests: Floats, multiple: float) -> float:
    """Return the elasticity if riders' values are log-normal, and only look Gaussian at another price.

    The two curves have the same acceptance and slope at `multiple` times the price at which the elasticity is
    taken. The other arguments are those of `mean_elasticity`, and describe the Gaussian curve.
    """
    margin_there, per_log_price = margin - slope * (multiple - 1), slope * multiple
    return mean_elasticity(margin_there + per_log_price * np.log(multiple), per_log_price, requests)[0]


def with_interval(estimate: float, log_variance: float, other: float | None = None) -> Elasticity:
    """Return the `estimate` with the 90% interval of a log-normal error whose log has this variance.

    `other` is an estimate under another shape of the demand curve, which fits the data equally well. The
    interval then holds for both shapes and any between them, by the method of Imbens and Manski (2004).
    """
    error, gap = min(np.sqrt(log_variance), _MAX_LOG_ERROR), np.log((other or estimate) / estimate)
    gap, score = np.clip(gap, -_MAX_LOG_ERROR, _MAX_LOG_ERROR), Z90
    if abs(gap) > 1e-6 * error > 0:  # Where the shapes are far apart, each can be missed on one side only.
        score = brentq(lambda score: ndtr(score + abs(gap) / error) - ndtr(-score) - 0.9, 1.0, 2.0)
    low, high = estimate * np.exp([min(gap, 0.0) - score * error, max(gap, 0.0) + score * error])
    return Elasticity(estimate, float(low), float(high))


def elasticity_at(demand: Demand, price: Floats, requests: Floats) -> tuple[float, Floats]:
    """Return `mean_elasticity` for a demand whose sds are positive, at one price for each arc."""
    return mean_elasticity((demand.value_mean - price) / demand.value_sd, price / demand.value_sd, requests)


def with_per_arc_elasticity(city: City, posterior: Posterior, history: History) -> Posterior:
    """Return the `posterior` with the city's elasticity added, taking the arcs' errors as independent.

    The elasticity is taken at today's fares. Without fares it is taken at the mean prices in `history`, or at
    the mean values before any quote.
    """
    if not city.arc_count:
        return posterior
    if city.fare is None and len(history.arc):
        places, requests = representative_arcs(history.requests)
        arcs, price = history.arc[places], history.mean_price[places]
    else:
        arcs, requests = representative_arcs(posterior.demand.rate)
        price = (posterior.demand.value_mean if city.fare is None else city.fare)[arcs]
    sample = posterior.take(arcs)
    estimate, (by_margin, by_slope) = elasticity_at(sample.demand, price, requests)
    margin = (sample.demand.value_mean - price) / sample.demand.value_sd
    errors = np.array([by_margin * sample.mean_error, (by_margin * margin + by_slope) * sample.sd_error])
    # An arc that was drawn several times has the same error each time.
    by_arc = np.add.reduceat(errors / sample.demand.value_sd, np.unique(arcs, return_index=True)[1], axis=1)
    elasticity = with_interval(estimate, float((by_arc**2).sum()))
    return replace(posterior, elasticity=replace(elasticity, trusted_quotes=round(history.requests.sum())))
