"""The interface that every policy implements, including one that you write yourself."""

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
    """The demand, and possibly the prices, that a day is planned for.

    Attributes:
        demand: The demand, with an entry for every arc.
        prices: The price on each arc, if the policy sets prices itself. The planner then chooses only the
            moves.
    """

    demand: Demand
    prices: Floats | None = None


class Policy(ABC):
    """Turns past responses into the belief that a day is planned for. A subclass needs only `update`.

    A policy must keep nothing between days except its evidence, a dictionary of numeric arrays, and must not
    modify its arguments. A run can then stop, resume, or take in a corrected day, and give the same plans.

    Args:
        city: The city that it plans for.
        limits: The prices that may be quoted.
    """

    def __init__(self, city: City, limits: PriceLimits = NO_LIMITS) -> None:
        self.city, self.limits = city, limits

    def blank(self) -> Evidence:
        """Return the evidence before any response."""
        return History.empty().evidence()

    def remember(self, evidence: Evidence, day: date, responses: Responses) -> Evidence:
        """Add one observed day to the evidence. Days are added in order.

        Args:
            evidence: The evidence before the day.
            day: The day's date.
            responses: The day's quotes.

        Returns:
            The new evidence. Unless this method is overridden, `History.of` can read it.
        """
        return History.of(evidence).add(responses).evidence()

    @abstractmethod
    def update(self, evidence: Evidence, day: date) -> Posterior:
        """Estimate demand from the evidence.

        Args:
            evidence: The result of `blank`, or of `remember` for the last observed day.
            day: The day to be planned.

        Returns:
            The posterior of that day's demand.
        """

    def sample(self, posterior: Posterior, day: date, rng: np.random.Generator) -> Belief:
        """Choose what to plan a day for. The default is the posterior's best estimate.

        Args:
            posterior: The result of `update` for the day.
            day: The day to be planned.
            rng: The only source of randomness that the policy may use.

        Returns:
            The belief that the planner is given.
        """
        return Belief(posterior.demand)
