"""How likely a day's answers are under a forecast, with and without an overnight change in riders' values."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp, ndtr

from ...city.responses import Responses
from ..posterior import Posterior

# The grid for integrating over the day's level of values, in standard deviations.
_SCORES = np.linspace(-3.0, 3.0, 25)
# The sd of the log of all values on an ordinary day, in addition to the forecast's own error.
_DAILY_SD = 0.01
# The chance that values change overnight, through a weekend or storm that the forecast does not expect, or
# for good.
_CHANGE_CHANCE = 0.04
# Every answer gets at least this probability, so that one odd rider cannot decide a day.
_LEAST_CHANCE = 0.003


class Likelihood(NamedTuple):
    """The log likelihood of a day's answers under two hypotheses.

    Attributes:
        steady: Riders' values are as forecast.
        changed: All values have changed by one unknown factor.
    """

    steady: float
    changed: float

    @property
    def either(self) -> float:
        """The log likelihood of the mixture of the two hypotheses."""
        return float(logsumexp(self, b=[1 - _CHANGE_CHANCE, _CHANGE_CHANCE]))


def likelihood(forecast: Posterior, day: Responses, change_sd: float) -> Likelihood:
    """Return the log likelihood of the day's accepts and declines under the forecast.

    A change multiplies all riders' values by one factor, whose log has the sd `change_sd`.
    """
    mean, sd = forecast.demand.value_mean[day.arc], forecast.demand.value_sd[day.arc]
    sd = np.maximum(sd, 1e-3 * np.abs(mean) + 1e-12)
    (margin, error), (_, at_mean) = (forecast.margin(day.arc, price) for price in (day.price, mean))
    common_variance = (mean / sd * forecast.common_mean_error) ** 2
    own_variance, arc_variance = np.maximum(np.square([error, at_mean]) - common_variance, 0.0)
    # An arc's answers share its error, so many of them count for less than their number. The weight leaves
    # the price out, or two readings of one day's prices could not be compared.
    weight = 1 / (1 + (day.requests - 1) * 2 / np.pi * arc_variance / (1 + arc_variance))

    def over_levels(level_sd: float) -> float:
        share = ndtr(
            (margin - day.price / sd * np.expm1(-level_sd * _SCORES[:, None])) / np.sqrt(1 + own_variance)
        )
        given = sum(
            (weight * count * np.log(np.maximum(chance, _LEAST_CHANCE))).sum(axis=1)
            for count, chance in ((day.accepts, share), (day.requests - day.accepts, 1 - share))
        )
        return float(logsumexp(log_softmax(-(_SCORES**2) / 2) + given))

    steady_sd = np.hypot(forecast.common_mean_error, _DAILY_SD)
    return Likelihood(over_levels(steady_sd), over_levels(np.hypot(steady_sd, change_sd)))
