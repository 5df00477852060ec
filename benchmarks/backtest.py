"""Held-out days of real trip records: `pooled` with first-come dispatch, against simple rivals.

python -m benchmarks.backtest FOLDER [--only NAME]... [--days N]

FOLDER holds the files named below. No figure depends on the clock.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.special import xlogy

from fairfare.api.fitting import FitSettings, fit_files
from fairfare.models.arrays import Floats, sums
from fairfare.models.dispatch.registry import planner_named
from fairfare.models.evaluation.baselines import Baselines
from fairfare.models.evaluation.gains import Gains
from fairfare.models.evaluation.outcome import DayResult
from fairfare.models.evaluation.todays_fares import (
    at_todays_fares,
    ordinary_dispatch,
)
from fairfare.models.evaluation.trial import run_trial
from fairfare.models.fitting.calibration import Calibration
from fairfare.models.fitting.city import Fitted
from fairfare.models.learning.policies.pooled import Pooled
from fairfare.models.names import FIRST_COME
from fairfare.models.pricing.limits import NO_LIMITS, PriceLimits
from fairfare.models.simulation.recorded import RecordedSimulator
from fairfare.reporting.backtest import reconciliation_rows, with_interval
from fairfare.reporting.words import signed
from fairfare.storage.recordings import TripFiles, read_recording

from .measure import print_table

ELASTICITY, ACCEPTANCE = 0.55, 0.6
CASES = {  # the file to fit on, the file to replay, and the options of `fit`
    "manhattan": (
        "manhattan-2015-jan-aug.csv.gz",
        "manhattan-2015-sep-dec.csv.gz",
        FitSettings(start="08:30", end="09:30", slot_minutes=5, timezone="America/New_York"),
    ),
    "green": ("green_tripdata_2023-01.parquet", "green_tripdata_2023-03.parquet", FitSettings(busiest=40)),
}
MORNING = "nyc-yellow-2015-12-01-morning.csv.gz"

_MULTIPLES = np.arange(1.0, 2.65, 0.1)
_JUDGED_DAY = 30
_SURGE = PriceLimits(pricing="surge", test_size=0.06, ramp=0.04)  # as in a replay
_PRICINGS = {
    "Surge": _SURGE,
    "Surge, mean multiple 1": replace(_SURGE, max_mean_multiple=1.0),
    "A price for each arc": NO_LIMITS,
}
_PLANNER = planner_named(FIRST_COME)


def main(folder: Path, names: list[str], days: int | None) -> None:
    for name in [name for name in CASES if name in names]:
        _backtest(folder, name, days)
    if "morning" in names:
        fitted = _fit(folder / MORNING, FitSettings(grid_km=2), ELASTICITY)
        served = at_todays_fares(fitted.city, fitted.demand)[1].sum() / fitted.trips
        print(f"At today's fares, the fitted New York morning serves {served:.1%} of the recorded trips.")


def _backtest(folder: Path, name: str, days: int | None) -> None:
    """Print a table for each kind of pricing, the reconciliation, and what a wrong prior costs."""
    earlier, later, settings = CASES[name]
    fits = {factor: _fit(folder / earlier, settings, factor * ELASTICITY) for factor in (1, 0.5, 2)}
    city, demand = fits[1].city, fits[1].demand
    recording = read_recording(TripFiles([str(folder / later)]), city, demand, None)
    trips = dict(islice(recording.trips.items(), days))
    print(f"{name}: {len(city.zones)} zones, {city.drivers.sum():,} drivers, {len(trips)} days.\n")
    riders = {
        label: RecordedSimulator(city, demand, trips, fares=recording.fares, limits=limits)
        for label, limits in _PRICINGS.items()
    }
    hindsight = _best_in_hindsight(riders["Surge"])
    for label, limits in _PRICINGS.items():
        played = list(_play(Pooled(city, limits, demand), Baselines(riders[label]), fits[1]))
        print_table([name, label], [*_gain_rows(played, hindsight), *_forecast_rows(played)])
    header, *rows = reconciliation_rows([DayResult.of(day) for day in played])
    print_table(header, rows)
    right, *wrong = (_worth(Pooled(fit.city, _SURGE, fit.demand), riders["Surge"]) for fit in fits.values())
    print_table(
        [f"Day {_JUDGED_DAY}'s surge plan, from half the elasticity", "From twice"],
        [[signed(worth / right - 1) for worth in wrong]],
    )


def _fit(path: Path, settings: FitSettings, elasticity: float) -> Fitted:
    return fit_files([path], replace(settings, calibration=Calibration(elasticity, ACCEPTANCE)))


def _play(policy: Pooled, baselines: Baselines, fitted: Fitted) -> Iterator[dict[str, float]]:
    """Each day's figures. Promised pay shifts the budget gap and its interval alike, so it is left out."""
    riders, city = baselines.simulator, fitted.city
    assert isinstance(riders, RecordedSimulator)
    seen = np.zeros(city.arc_count)
    for before, day in enumerate(run_trial(policy, riders, len(riders.trips), FIRST_COME)):
        low, high = _PLANNER.margin_interval(city, day.dispatch, day.posterior, 1.0)
        requests = sums(day.responses.arc, day.responses.requests, city.arc_count)
        # A plain average is 0 on unseen arcs, and its deviance infinite, so it starts from the fitted rates.
        average = (seen + fitted.demand.rate) / (before + 1)
        yield baselines.todays_fares(day.day, FIRST_COME).metrics() | {
            "revenue": day.revenue,
            "income": day.result.income,
            "rides": day.result.rides,
            "covered": float(low <= day.revenue <= high),
            "deviance": _deviance(requests, day.posterior.demand.rate),
            "average_deviance": _deviance(requests, average),
        }
        seen += requests


