"""Riders' values from the fares that they paid, given how they are thought to answer a change of price."""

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
    """Gaussian values at which a share `acceptance` accept the fare, and 1% more loses `elasticity`% of them.

    With z = Phi^-1(acceptance), that is: sd = fare * phi(z) / (acceptance * elasticity), mean = fare + z sd.
    At a low acceptance the mean is negative. The Gaussian then describes the curve at positive prices only.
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
        """The calibration that two options ask for, or None if both are left out."""
        if elasticity is None and acceptance is None:
            return None
        if elasticity is None or acceptance is None:
            raise InputError(
                "Trip records show neither elasticity nor acceptance, so give both, "
                "such as --elasticity 0.5 --acceptance 0.6."
            )
        return cls(elasticity, acceptance)

    def demand(self, trips: Floats, fare: Floats) -> Demand:
        """The demand that gives each arc these trips a day at this fare."""
        return Demand(trips / self.acceptance, self._mean * fare, self._sd * fare)

    def prior(self, of_fares: Prior) -> Prior:
        """The prior on values and requests, from one on fares and trips.

        The reference value is the mean value. If that is near or below 0, it is the fare.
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
        """In fares."""
        density = np.exp(-(ndtri(self.acceptance) ** 2) / 2) / np.sqrt(2 * np.pi)
        return float(density / (self.acceptance * self.elasticity))

    @property
    def _mean(self) -> float:
        return float(1 + ndtri(self.acceptance) * self._sd)
