"""What a policy believes about one day's demand, and how uncertain that belief is."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Floats, Ints, blockwise
from ..city.demand import Accepts, Demand

# This many arcs, sampled by revenue, are enough to measure the effect of a common error in any city.
_SAMPLED_ARCS = 2_000
_SCORES = ndtri((np.arange(40) + 0.5) / 40)  # Equally likely values of a standard normal error.

Z90 = float(ndtri(0.95))  # Half the width of a 90% interval, in sds.


@dataclass(frozen=True)
class Elasticity:
    """The percentage of the city's riders that a rise of 1% in every price would lose.

    It is taken at today's fares. In a city without fares it is taken at the mean quoted price.

    Attributes:
        estimate: The best estimate, which is positive.
        low, high: The ends of its 90% interval.
        trusted_quotes: How many of the quotes behind it were at our own prices, or at prices declared random.
        tested_quotes: How many were part of the operator's own random tests.
        other_quotes: How many were neither, and so told nothing about it.
    """

    estimate: float
    low: float
    high: float
    trusted_quotes: int = 0
    tested_quotes: int = 0
    other_quotes: int = 0


@dataclass(frozen=True, eq=False)
class Posterior:
    """The best estimate of demand, with standard errors in its units. `Posterior(demand)` has no errors.

    Attributes:
        demand: The estimate.
        days: The number of observed days that it is based on.
        rate_error, mean_error, sd_error: The standard errors of `rate`, `value_mean` and `value_sd`. Each has
            shape (arcs,), or is one number for all arcs.
        correlation: The correlation between the errors of an arc's mean and sd.
        in_logs: Whether the intervals of the mean and sd are log-normal instead of Gaussian. A mean that is
            below its own standard error always gets a Gaussian interval.
        common_rate_error, common_mean_error, common_sd_error: The relative standard errors that all arcs
            share.
        dispersion: The variance of an arc's daily requests over their mean.
        elasticity: The city's elasticity, if the policy estimates one.
    """

    demand: Demand
    days: int = 0
    rate_error: Floats | float = 0.0
    mean_error: Floats | float = 0.0
    sd_error: Floats | float = 0.0
    correlation: Floats | float = 0.0
    in_logs: bool = False
    common_rate_error: float = 0.0
    common_mean_error: float = 0.0
    dispersion: float = 1.0
    elasticity: Elasticity | None = None
    common_sd_error: float = 0.0

    def take(self, arcs: Ints) -> "Posterior":
        """Return the posterior of these `arcs` alone."""
        errors: dict[str, Any] = {
            name: part[arcs]
            for name, part in vars(self).items()
            if isinstance(part, np.ndarray) and part.ndim
        }
        return replace(self, demand=self.demand.take(arcs), **errors)

    def margin(self, arcs: Ints, price: Floats) -> tuple[Floats, Floats]:
        """Return the margin `(mean - price) / sd` and its standard error, on `arcs` at their `price`."""
        mean_error, sd_error, correlation = (
            np.broadcast_to(part, self.demand.rate.shape)[arcs]
            for part in (self.mean_error, self.sd_error, self.correlation)
        )
        mean, sd = self.demand.value_mean[arcs], self.demand.value_sd[arcs]
        margin = np.where(price <= mean, 40.0, -40.0)  # This is used where the sd is 0.
        sd = np.where(sd > 0, sd, np.inf)
        margin = np.where(sd < np.inf, (mean - price) / sd, margin)
        return margin, np.sqrt(quantile_variance(margin, mean_error, sd_error, correlation)) / sd

    def acceptance(self, arcs: Ints, price: Floats) -> Floats:
        """Return the posterior probability that a rider on each of `arcs` accepts its `price`."""
        margin, error = self.margin(arcs, price)
        return ndtr(margin / np.sqrt(1 + error**2))

    def accepts(self, price: Floats, arcs: Ints | None = None) -> Accepts:
        """Return the predictive distribution of the number of riders who accept each price.

        Errors common to all arcs do not average out, so they become factors on the whole day. The rest of an
        arc's errors make its count negative binomial.

        Args:
            price: One price for each of `arcs`.
            arcs: The arcs' indices. The default is all arcs.

        Returns:
            The mean and dispersion of each count, and equally likely factors on all of them if there are
            common errors.
        """
        arcs = np.arange(len(price)) if arcs is None else arcs
        mean, dispersion = blockwise(lambda *given: self._accepts(*given)[:2], arcs, price)
        revenue = np.cumsum(mean * price)
        if not (self.common_rate_error or self.common_mean_error) or not revenue[-1:].any():
            return Accepts(mean, dispersion)
        sample = np.searchsorted(revenue, (np.arange(_SAMPLED_ARCS) + 0.5) / _SAMPLED_ARCS * revenue[-1])
        _, _, margin, by_level = self._accepts(arcs[sample], price[sample])
        by_value = (ndtr(margin + _SCORES[:, None] * by_level) / ndtr(margin)).mean(axis=1)
        return Accepts(
            mean, dispersion, np.sort(np.outer(by_value, np.exp(_SCORES * self.common_rate_error)), None)
        )

    def _accepts(self, arcs: Ints, price: Floats) -> tuple[Floats, ...]:
        """Return four arrays: the count's mean, its dispersion, the margin, and the margin's common error.

        The margin is flattened by the arc's own error, so that Phi of it is the expected acceptance.
        """
        demand = self.demand.take(arcs)
        margin, error = self.margin(arcs, price)
        sd = np.where(demand.value_sd > 0, demand.value_sd, np.inf)
        own_error = np.maximum(error**2 - (demand.value_mean / sd * self.common_mean_error) ** 2, 0.0)
        widening = np.sqrt(1 + own_error)
        margin /= widening
        share = ndtr(margin)
        hazard = np.exp(-(margin**2) / 2) / (np.sqrt(2 * np.pi) * widening * (share + 1e-100))
        rate_error = np.broadcast_to(self.rate_error, self.demand.rate.shape)[arcs]
        variance = np.maximum((rate_error / (demand.rate + 1e-100)) ** 2 - self.common_rate_error**2, 0.0)
        variance = np.minimum(variance, 1e100) + hazard**2 * own_error
        dispersion = 1 + share * (self.dispersion - 1 + demand.rate * variance)
        # Multiplying all values by a factor has the same effect as dividing the price by it.
        return demand.rate * share, dispersion, margin, price / sd * self.common_mean_error / widening

    def acceptance_interval(self, arcs: Ints, price: Floats) -> tuple[Floats, Floats]:
        """Return a 90% interval for the share of riders on each of `arcs` who accept its `price`."""
        margin, error = self.margin(arcs, price)
        return ndtr(margin - Z90 * error), ndtr(margin + Z90 * error)

    def intervals(self) -> dict[str, Floats]:
        """Return `rate`, `value_mean` and `value_sd` for all arcs, each with a 90% interval.

        The ends of an interval have the column's name followed by `_low` and `_high`.
        """
        rate, mean, sd = self.demand.rate, self.demand.value_mean, self.demand.value_sd
        table: dict[str, Floats] = {}
        for name, centre, (low, high) in (
            ("rate", rate, _gamma_interval(rate, self.rate_error)),
            ("value_mean", mean, self._value_interval(mean, self.mean_error, may_be_negative=True)),
            ("value_sd", sd, self._value_interval(sd, self.sd_error)),
        ):
            table |= {name: centre, f"{name}_low": low, f"{name}_high": high}
        return table

    def _value_interval(
        self, centre: Floats, error: Floats | float, may_be_negative: bool = False
    ) -> tuple[Floats, Floats]:
        low, high = centre - Z90 * error, centre + Z90 * error
        if not self.in_logs:
            return np.maximum(low, np.minimum(centre, 0.0)), high
        logged = centre > error * may_be_negative
        factor = np.exp(Z90 * error / np.where(logged, centre, np.inf))
        return np.where(logged, centre / factor, low), np.where(logged, centre * factor, high)


def quantile_variance(margin: Floats, mean_error: Floats, sd_error: Floats, correlation: Floats) -> Floats:
    """Return the variance of `mean - margin * sd`, which is the price that has this `margin`."""
    along = margin * sd_error
    return (mean_error - correlation * along) ** 2 + (1 - correlation**2) * along**2


def _gamma_interval(rate: Floats, error: Floats | float) -> tuple[Floats, Floats]:
    """Return a 90% interval of a Gamma distribution, by the Wilson-Hilferty approximation.

    The shape parameter is at least 1/2, so that a rate of 0 still has a positive upper end.
    """
    mean = np.maximum(rate, error * np.sqrt(0.5))
    spread = error / np.where(mean > 0, 3 * mean, 1.0)
    low, high = (mean * np.maximum(1 - spread**2 + side * spread, 0.0) ** 3 for side in (-Z90, Z90))
    return np.minimum(low, rate), high
