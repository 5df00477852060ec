"""A city-wide log level that may wander, jump, have outlying days, and differ by day type.

The level is tracked by a bank of Kalman filters, one for each assumption about how volatile the city is. Each
filter is weighted by how well it has forecast the days so far. A surprising day is first treated mostly as an
outlier, and as a lasting jump if the following days agree with it.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from ...arrays import Floats
from ..settings import DayType

# There is one filter for each combination of four parameters: the sd of the level's daily step, the sd of one
# day's noise, the sd of a day type's offset, and the extra chance of an outlier. In a real autumn, about one
# weekday in eight is a holiday or a storm.
_STEP, _NOISE, _OFFSET, _OUTLIER_CHANCE = np.array(
    list(product((0.0, 0.004, 0.02), (0.0, 0.01, 0.03, 0.1, 0.25), (0.0, 0.04, 0.25), (0.0, 0.12)))
).T
# The prior log odds against the most volatile filters, where a level is expected to be calm. One day that is
# 25% off in a busy city outweighs them.
_VOLATILE_LOG_ODDS = 12.0
_ZERO_LOG_ODDS = 1.5  # A filter gains these prior log odds for each of its four parameters that is 0.
# The correlation between the day types' offsets. Holidays resemble weekends.
_CORRELATION = np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 0.8], [0.0, 0.8, 1.0]])
# The filters' log odds shrink by this factor on each observed day, so that old evidence fades.
_DISCOUNT = 0.98

# The events that a day may bring. Each has a probability, the sd of a lasting jump, and the sd of an outlier.
_CHANCE, _JUMP, _OUTLIER = np.array(
    [(0.972, 0.0, 0.0), (0.005, 0.25, 0.0), (0.02, 0.0, 0.25), (0.0002, 2.0, 0.0), (0.003, 0.0, 2.0)]
).T
_ORDINARY, _OUTLIER_DAY = np.eye(len(_CHANCE))[[0, 2]]
# The log probability of each event under each filter, shape (events, filters).
_LOG_CHANCE = np.log(_CHANCE[:, None] + np.outer(_OUTLIER_DAY - _ORDINARY, _OUTLIER_CHANCE))
# Forecasts ignore outliers on up to this share of days, which is well inside the tenth that a 90% interval
# leaves out.
_RARE = 0.03


@dataclass(frozen=True, eq=False)
class LevelFilter:
    """The bank of filters. Each filter's state is the lasting level and the offsets of the three day types.

    Attributes:
        mean: The mean of each filter's state, shape (filters, 4).
        covariance: Its covariance, shape (filters, 4, 4).
        log_odds: The discounted evidence for each filter, shape (filters,).
    """

    mean: Floats
    covariance: Floats
    log_odds: Floats

    @classmethod
    def prior(cls, level: float, error: float, *, volatile: bool = True) -> Self:
        """Return the filters before any day, for a log `level` with this standard `error`.

        Unless `volatile` is set, the filters for holidays and storms start with almost no weight.
        """
        mean, covariance = np.zeros((len(_STEP), 4)), np.zeros((len(_STEP), 4, 4))
        mean[:, 0], covariance[:, 0, 0] = level, error**2
        covariance[:, 1:, 1:] = _OFFSET[:, None, None] ** 2 / 2 * _CORRELATION
        wild = (_NOISE.max() == _NOISE) | (_OUTLIER_CHANCE > 0)
        return cls(mean, covariance, np.where(wild & (not volatile), -_VOLATILE_LOG_ODDS, 0.0))

    @property
    def lasting_variance(self) -> float:
        """The variance of the level of an ordinary weekday, without that day's own noise."""
        observation = _observation(DayType.WEEKDAY)
        return float(self._weights() @ (self.covariance @ observation @ observation))

    def forecast(self, day_type: DayType, gap: int) -> tuple[float, float]:
        """The mean and variance of a day's level, `gap` days after the last one observed.

        Outliers count only as far as they are expected more often than `_RARE`. Rarer ones would widen every
        interval and still fall outside it.
        """
        observation, weight = _observation(day_type), self._weights()
        mean = self.mean @ observation
        variance = self.covariance @ observation @ observation + gap * _STEP**2 + _NOISE**2
        centre, often = float(weight @ mean), _OUTLIER_CHANCE.max()
        outliers = often * max(weight @ _OUTLIER_CHANCE - _RARE, 0.0) / (often - _RARE)
        return centre, float(
            weight @ (variance + (mean - centre) ** 2) + outliers * (_OUTLIER_DAY @ _OUTLIER**2)
        )

    def observe(
        self, day_type: DayType, gap: int, measured: float, variance: float
    ) -> tuple[Self, float, float]:
        """Update the filters with one day's measurement.

        Args:
            day_type: The day's type.
            gap: The number of days since the last observed one.
            measured: The day's measured log level.
            variance: The variance of that measurement.

        Returns:
            The new filters, and the posterior mean and variance of that day's own level.
        """
        observation = _observation(day_type)
        covariance = np.repeat(self.covariance[None], len(_CHANCE), axis=0)  # (events, filters, 4, 4)
        covariance[..., 0, 0] += gap * _STEP**2 + _JUMP[:, None] ** 2
        with_day = covariance @ observation
        total = with_day @ observation + _NOISE**2 + _OUTLIER[:, None] ** 2 + variance
        innovation = measured - self.mean @ observation
        fit = _LOG_CHANCE - (np.log(total) + innovation**2 / total) / 2
        gain = with_day / total[..., None]
        means = self.mean + gain * innovation[:, None]
        covariance -= gain[..., :, None] * with_day[..., None, :]

        # The events are merged into one Gaussian per filter, with the same mean and covariance.
        event = softmax(fit, axis=0)
        mean = np.einsum("ef,efi->fi", event, means)
        apart = means - mean
        covariance = np.einsum("ef,efij->fij", event, covariance + apart[..., :, None] * apart[..., None, :])
        log_odds = _DISCOUNT * self.log_odds + logsumexp(fit, axis=0)
        after = type(self)(mean, covariance, log_odds - log_odds.max())
        chance, today = event * after._weights(), measured - innovation * variance / total
        centre = float((chance * today).sum())
        day_variance = float((chance * (variance * (1 - variance / total) + (today - centre) ** 2)).sum())
        return after, centre, day_variance

    def shifted(self, change: float) -> Self:
        """Return the filters with a known `change` added to the level."""
        return replace(self, mean=self.mean + change * np.eye(4)[0])

    def _weights(self) -> Floats:
        """Return the posterior probability of each filter."""
        zeros = (np.array([_STEP, _NOISE, _OFFSET, _OUTLIER_CHANCE]) == 0).sum(axis=0)
        return softmax(self.log_odds + _ZERO_LOG_ODDS * zeros)


def _observation(day_type: DayType) -> Floats:
    """Return the vector that maps a filter's state to the level on a day of this type."""
    observation = np.zeros(4)
    observation[[0, 1 + day_type]] = 1.0
    return observation
