"""The fixed-price baseline, which the paper calls FP (section 6.2)."""

from datetime import date
from functools import cached_property

import numpy as np

from ...dispatch.registry import planner_named
from ..posterior import Posterior
from .base import Belief
from .oracle import Oracle


class FixedPrice(Oracle):
    """One rate per km for all days, with drivers sent by each day's true demand."""

    @cached_property
    def rate_per_km(self) -> float:
        return planner_named(self._dispatch).best_rate_per_km(self.city, self._truth.demand, self.limits)

    def sample(self, posterior: Posterior, day: date, rng: np.random.Generator) -> Belief:
        return Belief(
            posterior.demand, self.limits.nearest_allowed(self.rate_per_km * self.city.km, self.city)
        )
