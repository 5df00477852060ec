"""The policy `pooled` for surge pricing in a large city, where it learns by zone and slot.

A surge plan sets one multiple for each state, so it needs to know only how a state's riders answer a
multiple, and where their rides take the cars. Both can be learned without a model of every arc. The unit of
learning is a *group*: the arcs that leave one state, with fares in one of a few bands.
"""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ...arrays import Floats, Ints, sums
from ...city.demand import Demand
from ...city.network import City
from ...city.responses import Responses
from ...pricing.limits import PriceLimits, fares_of
from ..elasticity import representative_arcs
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
# Short and long trips may answer a multiple differently. With one curve for both, the forecast of income was
# 5% too high in generated cities.
FARE_BANDS = 3
_RAKES = 2  # Rounds of iterative proportional fitting. The margins nearly agree, so more change little.


@dataclass(frozen=True, eq=False, kw_only=True)
class StatePosterior(Posterior):
    """A posterior on every arc, in which a group's arcs share one demand curve in multiples of the fare.

    Attributes:
        by_group: The posterior that it was made from, on the arcs of `departures.city`. Its values are those
            of a trip with the group's mean fare. Its requests leave out any events.
        departures: The arcs of each group.
        least_fare: The fare at which each band begins, in rising order.
    """

    by_group: Posterior
    departures: Margin
    least_fare: Floats


