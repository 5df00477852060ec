"""The baselines among riders with trips of their own.

Like every policy, the meter and fixed prices set one flat price for each arc, in the adopting zones alone.
Each is tuned as a tariff for the whole city, on the Gaussian demand that touches the truth at good prices.
"""

from datetime import date
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..city.demand import Demand
from ..learning.history import Evidence
from ..learning.policies.base import Belief
from ..learning.policies.fixed_price import FixedPrice
from ..learning.posterior import Posterior
from ..names import DISPATCHES
from ..pricing.meter import tune_meter
from ..simulation.riders import Simulator
from ..simulation.trips import TripSimulator
from .baselines import Baselines


class TripBaselines(Baselines):
    simulator: TripSimulator

    def __init__(self, simulator: TripSimulator) -> None:
        super().__init__(simulator)
        self.fixed_price = {dispatch: _FixedPrice(simulator, dispatch) for dispatch in DISPATCHES}

    def _at_meter(self, day: date) -> tuple[Demand, Floats]:
        return self.simulator.as_planned(day, self._meter)

    @cached_property
    def _meter(self) -> Floats:
        riders = self.simulator
        return tune_meter(riders.city, riders.gaussian_demand, riders.limits).prices(
            riders.city, riders.limits
        )


class _FixedPrice(FixedPrice):
    """Its cars are sent in the knowledge that some zones keep the old tariff."""

    _truth: TripSimulator

    @cached_property
    def rate_per_km(self) -> float:
        gaussian = Simulator(self.city, self._truth.gaussian_demand, limits=self.limits)
        return FixedPrice(gaussian, self._dispatch).rate_per_km

    def update(self, evidence: Evidence, day: date) -> Posterior:
        demand, _ = self._truth.as_planned(day, self._price)
        return Posterior(demand, dispersion=self._truth.scenario.dispersion)

    def sample(self, posterior: Posterior, day: date, rng: np.random.Generator) -> Belief:
        return Belief(*self._truth.as_planned(day, self._price))

    @property
    def _price(self) -> Floats:
        return self.limits.nearest_allowed(self.rate_per_km * self.city.km, self.city)
