"""Derive riders' values from the fares that they paid, given an assumed elasticity and acceptance rate."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats
from ..city.demand import Demand
from ..city.network import Prior
from ..city.size_limits import MAX_SPREAD
from ..errors import InputError

_ELASTICITIES = 0.01, 20.0  # far beyond any published estimate on either side
_ACCEPTANCES = 0.01, 0.99  # at 0 and 1 the quantile is infinite


@dataclass(frozen=True)
class Calibration:
    """Assumptions that turn observed fares into a Gaussian distribution of riders' values.

    With z = Phi^-1(acceptance), the distribution has sd = fare * phi(z) / (acceptance * elasticity) and mean
    = fare + z * sd. At a low acceptance the mean can be negative. The Gaussian then describes the demand
    curve at positive prices only.

    Attributes:
        elasticity: The percentage of accepting riders who are lost when the fare rises by 1%.
        acceptance: The share of requests that accept the fare.
    """

    elasticity: float
    acceptance: float

    def __post_init__(self) -> None:
        for name, (low, high), usual in (
            ("elasticity", _ELASTICITIES, "without a minus sign, such as 0.5"),
            ("acceptance", _ACCEPTANCES, "such as 0.6 for 60%"),
        ):
            if not low <= (value := getattr(self, name)) <= high:
                raise InputError(f"The {name} is {value:g}. Give a number from {low:g} to {high:g}, {usual}.")

    @classmethod
    def given(cls, elasticity: float | None, acceptance: float | None) -> Self | None:
        """Build a calibration from the options `elasticity` and `acceptance`, or None if both are None.

        Raises:
            InputError: If only one is given, or either is out of range.
        """
        if elasticity is None and acceptance is None:
            return None
        if elasticity is None or acceptance is None:
            raise InputError(
                "Trip records show neither elasticity nor acceptance, so give both, "
                "such as --elasticity 0.5 --acceptance 0.6."
            )
        return cls(elasticity, acceptance)

    def demand(self, trips: Floats, fare: Floats) -> Demand:
        """Return the demand that yields `trips` a day at `fare`. Both have shape (arcs,)."""
        return Demand(trips / self.acceptance, self._mean * fare, self._sd * fare)

    def prior(self, of_fares: Prior) -> Prior:
        """Convert `of_fares`, a prior fitted to fares and trips, into a prior on values and requests.

        The result's reference value is the mean value, or the fare if the mean value is near or below 0.
        """
        requests = of_fares.requests_per_day / self.acceptance
        if self._sd > MAX_SPREAD * self._mean:
            return replace(of_fares, requests_per_day=requests, spread=self._sd, mean_factor=self._mean)
        return replace(
            of_fares,
            base_value=self._mean * of_fares.base_value,
            value_per_km=self._mean * of_fares.value_per_km,
            requests_per_day=requests,
            spread=self._sd / self._mean,
        )

    @property
    def _sd(self) -> float:
        """The standard deviation of values, as a multiple of the fare."""
        density = np.exp(-(ndtri(self.acceptance) ** 2) / 2) / np.sqrt(2 * np.pi)
        return float(density / (self.acceptance * self.elasticity))

    @property
    def _mean(self) -> float:
        """The mean value, as a multiple of the fare."""
        return float(1 + ndtri(self.acceptance) * self._sd)
