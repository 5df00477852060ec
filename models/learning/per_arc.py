"""The paper's posterior (Appendix F): each arc alone, with Gaussian priors on its values' mean and sd."""

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Floats
from ..city.demand import Demand
from .history import History
from .likelihood import SIGN, slope_and_curvature
from .posterior import Posterior

# The prior sds of an arc's mean and sd. These and all prices and values in the fit are in units of the arc's
# prior mean value.
MEAN_ERROR = 0.3
SD_ERROR = 0.12
SMALLEST = 1e-3  # The floor on a mean or an sd.

_BLOCK = 4096  # Arcs are fitted this many at a time, so that the arrays stay in the processor's cache.
_LAST_GAIN = 1e-8  # An arc takes its last Newton step when the predicted gain in log posterior falls to this.
_MAX_STEPS = 200  # This limit is only a guard, since arcs leave the search as they converge.


def per_arc_posterior(prior: Demand, history: History) -> Posterior:
    """Fit each arc alone, by a Laplace approximation with the paper's variances -1/H11 and -1/H22.

    Args:
        prior: The prior's demand, whose means and sds are positive.
        history: All past responses.

    Returns:
        The posterior. An arc's rate is its mean number of requests per observed day.
    """
    scale, count = prior.value_mean, len(prior.rate)
    fit = np.empty((4, count))
    fit[0], fit[1], fit[2], fit[3] = 1.0, prior.value_sd / scale, MEAN_ERROR, SD_ERROR
    for start in range(0, len(history.arc), _BLOCK):
        block = slice(start, start + _BLOCK)
        arcs = history.arc[block]
        price, weight = history.price[..., block] / scale[arcs], history.weight[..., block]
        fit[:, arcs] = _laplace(price, weight, fit[1, arcs])
    mean, sd, mean_error, sd_error = fit * scale
    rate, seen = history.rate(count), np.broadcast_to(history.arc_days > 0, count)
    # An arc that no observed day covers keeps its prior rate, times the others' ratio of observed to prior.
    over_prior = rate.sum() / prior.rate[seen].sum() if prior.rate[seen].any() else 1.0
    rate, days = np.where(seen, rate, over_prior * prior.rate), np.where(seen, history.arc_days, 1.0)
    return Posterior(
        Demand(rate, np.maximum(mean, SMALLEST * scale), sd),
        days=int(history.days),
        rate_error=np.where(seen, np.sqrt((rate + 0.5 / days) / days), rate),
        mean_error=mean_error,
        sd_error=sd_error,
    )


def log_posterior(mean: Floats, sd: Floats, price: Floats, weight: Floats, prior_sd: Floats) -> Floats:
    """Evaluate each arc's log posterior, log L in Appendix F, and its derivatives.

    Args:
        mean, sd: The point at which to evaluate, each of shape (arcs,).
        price, weight: The responses, laid out as in `History`.
        prior_sd: The centre of the prior for `sd`. That for `mean` is 1.

    Returns:
        Shape (6, arcs): the log posterior, its derivatives by the mean and by the sd, and the entries 11, 12
        and 22 of minus its Hessian.
    """
    margin = SIGN * (mean - price) / sd
    slope, curvature = slope_and_curvature(margin)
    slope, curvature = weight * slope, weight * curvature

    def total(terms: Floats) -> Floats:
        return terms.sum(axis=(0, 1))

    by_mean, by_sd = total(SIGN * slope) / sd, -total(slope * margin) / sd
    off_mean, off_sd = (mean - 1) / MEAN_ERROR, (sd - prior_sd) / SD_ERROR
    return np.array(
        [
            total(weight * log_ndtr(margin)) - (off_mean**2 + off_sd**2) / 2,
            by_mean - off_mean / MEAN_ERROR,
            by_sd - off_sd / SD_ERROR,
            total(curvature) / sd**2 + MEAN_ERROR**-2,
            -total(SIGN * curvature * margin) / sd**2 + by_mean / sd,
            total(curvature * margin**2) / sd**2 + 2 * by_sd / sd + SD_ERROR**-2,
        ]
    )


def _laplace(price: Floats, weight: Floats, prior_sd: Floats) -> Floats:
    """Return the mean and sd at the mode, and their standard errors, shape (4, arcs).

    The mode is found by Newton's method. A step that lowers the posterior is halved and tried again.
    """
    mode = np.array([np.ones_like(prior_sd), prior_sd])
    at_mode = log_posterior(mode[0], mode[1], price, weight, prior_sd)
    active, length = np.arange(len(prior_sd)), np.ones_like(prior_sd)
    for _ in range(_MAX_STEPS):
        step = length * _newton_step(mode[1, active], at_mode[:, active])
        going = (step * at_mode[1:3, active]).sum(axis=0) > _LAST_GAIN
        mean, sd = trial = mode[:, active] + step
        at_trial = log_posterior(mean, sd, price[..., active], weight[..., active], prior_sd[active])
        better = at_trial[0] >= at_mode[0, active]
        mode[:, active[better]], at_mode[:, active[better]] = trial[:, better], at_trial[:, better]
        active, length = active[going], np.where(better, 1.0, length / 2)[going]
        if len(active) == 0:
            break
    # Only a mode on the bound of the sd can lack curvature.
    return np.array([*mode, at_mode[3] ** -0.5, np.where(at_mode[5] > 0, at_mode[5], SD_ERROR**-2) ** -0.5])


def _newton_step(sd: Floats, derivatives: Floats) -> Floats:
    """Return a Newton step in the mean and the sd, given the rows of `log_posterior`.

    The sd moves uphill on the profile posterior, by at most a factor of two. The mean then moves to its best
    value for that sd.
    """
    _, by_mean, by_sd, mean_mean, mean_sd, sd_sd = derivatives
    curvature = np.maximum(np.abs(sd_sd - mean_sd**2 / mean_mean), 1.0)
    sd_step = np.clip(
        (by_sd - mean_sd * by_mean / mean_mean) / curvature, np.maximum(-sd / 2, SMALLEST - sd), sd
    )
    return np.array([(by_mean - mean_sd * sd_step) / mean_mean, sd_step])
