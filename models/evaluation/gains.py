"""A run's days set against today's fares, with 90% intervals over the days."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..city.network import City

Figures = Mapping[str, float]  # of one day, or their means over days

# Neighbouring days are alike, in their weather and in what the policy has learnt, so the intervals rest on
# runs of days. Ten is the usual least for batch means: more would be shorter, and fewer widen Student's t.
_BATCHES = 10


class Interval(NamedTuple):
    """An estimate and the ends of its 90% interval. NaN where the days do not tell."""

    value: float
    low: float
    high: float


class Change(NamedTuple):
    """A mean over the days, beside that at today's fares."""

    planned: float
    today: float
    relative: Interval  # to today's


class Gains:
    """`days` hold `revenue`, `income` and `rides`, and the figures of `RecordedBaselines`."""

    def __init__(self, days: Sequence[Figures]) -> None:
        self._names = [name for name in days[0] if all(name in day for day in days)]
        self._table = np.array([[day[name] for name in self._names] for day in days])

    def revenue(self) -> Change:
        return self._change(lambda day: day["revenue"], lambda day: day["current_fares_revenue"])

    def rides(self) -> Change:
        return self._change(lambda day: day["rides"], lambda day: day["current_fares_rides"])

    def mean_fare(self) -> Change:
        return self._change(
            lambda day: _over(day["income"], day["rides"]),
            lambda day: _over(day["current_fares_income"], day["current_fares_rides"]),
        )

    def hourly_net(self, city: City, commission: float) -> Change:
        """Pay less driving costs. A plan pays what it promised; today, drivers keep fares less commission."""
        hours = float((city.ends - city.starts // len(city.zones)).sum()) * city.slot_minutes / 60
        return self._change(
            lambda day: _over(
                day["revenue"] - day.get("commission_rate", commission) * day["income"] - day["budget_gap"],
                hours,
            ),
            lambda day: _over(day["current_fares_revenue"] - commission * day["current_fares_income"], hours),
        )

    def parts(self) -> dict[str, Interval]:
        """The gain in revenue as three steps that add up to it, each a share of today's revenue."""
        return {
            "repositioning": self.over_today("repositioned_revenue"),
            "level": self.step("repositioned_revenue", "best_multiple_revenue"),
            "pattern": self.step("best_multiple_revenue", "revenue"),
        }

    def over_today(self, revenue: str) -> Interval:
        """A revenue's excess over today's, as a share of it."""
        return self.step("current_fares_revenue", revenue)

    def step(self, before: str, after: str) -> Interval:
        """The difference between two revenues, as a share of today's."""
        return self._interval(lambda day: _over(day[after] - day[before], day["current_fares_revenue"]))

    def _change(self, planned: Callable[[Figures], float], today: Callable[[Figures], float]) -> Change:
        means = self._means(self._table)
        return Change(
            planned(means), today(means), self._interval(lambda day: _over(planned(day), today(day)) - 1)
        )

    def _interval(self, statistic: Callable[[Figures], float]) -> Interval:
        """The jackknife, leaving out one run of consecutive days at a time."""
        value, count = statistic(self._means(self._table)), min(len(self._table), _BATCHES)
        if count < 2:
            return Interval(value, np.nan, np.nan)
        batches = np.array_split(np.arange(len(self._table)), count)
        without = [statistic(self._means(np.delete(self._table, batch, axis=0))) for batch in batches]
        reach = float(stdtrit(count - 1, 0.95) * np.sqrt((count - 1) * np.var(without)))
        return Interval(value, value - reach, value + reach)

    def _means(self, table: np.ndarray) -> Figures:
        return dict(zip(self._names, table.mean(axis=0).tolist(), strict=True))


def _over(part: float, whole: float) -> float:
    return part / whole if whole > 0 else np.nan