def _deviance(count: Floats, forecast: Floats) -> float:
    forecast = np.maximum(forecast, 1e-4)
    return float(2 * (xlogy(count, count / forecast) - count + forecast).sum())


def _best_in_hindsight(riders: RecordedSimulator) -> float:
    """A day's mean revenue at the multiple that proves best on these very days, dispatched as today."""
    moves = (ordinary_dispatch(riders.city, riders.demand, multiple * riders.fare) for multiple in _MULTIPLES)
    return max(
        float(np.mean([riders.takings(day, one, True).revenue for day in riders.trips])) for one in moves
    )


def _worth(policy: Pooled, riders: RecordedSimulator) -> float:
    """What the judged day's plan earns from the riders of all the days, so that no day's luck counts."""
    *_, last = run_trial(policy, riders, min(_JUDGED_DAY, len(riders.trips)), FIRST_COME)
    return float(np.mean([riders.expected_revenue(day, last.dispatch) for day in riders.trips]))


def _gain_rows(days: list[dict[str, float]], hindsight: float) -> list[tuple[str, str]]:
    gains = Gains([DayResult.of(day) for day in days])
    intervals = {
        "Revenue over the best single multiple": gains.over_best_multiple().relative,
        "Revenue over today's fares": gains.revenue().relative,
        **{f"From {part}": share for part, share in gains.parts().items()},
        "Riders served": gains.rides().relative,
        "Mean fare": gains.mean_fare().relative,
        "Best revenue at an unchanged average fare": gains.same_fare_revenue().relative,
        "Riders served at that fare": gains.same_fare_rides().relative,
    }
    settled = Gains([DayResult.of(day) for day in days[len(days) // 2 :]]).over_best_multiple().relative
    return [
        *((label, with_interval(interval)) for label, interval in intervals.items()),
        ("Over the best single multiple, in the later half of the days", with_interval(settled)),
        ("Over the best multiple in hindsight", signed(gains.revenue().planned / hindsight - 1)),
        ("The best single multiple", f"{days[0]['best_multiple']:.2f}"),
    ]


def _forecast_rows(days: list[dict[str, float]]) -> list[tuple[str, str]]:
    ours, average = (sum(day[name] for day in days) for name in ("deviance", "average_deviance"))
    return [
        ("Deviance of requests, over the running average's", f"{ours / average:.2f}"),
        ("Budget gap in its interval", f"{np.mean([day['covered'] for day in days]):.0%}"),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.backtest", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", action="append", choices=[*CASES, "morning"])
    parser.add_argument("--days", type=int, help="Replay only the first days.")
    options = parser.parse_args()
    main(options.folder, options.only or [*CASES, "morning"], options.days)
