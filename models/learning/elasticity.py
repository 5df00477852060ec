"""The whole city's elasticity, from the demand on its arcs."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, softmax

from ..arrays import Floats, Ints, dot
from ..city.demand import Demand
from ..city.network import City
from .curves import hazard
from .history import History
from .posterior import Z90, Elasticity, Posterior

# The sd of the log elasticity for each unit of log price between the quotes and today's fares. Gaussian,
# logit and log-normal curves that agree at one price part by about this much.
SHAPE_ERROR = 0.4
_SAMPLED_ARCS = 20_000  # enough for a city's mean to about half a percent, however large the city is
_MAX_LOG_ERROR = 3.0  # keeps the interval finite where nothing is known
_SMALLEST = 1e-6  # the elasticity where every rider accepts by a wide margin; its log must be finite


def representative_arcs(weight: Floats) -> tuple[Ints, Floats]:
    """The places and weights of some arcs that stand for all of them. A small city keeps every arc."""
    if len(weight) <= _SAMPLED_ARCS or not weight.any():
        return np.arange(len(weight)), weight + 1e-100
    total = np.cumsum(weight)
    places = np.searchsorted(total, (np.arange(_SAMPLED_ARCS) + 0.5) / _SAMPLED_ARCS * total[-1])
    return places, np.ones(_SAMPLED_ARCS)


def mean_elasticity(margin: Floats, slope: Floats, requests: Floats) -> tuple[float, Floats]:
    """The elasticity of the arcs together, and the gradient of its log.

    Args:
        margin: Per arc, at the price at which the elasticity is taken.
        slope: Per arc, that price over the sd of riders' values.
        requests: Per arc, in any unit.

    Returns:
        The elasticity, and the derivatives of its log by each arc's margin and log slope, as (2, arcs).
    """
    share, lost = softmax(np.log(requests) + log_ndtr(margin)), hazard(margin)
    elasticity = max(dot(share, slope * lost), _SMALLEST)
    part = share * slope * lost / elasticity
    return elasticity, np.array([-part * margin - share * lost, part])


def with_interval(estimate: float, log_variance: float) -> Elasticity:
    """An elasticity whose log is Gaussian with this variance."""
    factor = float(np.exp(Z90 * min(np.sqrt(log_variance), _MAX_LOG_ERROR)))
    return Elasticity(estimate, estimate / factor, estimate * factor)


def elasticity_at(demand: Demand, price: Floats, requests: Floats) -> tuple[float, Floats]:
    """`mean_elasticity` for a demand whose sds are positive, at one price for each arc."""
    return mean_elasticity((demand.value_mean - price) / demand.value_sd, price / demand.value_sd, requests)


def with_per_arc_elasticity(city: City, posterior: Posterior, history: History) -> Posterior:
    """A posterior in which the arcs are independent, with the city's elasticity added."""
    if not city.arc_count:
        return posterior
    if city.fare is None and len(history.arc):
        places, requests = representative_arcs(history.requests)
        arcs, price = history.arc[places], history.mean_price[places]
    else:
        arcs, requests = representative_arcs(posterior.demand.rate)
        price = (posterior.demand.value_mean if city.fare is None else city.fare)[arcs]
    some = posterior.take(arcs)
    estimate, (by_margin, by_slope) = elasticity_at(some.demand, price, requests)
    margin = (some.demand.value_mean - price) / some.demand.value_sd
    errors = np.array([by_margin * some.mean_error, (by_margin * margin + by_slope) * some.sd_error])
    # An arc that was drawn several times has the same error each time.
    by_arc = np.add.reduceat(errors / some.demand.value_sd, np.unique(arcs, return_index=True)[1], axis=1)
    elasticity = with_interval(estimate, float((by_arc**2).sum()))
    return replace(posterior, elasticity=replace(elasticity, trusted_quotes=round(history.requests.sum())))
