"""The best price for a number of drivers under Gaussian-Poisson demand (Theorem 5)."""

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, pdtrc

from ...arrays import Floats, Ints
from ...errors import SolveError

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_BLOCK = 16_384  # arcs at a time, so that Newton's arrays stay in the processor's cache
_LAST_STEP = 1e-4  # in sds; the price is then right to about its square, and the income to the fourth power
_SHARP = 1e-9  # a relative sd below which rounding would blur the price


def best_price(drivers: Ints, rate: Floats, mean: Floats, sd: Floats) -> Floats:
    """The price that maximises `price * Theta(drivers, rate * acceptance(price))`.

    At rate 0 it is the limit for rare riders: the price that maximises `price * acceptance(price)`.
    """
    price = np.maximum(np.where(sd > 0, mean * (1 - 10 * _SHARP), mean), 0.0)
    spread = np.flatnonzero(sd > _SHARP * np.abs(mean))
    for start in range(0, len(spread), _BLOCK):
        block = spread[start : start + _BLOCK]
        markup = _best_markup(drivers[block], rate[block], mean[block] / sd[block])
        price[block] = mean[block] + sd[block] * markup
    return price


def _best_markup(drivers: Ints, rate: Floats, mean: Floats) -> Floats:
    """The best `(price - mean) / sd`, for means given in sds: Newton's method, kept inside a bracket."""
    low = np.maximum(-mean, -30.0)
    high = np.maximum(low, 0.0) + 7.5
    markup = np.clip(_first_guess(drivers, rate, mean), low + 1e-3, high - 1e-3)
    best = np.empty_like(markup)
    left = np.arange(len(markup))
    for _ in range(200):
        excess, slope = _log_elasticity(markup, drivers, rate, mean)
        low, high = np.where(excess > 0, low, markup), np.where(excess > 0, markup, high)
        step = excess / slope
        newton = markup - step
        inside = (newton >= low) & (newton <= high)
        markup = np.where(inside, newton, (low + high) / 2)
        best[left] = markup
        going = np.flatnonzero(~(inside & (np.abs(step) < _LAST_STEP)) & (high - low > 1e-12))
        if len(going) == 0:
            return best
        left, markup, low, high = left[going], markup[going], low[going], high[going]
        drivers, rate, mean = drivers[going], rate[going], mean[going]
    raise SolveError("The search for the best price did not converge.")


def _first_guess(drivers: Ints, rate: Floats, mean: Floats) -> Floats:
    """Guess the markup: roughly the best for a rate near 0, or higher if more would accept than get a car."""
    rare = 0.75 - 0.78 * np.log1p(np.maximum(mean, 0.0))
    crowded = np.flatnonzero(rate > drivers)
    thinned = -ndtri(drivers[crowded] / rate[crowded])
    rare[crowded] = np.maximum(rare[crowded], thinned)
    return rare


def _log_elasticity(markup: Floats, drivers: Ints, rate: Floats, mean: Floats) -> tuple[Floats, Floats]:
    """The log of the price elasticity of riders served, and its derivative in the markup.

    It rises with the price, so income has one peak, where it is 0.
    """
    price = mean + markup
    share = ndtr(-markup)
    accepts = np.maximum(rate * share, 1e-100)
    with np.errstate(all="ignore"):  # far from the peak terms underflow; the bracket takes over there
        hazard = np.exp(-0.5 * markup**2 - _LOG_ROOT_TWO_PI) / share
        if drivers.max() == 1:
            spare = last = np.exp(-accepts)
            served = -np.expm1(-accepts)
        else:
            full = pdtrc(drivers - 1, accepts)
            spare = 1 - full  # the chance that one more rider would find a car
            last = np.exp((drivers - 1) * np.log(accepts) - accepts - gammaln(drivers))
            served = accepts * (spare - last) + drivers * full
        passed_on = accepts * spare / served
        slope = 1 / price - markup + hazard * (accepts * last / spare + passed_on)
        excess = np.log(price * hazard * passed_on)
        return excess, np.where(np.isfinite(excess) & (slope > 0), slope, np.nan)
