"""The policy `pooled` for surge pricing in a large city, where it learns by zone and slot.

A surge plan sets one multiple for each state, so it needs one demand curve for each state, in multiples of
the fare. It needs destinations only to know where cars go. Both can be learned without a model of every arc.
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from threadpoolctl import ThreadpoolController

from ...arrays import Floats, sums
from ...city.demand import Demand
from ...city.network import City
from ...city.responses import Responses
from ...pricing.limits import PriceLimits, fares_of
from ..history import Evidence
from ..pooled.design import Design
from ..pooled.flat_evidence import flattened, restored
from ..pooled.margins import Margin
from ..pooled.rates import PooledRates, RateEvidence
from ..posterior import Posterior
from ..priors import informed_prior
from ..settings import LearningSettings
from ..trust import is_trusted, with_comparable_prices
from .base import Belief, Policy
from .pooled import FITTED_PRIOR_SCALE, Pooled

# Below this many arcs, a model of every arc takes only a few seconds a day, so nothing is gained.
BY_STATE_ARCS = 1_000_000
_RAKES = 2  # Rounds of iterative proportional fitting. The margins nearly agree, so more change little.


@dataclass(frozen=True, eq=False, kw_only=True)
class StatePosterior(Posterior):
    """A posterior on every arc, in which a state's arcs share one demand curve in multiples of the fare.

    Attributes:
        by_state: The posterior that it was made from, on the arcs of `departures.city`. Its values are those
            of a trip with the state's mean fare. Its requests leave out any events.
        departures: The arcs of each state.
    """

    by_state: Posterior
    departures: Margin


class PooledByState(Policy):
    """Learns each state's requests and values, and spreads the requests over the destinations.

    `Pooled` learns the states, as a city with one arc for each. Its model of requests also learns the totals
    of the arrivals and of the pairs, and the prior's requests are raked to agree with all three. The
    arguments are those of `Pooled`.
    """

    def __init__(
        self, city: City, limits: PriceLimits, prior: Demand | None, settings: LearningSettings
    ) -> None:
        super().__init__(city, limits)
        self._settings, self._threads, is_fitted = settings, ThreadpoolController(), prior is not None
        prior, fare = informed_prior(city, prior), fares_of(city)
        departures = Margin.of_states(city, city.origin, prior.rate)
        mean_fare = departures.mean(fare)
        mean_fare[mean_fare == 0] = 1.0  # Any unit will do for a state whose trips are all free.
        self._departures = replace(departures, city=replace(departures.city, fare=mean_fare))
        self._size = fare / mean_fare[departures.group]
        by_state = Demand(
            departures.total, departures.mean(prior.value_mean), departures.mean(prior.value_sd)
        )
        self._states = Pooled(self._departures.city, limits, by_state, settings, is_fitted)
        margins = {
            "pairs.": Margin.of_pairs(city, prior.rate),
            "arrivals.": Margin.of_states(city, city.destination, prior.rate),
        }
        scale = FITTED_PRIOR_SCALE if is_fitted else 1.0
        self._destinations = [
            (name, margin, PooledRates(Design(margin.city), margin.total, scale))
            for name, margin in margins.items()
        ]

    def blank(self) -> Evidence:
        evidence = self._states.blank()
        for name, _, model in self._destinations:
            evidence |= flattened(model.blank(), name)
        return evidence

    def remember(self, evidence: Evidence, day: date, responses: Responses) -> Evidence:
        if not np.any(responses.exposed):  # The day's log covers none of the city's current arcs.
            return evidence
        day_type, gap = self._settings.day_type(day), self._states.gap(evidence, day)
        now, kept = (
            self._states.remember(evidence, day, self._by_state(day, responses)),
            self._settings.weight_after(gap),
        )
        with self._threads.limit(limits=1):
            for name, margin, model in self._destinations:
                past = restored(RateEvidence, evidence, name)
                now = now | flattened(
                    model.remember(past, margin.requests(responses), day_type, gap, kept), name
                )
        return now

    def update(self, evidence: Evidence, day: date) -> Posterior:
        day_type, gap = self._settings.day_type(day), self._states.gap(evidence, day)
        by_state, state = self._states.update(evidence, day), self._departures.group
        with self._threads.limit(limits=1):
            targets = [
                (margin, model.forecast(restored(RateEvidence, evidence, name), day_type, gap).rate)
                for name, margin, model in self._destinations
            ]
        rate = self._departures.weight.copy()
        # The departures come last, so that they are met exactly.
        for margin, target in [*targets, (self._departures, by_state.demand.rate)] * _RAKES:
            margin.rake(rate, target)
        relative_error = by_state.rate_error / np.maximum(by_state.demand.rate, 1e-300)
        on_arcs = {
            "demand": self._on_arcs(by_state.demand, rate),
            "rate_error": rate * relative_error[state],
            "mean_error": self._in_proportion(by_state.mean_error),
            "sd_error": self._in_proportion(by_state.sd_error),
            "correlation": np.broadcast_to(by_state.correlation, relative_error.shape)[state],
        }
        common = {name: getattr(by_state, name) for name in Posterior.__dataclass_fields__}
        return StatePosterior(**common | on_arcs, by_state=by_state, departures=self._departures)

    def sample(self, posterior: Posterior, day: date, rng: np.random.Generator) -> Belief:
        """Draw one curve for each state."""
        assert isinstance(posterior, StatePosterior)
        drawn = self._states.sample(posterior.by_state, day, rng).demand
        return Belief(self._on_arcs(drawn, posterior.demand.rate))

    def _on_arcs(self, by_state: Demand, rate: Floats) -> Demand:
        return Demand(rate, self._in_proportion(by_state.value_mean), self._in_proportion(by_state.value_sd))

    def _in_proportion(self, money: Floats | float) -> Floats:
        """Convert an amount for each state's mean fare to an amount for each arc's own fare."""
        on_arcs: Floats = np.broadcast_to(money, self._departures.total.shape)[self._departures.group]
        on_arcs *= self._size
        return on_arcs

    def _by_state(self, day: date, responses: Responses) -> Responses:
        """Return the day's responses by state, with each price converted to that of the state's mean fare.

        Unless the day's prices were random, a state's quotes are all put at their mean multiple. An earlier
        plan by arc charged more where riders would pay more, so within a state a dearer quote need not lose
        more riders. Quotes stay apart if they differ in trust, in test factor or in order of magnitude, as a
        stray price in cents does.
        """
        random, mean_fare = self._settings.had_random_prices(day), fares_of(self._departures.city)
        quotes = with_comparable_prices(self.city, responses, random)
        state, fare, trusted = (
            self._departures.group[quotes.arc],
            fares_of(self.city)[quotes.arc],
            is_trusted(quotes),
        )
        multiple = np.divide(quotes.price, fare, out=np.ones(len(fare)), where=fare > 0)
        if not random:
            test = np.ones(len(fare)) if quotes.test_factor is None else quotes.test_factor
            kind = (2 * state.astype(np.int64) + trusted) * len(test) + np.unique(test, return_inverse=True)[
                1
            ]
            magnitude = np.rint(np.log10(np.clip(multiple, 1e-4, 1e4))).astype(np.int64) + 4  # from 0 to 8
            _, group = np.unique(9 * kind + magnitude, return_inverse=True)
            multiple = (sums(group, quotes.requests * multiple, 0) / sums(group, quotes.requests, 0))[group]
        grouped = Responses.tally(
            state,
            multiple * mean_fare[state],
            quotes.requests,
            quotes.accepts,
            fare=mean_fare[state],
            test_factor=quotes.test_factor,
            trusted=quotes.trusted,
        )
        return self._departures.with_exposure(grouped, responses)
