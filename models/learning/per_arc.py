"""The paper's posterior (Appendix F): each arc alone, with Gaussian priors on its values' mean and sd."""

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Floats
from ..city.demand import Demand
from .history import History
from .likelihood import SIGN, slope_and_curvature
from .posterior import Posterior

# In units of the arc's prior mean value, as is everything below.
MEAN_ERROR = 0.3
SD_ERROR = 0.12
SMALLEST = 1e-3  # of a mean or an sd

_BLOCK = 4096  # arcs at a time, so that Newton's arrays stay in the processor's cache
_LAST_GAIN = 1e-8  # in log posterior; one more step is taken after it
_MAX_STEPS = 200  # only a guard: arcs leave the search as they converge


def per_arc_posterior(prior: Demand, history: History) -> Posterior:
    """Laplace at the mode, with the paper's variances -1/H11 and -1/H22, and rates as daily averages."""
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
    # An arc that has not existed on any observed day keeps its prior, scaled as the others' proved to be.
    surprise = rate.sum() / prior.rate[seen].sum() if prior.rate[seen].any() else 1.0
    rate, days = np.where(seen, rate, surprise * prior.rate), np.where(seen, history.arc_days, 1.0)
    return Posterior(
        Demand(rate, np.maximum(mean, SMALLEST * scale), sd),
        days=int(history.days),
        rate_error=np.where(seen, np.sqrt((rate + 0.5 / days) / days), rate),
        mean_error=mean_error,
        sd_error=sd_error,
    )


def log_posterior(mean: Floats, sd: Floats, price: Floats, weight: Floats, prior_sd: Floats) -> Floats:
    """Rows: log L of Appendix F, its gradient in mean and sd, and minus its Hessian (11, 12, 22)."""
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
    """Rows: the mode's mean and sd, and their errors. Newton's method, halving any step that loses."""
    mode = np.array([np.ones_like(prior_sd), prior_sd])
    at_mode = log_posterior(mode[0], mode[1], price, weight, prior_sd)
    left, length = np.arange(len(prior_sd)), np.ones_like(prior_sd)
    for _ in range(_MAX_STEPS):
        step = length * _newton_step(mode[1, left], at_mode[:, left])
        going = (step * at_mode[1:3, left]).sum(axis=0) > _LAST_GAIN
        mean, sd = trial = mode[:, left] + step
        at_trial = log_posterior(mean, sd, price[..., left], weight[..., left], prior_sd[left])
        better = at_trial[0] >= at_mode[0, left]
        mode[:, left[better]], at_mode[:, left[better]] = trial[:, better], at_trial[:, better]
        left, length = left[going], np.where(better, 1.0, length / 2)[going]
        if len(left) == 0:
            break
    # Only a mode on the bound of the sd can lack curvature.
    return np.array([*mode, at_mode[3] ** -0.5, np.where(at_mode[5] > 0, at_mode[5], SD_ERROR**-2) ** -0.5])


def _newton_step(sd: Floats, derivatives: Floats) -> Floats:
    """The best mean for each sd is followed; the sd moves uphill, by at most a factor of two."""
    _, by_mean, by_sd, mean_mean, mean_sd, sd_sd = derivatives
    curvature = np.maximum(np.abs(sd_sd - mean_sd**2 / mean_mean), 1.0)
    sd_step = np.clip(
        (by_sd - mean_sd * by_mean / mean_mean) / curvature, np.maximum(-sd / 2, SMALLEST - sd), sd
    )
    return np.array([(by_mean - mean_sd * sd_step) / mean_mean, sd_step])
