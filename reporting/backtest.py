"""Gains over today's fares, in words and rows that the terminal and the report share."""

import math
from collections.abc import Mapping, Sequence

from ..models.city.network import City
from ..models.evaluation.gains import Change, Figures, Gains, Interval
from ..storage.cities import read_city
from ..storage.replays import StoredReplay, scored_days
from ..storage.workspace.folder import Home
from .words import ABSENT, counted

TextRows = list[tuple[str, ...]]

ENOUGH_SERVED = 0.9  # of the recorded trips. New York's inferred fleet serves 97%, and thin cities' far fewer
PARTS = {"repositioning": "Repositioning", "level": "Level of prices", "pattern": "Pattern of prices"}
_FEWEST_DAYS = 3  # with two, Student's t makes an interval four times as wide as its spread suggests


def headlines(gains: Gains, city: City, commission: float) -> dict[str, Change]:
    return {
        "Revenue": gains.revenue(),
        "Riders served": gains.rides(),
        "Mean fare": gains.mean_fare(),
        "Drivers' hourly net": gains.hourly_net(city, commission),
    }


def backtest_rows(replay: StoredReplay) -> TextRows:
    """A header, and a row for each figure, with a column for each run."""
    city, commission = read_city(Home(replay.folder).city), replay.settings.commission
    columns = []
    for label, days in scored_days(replay).items():
        if days:
            gains = Gains(days)
            changes = [change.relative for change in headlines(gains, city, commission).values()]
            changes[1:1] = gains.parts().values()
            columns.append((f"{label}, {counted(len(days), 'day')}", *map(with_interval, changes)))
    parts = (f"  from {part.lower()}" for part in PARTS.values())
    labels = (
        "Against today's fares (90%)",
        "Revenue",
        *parts,
        "Riders served",
        "Mean fare",
        "Drivers' hourly net",
    )
    return list(zip(labels, *columns, strict=True))


def fleet_caveat(days: Sequence[Figures]) -> str | None:
    """A warning, if the city's fleet is far worse at today's fares than the real one was."""
    served, recorded = (sum(day[name] for day in days) for name in ("current_fares_rides", "recorded_trips"))
    if served >= ENOUGH_SERVED * recorded:
        return None
    return (
        f"At today's fares the city's fleet serves {served / recorded:.0%} of the recorded trips, all "
        "of which the real one served. Scarce cars favour high prices, so check the fleet (fit --drivers)."
    )


def sweep_rows(days: Mapping[float, Sequence[Figures]]) -> TextRows:
    """A header, and a row for each elasticity."""
    rows: TextRows = [
        ("Elasticity", "Revenue (90%)", "Riders served", "Mean fare", "Best multiple", "Without learning")
    ]
    for elasticity, played in days.items():
        gains = Gains(played)
        level = signed(gains.over_today("best_multiple_revenue").value)
        rows.append(
            (
                f"{elasticity:g}",
                with_interval(gains.revenue().relative),
                signed(gains.rides().relative.value),
                signed(gains.mean_fare().relative.value),
                f"{level} at {played[0]['best_multiple']:.2f}x",
                signed(gains.over_today("unlearnt_revenue").value),
            )
        )
    return rows


def sweep_findings(days: Mapping[float, Sequence[Figures]]) -> tuple[str, str]:
    """Where the policy's gain vanishes, and where that of a plan which never learns does."""
    if (count := min(map(len, days.values()))) < _FEWEST_DAYS:
        return (
            f"With {counted(count, 'day')} it cannot be told where the gain vanishes",
            f"The intervals need at least {_FEWEST_DAYS} recorded days",
        )
    gains = {elasticity: Gains(played) for elasticity, played in days.items()}
    learnt, unlearnt = (
        _vanishing({elasticity: one.over_today(name) for elasticity, one in gains.items()})
        for name in ("revenue", "unlearnt_revenue")
    )
    return (
        f"The gain {learnt}",
        f"If the city's own elasticity is trusted and nothing is learnt, the gain {unlearnt}",
    )


def signed(share: float) -> str:
    return f"{share:+z.1%}" if math.isfinite(share) else ABSENT


def span(interval: Interval) -> str:
    """Empty where the days are too few for one."""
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
