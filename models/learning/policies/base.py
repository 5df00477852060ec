"""What every policy does, and all that one of your own needs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import date

import numpy as np

from ...arrays import Floats
from ...city.demand import Demand
from ...city.network import City
from ...city.responses import Responses
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..history import Evidence, History
from ..posterior import Posterior


@dataclass(frozen=True, eq=False)
class Belief:
    """What a day is planned for.

    Attributes:
        demand: With an entry for every arc.
        prices: One for each arc, if the policy sets them itself. Then only the moves are chosen.
    """

    demand: Demand
    prices: Floats | None = None


class Policy(ABC):
    """Turns past responses into the belief that a day is planned on. Only `update` must be written.

    A policy keeps nothing between days except its evidence, a dictionary of numeric arrays, and changes no
    argument. A run can then stop, resume, or take in a corrected day, and give the same plans.

    Args:
        city: The city that it plans for.
        limits: The prices that may be quoted.
    """

    def __init__(self, city: City, limits: PriceLimits = NO_LIMITS) -> None:
        self.city, self.limits = city, limits

    def blank(self) -> Evidence:
        """The evidence before any response."""
        return History.empty().evidence()

    def remember(self, evidence: Evidence, day: date, responses: Responses) -> Evidence:
        """The `evidence` with the `responses` of one more `day` added.

        Days come in order. Unless this is overridden, `History.of` reads the result.
        """
        return History.of(evidence).add(responses).evidence()

    @abstractmethod
    def update(self, evidence: Evidence, day: date) -> Posterior:
        """What the `evidence` says about demand on the `day` to be planned."""

    def sample(self, posterior: Posterior, day: date, rng: np.random.Generator) -> Belief:
        """What to plan the `day` for, given its `posterior`. All chance must come from `rng`."""
        return Belief(posterior.demand)
