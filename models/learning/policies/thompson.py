"""The policy `thompson`, which is the paper's Algorithm 2."""

from datetime import date

import numpy as np

from ...city.demand import Demand
from ...city.network import City
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..elasticity import with_per_arc_elasticity
from ..history import Evidence, History
from ..per_arc import SMALLEST, per_arc_posterior
from ..posterior import Posterior
from ..priors import even_prior
from .base import Belief, Policy


class Thompson(Policy):
    """Thompson sampling on each arc alone."""

    def __init__(self, city: City, limits: PriceLimits = NO_LIMITS, prior: Demand | None = None) -> None:
        super().__init__(city, limits)
        self._prior = even_prior(city, prior)

    def update(self, evidence: Evidence, day: date) -> Posterior:
        history = History.of(evidence)
        return with_per_arc_elasticity(self.city, per_arc_posterior(self._prior, history), history)

    def sample(self, posterior: Posterior, day: date, rng: np.random.Generator) -> Belief:
        demand, least = posterior.demand, SMALLEST * self._prior.value_mean
        mean = np.maximum(rng.normal(demand.value_mean, posterior.mean_error), least)
        sd = np.maximum(rng.normal(demand.value_sd, posterior.sd_error), least)
        return Belief(Demand(demand.rate, mean, sd))