class PooledByState(Policy):
    """Learns each group's requests and values, and spreads the requests over the destinations.

    `Pooled` learns the groups, as a city with one arc for each. Its model of requests also learns the totals
    of the arrivals and of the pairs, and the prior's requests are raked to agree with all three. The
    arguments are those of `Pooled`.
    """

    def __init__(
        self, city: City, limits: PriceLimits, prior: Demand | None, settings: LearningSettings
    ) -> None:
        super().__init__(city, limits)
        self._settings, self._threads = settings, ThreadpoolController()
        is_fitted = prior is not None
        prior, fare = informed_prior(city, prior), fares_of(city)
        self._least_fare = _least_fares(city, prior.rate)
        departures = Margin.of_departures(city, fare_band(city, self._least_fare), prior.rate)
        mean_fare = departures.mean(fare)
        mean_fare[mean_fare == 0] = 1.0  # Any unit will do for a group whose trips are all free.
        self._departures = replace(departures, city=replace(departures.city, fare=mean_fare))
        self._size = fare / mean_fare[departures.group]  # Each arc's fare, relative to its group's mean.
        by_group = Demand(
            departures.total, departures.mean(prior.value_mean), departures.mean(prior.value_sd)
        )
        self._groups = Pooled(self._departures.city, limits, by_group, settings, is_fitted)
        margins = {
            "pairs.": Margin.of_pairs(city, prior.rate),
            "arrivals.": Margin.of_arrivals(city, prior.rate),
        }
        scale = FITTED_PRIOR_SCALE if is_fitted else 1.0
        self._destinations = [
            (name, margin, PooledRates(Design(margin.city), margin.total, scale))
            for name, margin in margins.items()
        ]

    def blank(self) -> Evidence:
        evidence = self._groups.blank()
        for name, _, model in self._destinations:
            evidence |= flattened(model.blank(), name)
        return evidence

    def remember(self, evidence: Evidence, day: date, responses: Responses) -> Evidence:
        if not np.any(responses.exposed):  # The day's log covers none of the city's current arcs.
            return evidence
        day_type, gap = self._settings.day_type(day), self._groups.gap(evidence, day)
        kept = self._settings.weight_after(gap)
        now = self._groups.remember(evidence, day, self._by_group(day, responses))
        with self._threads.limit(limits=1):
            for name, margin, model in self._destinations:
                past = restored(RateEvidence, evidence, name)
                now = now | flattened(
                    model.remember(past, margin.requests(responses), day_type, gap, kept), name
                )
        return now

    def update(self, evidence: Evidence, day: date) -> Posterior:
        day_type, gap = self._settings.day_type(day), self._groups.gap(evidence, day)
        by_group, group = self._groups.update(evidence, day), self._departures.group
        with self._threads.limit(limits=1):
            targets = [
                (margin, model.forecast(restored(RateEvidence, evidence, name), day_type, gap).rate)
                for name, margin, model in self._destinations
            ]
        rate = self._departures.weight.copy()
        # The departures come last, so that they are met exactly.
        for margin, target in [*targets, (self._departures, by_group.demand.rate)] * _RAKES:
            margin.rake(rate, target)
        relative_error = by_group.rate_error / np.maximum(by_group.demand.rate, 1e-300)
        on_arcs: dict[str, Any] = {
            "demand": self._on_arcs(by_group.demand, rate),
            # Errors need few digits, and single precision saves a large city 100 MB.
            "rate_error": (rate * relative_error[group]).astype(np.float32),
            "mean_error": self._in_proportion(by_group.mean_error).astype(np.float32),
            "sd_error": self._in_proportion(by_group.sd_error).astype(np.float32),
            "correlation": np.broadcast_to(by_group.correlation, relative_error.shape).astype(np.float32)[
                group
            ],
        }
        common = {name: getattr(by_group, name) for name in Posterior.__dataclass_fields__}
        return StatePosterior(
            **common | on_arcs, by_group=by_group, departures=self._departures, least_fare=self._least_fare
        )

    def sample(self, posterior: Posterior, day: date, rng: np.random.Generator) -> Belief:
        """Draw one curve for each group."""
        assert isinstance(posterior, StatePosterior)
        drawn = self._groups.sample(posterior.by_group, day, rng).demand
        return Belief(self._on_arcs(drawn, posterior.demand.rate))

    def _on_arcs(self, by_group: Demand, rate: Floats) -> Demand:
        return Demand(rate, self._in_proportion(by_group.value_mean), self._in_proportion(by_group.value_sd))

    def _in_proportion(self, money: Floats | float) -> Floats:
        """Convert an amount for each group's mean fare to an amount for each arc's own fare."""
        on_arcs: Floats = np.broadcast_to(money, self._departures.total.shape)[self._departures.group]
        on_arcs *= self._size
        return on_arcs

    def _by_group(self, day: date, responses: Responses) -> Responses:
        """Return the day's responses by group, with each price converted to that of the group's mean fare.

        Unless the day's prices were random, a group's trusted quotes are all put at their mean multiple. An
        earlier plan by arc charged more where riders would pay more, so within a group it would seem that a
        higher multiple loses no riders.
        """
        random, mean_fare = self._settings.had_random_prices(day), fares_of(self._departures.city)
        quotes = with_comparable_prices(self.city, responses, random)
        group, fare = self._departures.group[quotes.arc], fares_of(self.city)[quotes.arc]
        multiple = np.divide(quotes.price, fare, out=np.ones(len(fare)), where=fare > 0)
        trusted = is_trusted(quotes)
        if not random:
            weight = quotes.requests * trusted
            mean = sums(group, weight * multiple, 0) / np.maximum(sums(group, weight, 0), 1)
            multiple = np.where(trusted, mean[group], multiple)
        price = multiple.round(3) * mean_fare[group]  # Rounding merges quotes that differ only by a cent.
        counts = quotes.requests, quotes.accepts
        grouped = Responses.tally(group, price, *counts, None, mean_fare[group], quotes.test_factor, trusted)
        return self._departures.with_exposure(grouped, responses)


def _least_fares(city: City, requests: Floats) -> Floats:
    """Return the fare at which each band begins. The bands have about equal sums of their requests' fares."""
    fare, bands = fares_of(city), min(FARE_BANDS, len(city.zones))
    arcs, weight = representative_arcs(requests * fare + 1e-100)
    edges = np.quantile(fare[arcs], np.arange(1, bands) / bands, weights=weight, method="inverted_cdf")
    return np.unique(np.append(0.0, edges))


def fare_band(city: City, least_fare: Floats) -> Ints:
    """Return each arc's band, shape (arcs,), given the fare at which each band begins."""
    return np.searchsorted(least_fare, fares_of(city), side="right") - 1
