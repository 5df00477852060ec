"""The comparison behind `replay`, `study` and `sweep`: policies and baselines that meet the same riders."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from ..arrays import Floats, Ints
from ..city.demand import Demand
from ..city.events import Event
from ..city.network import City
from ..dispatch.registry import planner_named
from ..errors import InputError
from ..learning.policies.base import Policy
from ..learning.policies.registry import make_policy
from ..learning.settings import DEFAULT_SETTINGS, LearningSettings
from ..pricing.limits import NO_LIMITS, PriceLimits
from ..simulation.recorded import RecordedSimulator
from ..simulation.riders import Simulator
from ..simulation.scenario import STEADY, Scenario
from ..simulation.trips import TripSimulator
from .baselines import Baselines
from .trial import TrialDay, run_trial


@dataclass(frozen=True, eq=False)
class Comparison:
    """The conditions that all policies and baselines in a comparison share.

    A replay plays one comparison through the daily flow. A study plays one in memory for each variant of the
    city and each seed, and a sweep for each elasticity. In every method, `kind` names a kind of dispatch.

    Attributes:
        city: The city, with its fleet.
        demand: The true demand.
        seed: The seed of the riders and of the policies' random draws.
        limits: The prices that may be quoted.
        scenario: How simulated riders depart from steady demand.
        trips: For recorded days, the arc of each trip on each date. None means that riders are simulated.
        prior: The demand from which learners start, in place of the city's own prior.
        learning: The settings of the learners and of screening.
        fares: The recorded fare of each of the `trips`. None means that each has its arc's fare.
        events: Each day's events, which multiply the requests of simulated riders. Recorded ones ignore them.
    """

    city: City
    demand: Demand
    seed: int = 0
    limits: PriceLimits = NO_LIMITS
    scenario: Scenario = STEADY
    trips: Mapping[date, Ints] | None = None
    prior: Demand | None = None
    learning: LearningSettings = DEFAULT_SETTINGS
    fares: Mapping[date, Floats] | None = None
    events: Mapping[date, Sequence[Event]] | None = None
    _baselines: dict[bool, Baselines] = field(default_factory=dict, init=False, repr=False)

    def baselines(self, kind: str) -> Baselines:
        """Return the baselines for plans of this kind. Their `simulator` holds the riders.

        If this kind of dispatch ignores shifts, then so do its baselines and its bound.

        Raises:
            InputError: Recorded days were given together with a scenario, or for a city without fares.
        """
        drop_shifts = self.city.end_slots is not None and not planner_named(kind).keeps_shifts
        if drop_shifts not in self._baselines:
            city = replace(self.city, end_slots=None) if drop_shifts else self.city
            self._baselines[drop_shifts] = Baselines(self._simulator(city))
        return self._baselines[drop_shifts]

    def policy(self, name: str, kind: str) -> Policy:
        """Return the built-in policy of this name, or raise `InputError` if there is none."""
        baselines = self.baselines(kind)
        if name == "fixed-price":
            return baselines.fixed_price[kind]  # Sharing it means that its rate is tuned only once.
        return make_policy(
            name,
            self.city,
            limits=self.limits,
            prior=self.prior,
            truth=baselines.simulator,
            settings=self.learning,
            dispatch=kind,
        )

    def play(self, policy: Policy, kind: str, days: int) -> Iterator[TrialDay]:
        """Play the policy in memory for this many days, and yield each day."""
        return run_trial(policy, self.baselines(kind).simulator, days, kind, self.learning)

    def _simulator(self, city: City) -> Simulator:
        if self.trips is None:
            riders = TripSimulator if self.scenario.has_trips else Simulator
            return riders(
                city,
                self.demand,
                seed=self.seed,
                scenario=self.scenario,
                limits=self.limits,
                events=self.events,
            )
        if self.scenario != STEADY:
            raise InputError(
                "A scenario simulates riders, but --trips gives recorded ones. Leave one of them out."
            )
        return RecordedSimulator(
            city, self.demand, self.trips, fares=self.fares, seed=self.seed, limits=self.limits
        )
