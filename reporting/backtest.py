"""Gains over today's fares, in words and rows that the terminal and the report share."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..models.city.network import City
from ..models.dispatch.registry import planner_named
from ..models.evaluation.gains import Change, Gains, Interval
from ..models.evaluation.outcome import DayResult
from ..models.evaluation.todays_fares import ENOUGH_SERVED
from ..storage.cities import read_city
from ..storage.replays import StoredReplay, scored_days
from ..storage.workspace.folder import Home, Workspace
from .words import amount, counted, signed

TextRows = list[tuple[str, ...]]

PARTS = {"repositioning": "Repositioning", "level": "Level of prices", "pattern": "Pattern of prices"}
_HEADLINES = ("Revenue", "Riders served", "Mean fare", "Drivers' hourly net")
_FEWEST_DAYS = 3  # With two days, Student's t makes an interval four times as wide as a Gaussian one.


def headlines(gains: Gains, workspace: Workspace, city: City) -> dict[str, Change]:
    """Return the main figures of the run in this workspace, by their labels."""
    ends = planner_named(workspace.settings.dispatch).shift_ends(city)
    hours = float((ends - city.starts // len(city.zones)).sum()) * city.slot_minutes / 60
    changes = gains.revenue(), gains.rides(), gains.mean_fare()
    return dict(
        zip(_HEADLINES, (*changes, gains.hourly_net(hours, workspace.settings.commission)), strict=True)
    )


def backtest_rows(replay: StoredReplay) -> TextRows:
    """Return a replay's gains as a table: a header, a row for each figure, and a column for each run."""
    city, columns = read_city(Home(replay.folder).city), []
    for label, days in scored_days(replay).items():
        if days:
            gains = Gains([DayResult.of(day) for day in days])
            changes = [one.relative for one in headlines(gains, replay.workspaces[label], city).values()]
            changes[1:1] = gains.parts().values()
            changes.insert(0, gains.over_best_multiple().relative)
            changes += [gains.same_fare_revenue().relative, gains.same_fare_rides().relative]
            columns.append((f"{label}, {counted(len(days), 'day')}", *map(with_interval, changes)))
    labels = [
        "Change (90% interval)",
        "Revenue over the best single multiple",
        "Revenue over today's fares",
        *(f"  from {part.lower()}" for part in PARTS.values()),
        *_HEADLINES[1:],
        "Best revenue at an unchanged average fare",
        "Riders served at that fare",
    ]
    return list(zip(labels, *columns, strict=True))


def reconciliation_rows(days: Sequence[DayResult]) -> TextRows:
    """Return a table that sets the simulation of today's fares against the records of the same days."""
    recorded = np.mean([(day.recorded_trips, day.recorded_income) for day in days], axis=0)
    simulated = np.mean([(day.current_fares_rides, day.current_fares_income) for day in days], axis=0)
    rows: TextRows = [("A day at today's fares", "Recorded", "Simulated", "Difference")]
    figures = (
        (trips, income, income / trips if trips else math.nan) for trips, income in (recorded, simulated)
    )
    for label, real, ours in zip(("Trips", "Income", "Mean fare"), *figures, strict=True):
        rows.append((label, amount(real), amount(ours), signed(ours / real - 1 if real else math.nan)))
    return rows


def fleet_caveat(days: Sequence[DayResult]) -> str | None:
    """Return a warning if, at today's fares, the city's fleet serves far fewer trips than were recorded."""
    served, recorded = sum(day.current_fares_rides for day in days), sum(day.recorded_trips for day in days)
    if served >= ENOUGH_SERVED * recorded:
        return None
    return (
        f"At today's fares the city's fleet serves {served / recorded:.0%} of the recorded trips, all "
        "of which the real one served. Scarce cars favour high prices, so fit the city again, "
        "or check its --drivers."
    )


def by_elasticity(rows: Iterable[Mapping[Any, Any]]) -> dict[float, list[DayResult]]:
    """Group the rows of `sweep.csv` into the days' results for each elasticity."""
    days: dict[float, list[DayResult]] = {}
    for row in rows:
        days.setdefault(row["elasticity"], []).append(DayResult.of(row))
    return days


def sweep_rows(days: Mapping[float, Sequence[DayResult]]) -> TextRows:
    """A header, and a row for each elasticity."""
    rows: TextRows = [
        (
            *("Elasticity", "Revenue (90%)", "Riders served", "Mean fare"),
            *("Best multiple", "Without learning", "Same average fare"),
        )
    ]
    for elasticity, played in days.items():
        gains = Gains(played)
        level = signed(gains.over_today(lambda day: day.best_multiple_revenue).value)
        rows.append(
            (
                f"{elasticity:g}",
                with_interval(gains.revenue().relative),
                signed(gains.rides().relative.value),
                signed(gains.mean_fare().relative.value),
                f"{level} at {played[0].best_multiple:.2f}x",
                signed(gains.over_today(lambda day: day.unlearnt_revenue).value),
                signed(gains.same_fare_revenue().relative.value),
            )
        )
    return rows


def sweep_findings(days: Mapping[float, Sequence[DayResult]]) -> tuple[str, str]:
    """Return two sentences: where the policy's gain vanishes, and where it vanishes without learning."""
    if (count := min(map(len, days.values()))) < _FEWEST_DAYS:
        return (
            f"With {counted(count, 'day')} it cannot be told where the gain vanishes",
            f"The intervals need at least {_FEWEST_DAYS} recorded days",
        )
    gains = {elasticity: Gains(played) for elasticity, played in days.items()}
    learnt, unlearnt = (
        _vanishing({elasticity: one.over_today(revenue) for elasticity, one in gains.items()})
        for revenue in (lambda day: day.revenue, lambda day: day.unlearnt_revenue)
    )
    return (
        f"The gain {learnt}",
        f"If the city's own elasticity is trusted and nothing is learnt, the gain {unlearnt}",
    )


def span(interval: Interval) -> str:
    """Format the interval's ends, or return an empty string if there were too few days for an interval."""
    return f"{signed(interval.low)} to {signed(interval.high)}" if math.isfinite(interval.low) else ""


def with_interval(interval: Interval) -> str:
    return f"{signed(interval.value)} ({span(interval)})" if span(interval) else signed(interval.value)


def _vanishing(gains: Mapping[float, Interval]) -> str:
    gone = [elasticity for elasticity, gain in gains.items() if not gain.value > 0 or gain.low <= 0]
    held = [elasticity for elasticity in gains if elasticity not in gone]
    if gone and held and max(held) < min(gone):
        return f"vanishes between the elasticities {max(held):g} and {min(gone):g}"
    if gone:
        return f"vanishes where the elasticity is {' or '.join(f'{elasticity:g}' for elasticity in gone)}"
    least = min(gains, key=lambda elasticity: gains[elasticity].value)
    return f"holds at every elasticity tried, and is least at {least:g}: {signed(gains[least].value)}"
