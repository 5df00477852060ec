"""The distributions of the most that simulated riders would pay."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Self

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from ..arrays import Floats, Ints
from ..city.demand import Demand, acceptance

# The trapezoidal rule for a standard normal variable. Its error is below 1e-4 even where values spread only
# a tenth as much as the factor that it averages over, which Gauss-Hermite nodes would not resolve.
_SCORES = np.linspace(-5.0, 5.0, 81)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_TINY = 1e-100  # keeps the logarithm of a price or value of 0 finite


class Law(StrEnum):
    GAUSSIAN = "Gaussian"
    LOGIT = "logit"
    LOG_NORMAL = "log-normal"


@dataclass(frozen=True, eq=False)
class Values:
    """What riders would pay for a trip of their arc's mean length, in mean weather.

    Attributes:
        law: The family of the distribution.
        median: Per arc, the price that half of the riders accept.
        scale: Per arc, the Gaussian sd, the logistic scale, or the sd of the log of log-normal values. Where
            it is 0, all riders have the median as their value.
    """

    law: Law
    median: Floats
    scale: Floats

    @classmethod
    def calibrated(cls, law: Law, fare: Floats, share: float, elasticity: float) -> Self:
        """Values at which this `share` accept each arc's `fare`, and 1% more loses `elasticity`% of them."""
        if law is Law.LOGIT:
            score, scale = logit(share), (1 - share) / elasticity
        else:
            score = ndtri(share)
            scale = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / (share * elasticity)
        if law is Law.LOG_NORMAL:
            return cls(law, fare * np.exp(score * scale), np.full(len(fare), scale))
        return cls(law, fare * (1 + score * scale), fare * scale)

    @classmethod
    def of(cls, demand: Demand, log_normal: bool = False) -> Self:
        """Gaussian or log-normal values with the mean and sd of the `demand`."""
        mean, sd = demand.value_mean, demand.value_sd
        if not log_normal:
            return cls(Law.GAUSSIAN, mean, sd)
        log_variance = np.log1p((sd / np.where(mean > 0, mean, np.inf)) ** 2)
        return cls(Law.LOG_NORMAL, np.maximum(mean, 0.0) * np.exp(-log_variance / 2), np.sqrt(log_variance))

    def take(self, arcs: Ints) -> Self:
        """The values on these `arcs` alone."""
        return replace(self, median=self.median[arcs], scale=self.scale[arcs])

    def draw(self, arcs: Ints, rng: np.random.Generator) -> Floats:
        """The value of one rider on each of these `arcs`."""
        score = rng.logistic(size=len(arcs)) if self.law is Law.LOGIT else rng.standard_normal(len(arcs))
        if self.law is Law.LOG_NORMAL:
            return self.median[arcs] * np.exp(self.scale[arcs] * score)
        return self.median[arcs] + self.scale[arcs] * score

    def acceptance(self, price: Floats, log_sd: float = 0.0) -> Floats:
        """The share of each arc's riders who accept its `price`.

        With `log_sd`, each rider's value is first multiplied by an independent log-normal factor, whose
        median is 1 and whose log has this sd.
        """
        if self.law is Law.LOG_NORMAL:
            return self._log_normal_share(price, np.hypot(self.scale, log_sd))
        if not log_sd:
            return self._share(price)
        share = np.zeros(len(price))
        for score, weight in zip(_SCORES, _WEIGHTS, strict=True):
            share += weight * self._share(price * np.exp(log_sd * score))
        return np.where(self.scale > 0, share, self._log_normal_share(price, np.full(len(price), log_sd)))

    def _share(self, price: Floats) -> Floats:
        if self.law is Law.GAUSSIAN:
            return acceptance(price, self.median, self.scale)
        spread = self.scale > 0
        share = expit((self.median - price) / np.where(spread, self.scale, 1.0))
        return np.where(spread, share, price <= self.median)

    def _log_normal_share(self, price: Floats, log_sd: Floats) -> Floats:
        margin = np.log(np.maximum(self.median, _TINY)) - np.log(np.maximum(price, _TINY))
        return np.where(log_sd > 0, ndtr(margin / np.maximum(log_sd, _TINY)), price <= self.median)
