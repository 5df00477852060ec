"""A run's gains over today's fares on recorded days, with 90% intervals."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..arrays import Floats
from .outcome import DayResult

Statistic = Callable[[DayResult], float]  # It is applied to the means of the days' results.

# Consecutive days are correlated, through the weather and through what the policy has learned, so the
# intervals use batches of days. Ten is the usual minimum for batch means: more batches would each be shorter,
# and fewer would widen Student's t.
_BATCHES = 10


class Interval(NamedTuple):
    """An estimate and the ends of its 90% interval. The ends are NaN if there is only one day."""

    value: float
    low: float
    high: float


class Change(NamedTuple):
    """A figure's mean over the days under the plans, and at today's fares."""

    planned: float
    today: float
    relative: Interval  # planned / today - 1


class Gains:
    """Compares a run with today's fares.

    Args:
        days: The results of consecutive recorded days, including the fields from `Baselines.todays_fares`.
    """

    def __init__(self, days: Sequence[DayResult]) -> None:
        self._table = np.array([list(vars(day).values()) for day in days])

    def revenue(self) -> Change:
        """Compare the revenue per day."""
        return self._change(lambda day: day.revenue, lambda day: day.current_fares_revenue)

    def over_best_multiple(self) -> Change:
        """Compare the revenue per day with that of the best single multiple, in place of today's."""
        return self._change(lambda day: day.revenue, lambda day: day.best_multiple_revenue)

    def same_fare_revenue(self) -> Change:
        """Compare the revenue per day of a surge plan that keeps the average fare."""
        return self._change(lambda day: day.same_fare_revenue, lambda day: day.current_fares_revenue)

    def same_fare_rides(self) -> Change:
        """Compare the riders that the same plan serves per day."""
        return self._change(lambda day: day.same_fare_rides, lambda day: day.current_fares_rides)

    def rides(self) -> Change:
        """Compare the number of riders served per day."""
        return self._change(lambda day: day.rides, lambda day: day.current_fares_rides)

    def mean_fare(self) -> Change:
        """Compare the mean payment per ride."""
        return self._change(
            lambda day: _over(day.income, day.rides),
            lambda day: _over(day.current_fares_income, day.current_fares_rides),
        )

    def hourly_net(self, hours: float, commission: float) -> Change:
        """Compare drivers' pay less driving costs, per hour on duty.

        Fair pay is promised in advance, so the plans' side then equals their metric `hourly_net`. Drivers who
        keep their own fares get what riders really paid, less commission, as they do at today's fares.

        Args:
            hours: The fleet's hours on duty in one day, under the plans' kind of dispatch.
            commission: The platform's share of riders' payments, from 0 to 1.
        """
        return self._change(
            lambda day: _over(
                day.revenue
                - np.nan_to_num(day.commission_rate, nan=commission) * day.income
                - day.budget_gap,
                hours,
            ),
            lambda day: _over(day.current_fares_revenue - commission * day.current_fares_income, hours),
        )

    def parts(self) -> dict[str, Interval]:
        """Split the gain in revenue into three steps that add up to it, each a share of today's revenue."""
        return {
            "repositioning": self.over_today(lambda day: day.repositioned_revenue),
            "level": self._share(lambda day: day.best_multiple_revenue - day.repositioned_revenue),
            "pattern": self._share(lambda day: day.revenue - day.best_multiple_revenue),
        }

    def over_today(self, revenue: Statistic) -> Interval:
        """Return the amount by which a revenue exceeds today's, as a share of today's."""
        return self._share(lambda day: revenue(day) - day.current_fares_revenue)

    def _share(self, amount: Statistic) -> Interval:
        return self._interval(lambda day: _over(amount(day), day.current_fares_revenue))

    def _change(self, planned: Statistic, today: Statistic) -> Change:
        means, relative = _means(self._table), self._interval(lambda day: _over(planned(day), today(day)) - 1)
        return Change(planned(means), today(means), relative)

    def _interval(self, statistic: Statistic) -> Interval:
        """Estimate the interval by the jackknife, leaving out one batch of consecutive days at a time."""
        value, count = statistic(_means(self._table)), min(len(self._table), _BATCHES)
        if count < 2:
            return Interval(value, np.nan, np.nan)
        batches = np.array_split(np.arange(len(self._table)), count)
        without = [statistic(_means(np.delete(self._table, batch, axis=0))) for batch in batches]
        margin = float(stdtrit(count - 1, 0.95) * np.sqrt((count - 1) * np.var(without)))
        return Interval(value, value - margin, value + margin)


def _means(table: Floats) -> DayResult:
    return DayResult(*table.mean(axis=0).tolist())


def _over(part: float, whole: float) -> float:
    return part / whole if whole > 0 else np.nan
