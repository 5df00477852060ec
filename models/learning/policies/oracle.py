"""The policy `oracle`, which the paper calls OV and 2P."""

from datetime import date

from ...city.responses import Responses
from ...names import ROUTES
from ...simulation.riders import Simulator
from ..history import Evidence
from ..posterior import Posterior
from .base import Policy


class Oracle(Policy):
    """Plans for each day's true demand, and so learns nothing.

    Args:
        truth: The simulator of the riders, which also gives the city and the price limits.
        dispatch: The name of the kind of dispatch that the plans use.
    """

    def __init__(self, truth: Simulator, dispatch: str = ROUTES) -> None:
        super().__init__(truth.city, truth.limits)
        self._truth, self._dispatch = truth, dispatch

    def remember(self, evidence: Evidence, day: date, responses: Responses) -> Evidence:
        return evidence

    def update(self, evidence: Evidence, day: date) -> Posterior:
        return Posterior(
            self._truth.oracle_demand(day, self._dispatch), dispersion=self._truth.scenario.dispersion
        )
