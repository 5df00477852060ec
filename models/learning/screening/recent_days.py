"""What the checks share: the forecast and recent days to compare with, and the thresholds of evidence."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, Ints, dot, sums
from ...city.network import City
from ...city.responses import Responses
from ..posterior import Posterior
from ..settings import LearningSettings
from ..trust import is_trusted, outside_share, with_comparable_prices
from .likelihood import Likelihood, likelihood

# A count of 0 is suspicious if this many were expected. A Poisson count with this mean is 0 on one day in
# 160,000.
MIN_EXPECTED = 12.0
# The log likelihood ratio at which a fault is flagged. At worst, a clean day reaches it once in 4,000 days.
LOG_ODDS = 6.0
# The threshold for a fault that could be in any of a dozen parts of the day.
STRONG_LOG_ODDS = LOG_ODDS + 2.5
WEAK_LOG_ODDS = 2.0  # The threshold for a fault of which there is another sign as well.
TIED_LOG_ODDS = 1.0  # A log likelihood ratio this small favors neither explanation.
# Faults in up to this share of the quotes are ignored, because `pooled` withstands that many outliers.
RARE_SHARE = 0.01
SILENT_SHARE = 0.05  # A slot or zone is silent if it has at most this share of its expected count.
LARGE_PART = 0.1  # A gap must cover this share of the quotes, since a street closure can cause a smaller one.
# Prices are untried if they differ from recent ones by this factor. Their forecast then rests on an untested
# slope.
UNTRIED_FACTOR = 1.1

# The factor by which riders' values may plausibly differ from the forecast, after 0, 1, 2, and 3 or more
# recent days.
_VALUE_FACTORS = (4.0, 1.8, 1.6, 1.35)
_WEEK = 7
_WEIGHED_ROWS = 5_000  # A likelihood uses at most this many rows. More would cost time and change no verdict.
_LASTING_DAYS = 3  # A real outage seldom goes unnoticed for this many days.
MAX_GAP_DAYS = 7  # A change in demand may show only on one day of each week.


@dataclass(frozen=True)
class Suspicion:
    """The reason why a day's responses are not believed.

    Attributes:
        kind: A short label, which is the same for all days with the same fault.
        cause: A clause that describes the fault to the operator.
    """

    kind: str
    cause: str


@dataclass(frozen=True, eq=False)
class Part:
    """A run of slots, or a set of origin zones, within one day.

    Attributes:
        words: A phrase that names the part in a message, such as "in slots 3 to 5".
        share: The part's share of the day's expected count.
        of_arc: Each arc's slot, or each arc's origin, shape (arcs,).
        members: The slots or zones that belong to the part.
    """

    words: str
    share: float
    of_arc: Ints
    members: Ints

    def holds(self, arcs: Ints) -> Bools:
        """Return whether each of these arcs belongs to the part."""
        return np.isin(self.of_arc[arcs], self.members)


class RecentDays:
    """The forecast and the recently accepted days, with which a new day is compared.

    Attributes:
        recent: The responses of the accepted days, oldest first. It is empty if they cover no current arc.
        observed_arcs: Whether a recent day covered each arc, shape (arcs,). A new hour or zone has no usual
            count, so the checks skip it. Without recent days, every arc counts as observed.
        value_factor: The factor by which riders' values may plausibly differ from the forecast.
        has_enough_days: Whether there are enough recent days for the more sensitive checks.
    """

    def __init__(
        self, city: City, forecast: Posterior, recent: Mapping[date, Responses], settings: LearningSettings
    ) -> None:
        self.city, self.forecast, self.recent, self._day_type = city, forecast, recent, settings.day_type
        self._had_random_prices = settings.had_random_prices
        requests: Floats = np.zeros(city.arc_count)
        days = sum(day.exposed for day in recent.values())
        for day in recent.values():
            np.add.at(requests, day.arc, day.requests.astype(float))
        self.observed_arcs = np.broadcast_to(days > 0, city.arc_count)
        if not self.observed_arcs.any():
            self.observed_arcs, self.recent = ~self.observed_arcs, {}
            requests, days = forecast.demand.rate, 1.0
        self._quoted = np.flatnonzero(requests)  # In a large city, most arcs have no quotes.
        self._usual: Floats = requests[self._quoted] / np.broadcast_to(days, city.arc_count)[self._quoted]
        self.value_factor = _VALUE_FACTORS[min(len(self.recent), len(_VALUE_FACTORS) - 1)]
        self.has_enough_days = self.value_factor == _VALUE_FACTORS[-1]

    def of_same_type(self, day: date) -> list[Responses]:
        """Return the recent days that have the same type as `day`, such as weekends."""
        return [other for when, other in self.recent.items() if self._day_type(when) == self._day_type(day)]

    def comparable(self, when: date, day: Responses) -> Responses:
        """Return the responses with their prices converted as the learner converts them."""
        return with_comparable_prices(self.city, day, self._had_random_prices(when))

    def value_scale(self, arcs: Ints) -> Floats:
        """Return the typical size of riders' values on these arcs: their mean or sd, whichever is larger.

        The mean alone will not do, because it is near or below 0 where few riders accept.
        """
        demand = self.forecast.demand
        return np.maximum(np.maximum(demand.value_mean[arcs], demand.value_sd[arcs]), 1e-12)

    def price_over_tried(self, day: Responses) -> float:
        """Return the day's price level divided by the nearest level that riders have recently answered.

        The result is 1 if there is no such level, or if most of the day's prices were not ours.
        """
        if not self._tried or not len(day.arc) or outside_share(day) > 0.5:
            return 1.0
        ratios = self._price_level(day) / np.array(self._tried)
        return float(ratios[np.abs(np.log(ratios)).argmin()])

    def untried(self, day: Responses) -> bool:
        """Return whether the day had our prices, and no recent day had prices like them."""
        if not self.recent:
            return outside_share(day) <= 0.5
        return not 1 / UNTRIED_FACTOR < self.price_over_tried(day) < UNTRIED_FACTOR

    def dearer_or_cheaper(self, day: Responses) -> tuple[bool, bool]:
        """Return whether the day's prices are well above some recent day's, and whether well below some."""
        if not self.recent:
            return True, True
        level = self._price_level(day)
        lowest, highest = min(self._tried, default=0), max(self._tried, default=np.inf)
        return level > UNTRIED_FACTOR * lowest, UNTRIED_FACTOR * level < highest

    def with_another_slope(self, day: Responses, factor: float) -> Responses:
        """Return the day with its prices moved as if demand were `factor` times as steep as forecast.

        The curve turns about the nearest level of prices that riders have answered.
        """
        tried = day.price / self.price_over_tried(day)
        return replace(day, price=tried + factor * (day.price - tried))

    def likeliest_reading(self, when: date, day: Responses) -> Responses:
        """Return the day with comparable prices, or with outside prices reset to their usual level.

        The version that explains the answers better is chosen. A surge often follows riders' values, and
        riders then answer a higher price as they would the usual one.
        """
        day = self.comparable(when, day)
        earlier = [self.comparable(*item) for item in list(self.recent.items())[-_WEEK:]]
        earlier = [one.take(~is_trusted(one)) for one in earlier if outside_share(one)]
        if not outside_share(day) or not (earlier or self.city.fare is not None):
            return day
        usual = self.value_scale(day.arc) if self.city.fare is None else self.city.fare[day.arc]
        if earlier:
            level = self._price_level(replace(day, price=usual))
            usual = usual * np.mean([self._price_level(one) for one in earlier]) / level
        followed = replace(day, price=np.where(is_trusted(day), day.price, usual))
        return max(day, followed, key=lambda reading: self.log_likelihood(thinned(reading)).either)

    @cached_property
    def _tried(self) -> list[float]:
        """The price level of each recent day. Without such days, it is the level of today's fares."""
        days = [self.comparable(when, day) for when, day in self.recent.items() if len(day.arc)]
        if days or self.city.fare is None:
            return [self._price_level(day) for day in days]
        fares = self.city.fare[self._quoted] / self.value_scale(self._quoted)
        return [max(float(np.average(fares, weights=self._usual)), 1e-12)] if len(fares) else []

    def _price_level(self, day: Responses) -> float:
        """Return the mean, over the day's quotes, of the price divided by `value_scale`."""
        return max(dot(day.requests, day.price / self.value_scale(day.arc)) / day.requests.sum(), 1e-12)

    def acceptance(self, day: Responses, factor: float = 1.0) -> Floats:
        """Return each row's forecast acceptance, with riders' values multiplied by `factor`."""
        return self.forecast.acceptance(day.arc, day.price / factor)

    def log_likelihood(self, day: Responses) -> Likelihood:
        """Return the log likelihood of the day's answers, with and without a change in riders' values.

        `value_factor` is put at 1.5 sds of the change, so about one change in eight is larger.
        """
        return likelihood(self.forecast, day, np.log(self.value_factor) / 1.5)

    def size(self, day: Responses) -> float:
        """Return the day's requests divided by the usual number, counting only `observed_arcs`."""
        return float(day.requests[self.observed_arcs[day.arc]].sum() / max(self.usual_requests(day), 1e-9))

    def usual_requests(self, day: Responses) -> float:
        """Return the usual daily number of requests on the arcs that the day's log covers."""
        return float(
            (self._usual if day.exposure is None else self._usual * day.exposure[self._quoted]).sum()
        )

    def totals(self, arcs: Ints, count: Floats | Ints) -> Floats:
        """Return the sums of `count` by slot, followed by its sums by origin, shape (slots + zones,)."""
        city = self.city
        return np.append(
            sums(city.slot[arcs], count, city.slots), sums(city.origin[arcs], count, len(city.zones))
        )

    def silent_parts(self, seen: Floats, expected: Floats) -> Iterator[Part]:
        """Yield the silent run of slots with the largest expected count, and then the silent zones.

        `seen` and `expected` are laid out as `totals` returns them.
        """
        city, silent, total = self.city, seen <= SILENT_SHARE * expected, expected[: self.city.slots].sum()
        share, no_run = expected / max(total, 1e-9), city.slots + 1
        run = np.where(silent[: city.slots], np.cumsum(~silent[: city.slots]), no_run)
        by_run = sums(run, share[: city.slots], no_run + 1)[:no_run]
        if len(slots := np.flatnonzero(run == by_run.argmax())):
            words = f"in slots {slots[0]} to {slots[-1]}" if len(slots) > 1 else f"in slot {slots[0]}"
            yield Part(words, by_run.max(), city.slot, slots)
        # Of many thin zones, some are silent by chance on any day.
        enough = min(MIN_EXPECTED * self.forecast.dispersion, LARGE_PART * total)
        if len(zones := np.flatnonzero((silent & (expected >= enough))[city.slots :])):
            more = f" and {len(zones) - 1} more" if len(zones) > 1 else ""
            busiest = zones[share[city.slots + zones].argmax()]
            zone, name = city.zones[busiest], (city.names or city.zones)[busiest]
            words = f"from zone {zone}{'' if name == zone else f' ({name})'}{more}"
            yield Part(words, share[city.slots + zones].sum(), city.origin, zones)


def thinned(day: Responses) -> Responses:
    """Return at most `_WEIGHED_ROWS` evenly spaced rows, for `RecentDays.log_likelihood`."""
    return day.take(np.arange(len(day.arc)) % (len(day.arc) // _WEIGHED_ROWS + 1) == 0)


def lasting_suspicion(set_aside: Mapping[date, Suspicion]) -> list[date]:
    """Find a fault that has recurred so often that demand has probably changed.

    Args:
        set_aside: The reason for each day that is set aside, oldest first. It must not be empty.

    Returns:
        The latest run of days that have the last day's kind of fault and are at most a week apart. The list
        is empty if that run is shorter than three days.
    """
    kind = set_aside[max(set_aside)].kind
    alike = [day for day, suspicion in set_aside.items() if suspicion.kind == kind]
    start = len(alike) - 1
    while start and (alike[start] - alike[start - 1]).days <= MAX_GAP_DAYS:
        start -= 1
    return alike[start:] if len(alike) - start >= _LASTING_DAYS else []
