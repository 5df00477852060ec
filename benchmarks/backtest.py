"""Held-out days of real trip records: `pooled` with first-come dispatch, against today's fares.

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
from fairfare.models.pricing.limits import PriceLimits
from fairfare.models.simulation.recorded import RecordedSimulator
from fairfare.reporting.backtest import reconciliation_rows, signed, with_interval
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
_PLANNER = planner_named(FIRST_COME)


def main(folder: Path, names: list[str], days: int | None) -> None:
    gains, priors, forecasts, fleets = [], [], [], []
    for name in [name for name in CASES if name in names]:
        earlier, later, settings = CASES[name]
        fits = {factor: _fit(folder / earlier, settings, factor * ELASTICITY) for factor in (1, 0.5, 2)}
        city, demand = fits[1].city, fits[1].demand
        recording = read_recording(TripFiles([str(folder / later)]), city, demand, None)
        trips = dict(islice(recording.trips.items(), days))
        riders = RecordedSimulator(city, demand, trips, fares=recording.fares)
        baselines, hindsight = Baselines(riders), _best_in_hindsight(riders)
        for prior, by_arc in (("`city.toml`", False), ("`--prior`", True)):
            played = list(_play(_policy(fits[1], by_arc), baselines, fits[1]))
            gains.append([name, prior, *_gain_cells(played, hindsight)])
            forecasts.append([name, prior, *_forecast_cells(played)])
            right, *wrong = (_worth(_policy(fit, by_arc), riders) for fit in fits.values())
            priors.append([name, prior, *(signed(worth / right - 1) for worth in wrong)])
        surge = RecordedSimulator(city, demand, trips, fares=recording.fares, limits=_SURGE)
        played = list(_play(Pooled(city, _SURGE, demand), Baselines(surge), fits[1]))
        gains.append([name, "`--prior`, surge", *_gain_cells(played, hindsight)])
        rows = reconciliation_rows([DayResult.of(day) for day in played])[1:]
        fleets.append([name, f"{city.drivers.sum():,}", *(row[-1] for row in rows)])
    print_table(["City", "Drivers", "Trips against the records", "Income", "Mean fare"], fleets)
    parts = ["Repositioning", "Level", "Pattern"]
    others = ["Over the best multiple in hindsight", "At an unchanged average fare"]
    print_table(["City", "Prior", "Over the best multiple", "Over today's fares", *parts, *others], gains)
    print_table(["City", "Prior", f"Day {_JUDGED_DAY}, from half the elasticity", "From twice"], priors)
    averages = ["Running average", "The same, from the fitted rates"]
    print_table(["City", "Prior", "Deviance, `pooled`", *averages, "Budget gap in its interval"], forecasts)
    if "morning" in names:
        fitted = _fit(folder / MORNING, FitSettings(grid_km=2), ELASTICITY)
        served = at_todays_fares(fitted.city, fitted.demand)[1].sum() / fitted.trips
        print(f"At today's fares, the fitted New York morning serves {served:.1%} of the recorded trips.")


def _fit(path: Path, settings: FitSettings, elasticity: float) -> Fitted:
    return fit_files([path], replace(settings, calibration=Calibration(elasticity, ACCEPTANCE)))


def _policy(fitted: Fitted, by_arc: bool) -> Pooled:
    return Pooled(fitted.city, prior=fitted.demand if by_arc else None)


def _play(policy: Pooled, baselines: Baselines, fitted: Fitted) -> Iterator[dict[str, float]]:
    """Each day's figures. Promised pay shifts the budget gap and its interval alike, so it is left out."""
    riders, city = baselines.simulator, fitted.city
    assert isinstance(riders, RecordedSimulator)
    seen = np.zeros(city.arc_count)
    for before, day in enumerate(run_trial(policy, riders, len(riders.trips), FIRST_COME)):
        low, high = _PLANNER.margin_interval(city, day.dispatch, day.posterior, 1.0)
        requests = sums(day.responses.arc, day.responses.requests, city.arc_count)
        # A plain average is 0 on unseen arcs, and its deviance infinite. Each gets one day of a first guess.
        even, informed = (
            (seen + guess) / (before + 1) for guess in (seen.mean() / max(before, 1), fitted.demand.rate)
        )
        yield baselines.todays_fares(day.day, FIRST_COME).metrics() | {
            "revenue": day.revenue,
            "covered": float(low <= day.revenue <= high),
            "pooled": _deviance(requests, day.posterior.demand.rate),
            "even": _deviance(requests, even),
            "informed": _deviance(requests, informed),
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
    riders = RecordedSimulator(riders.city, riders.demand, riders.trips)  # at the arcs' mean fares
    *_, last = run_trial(policy, riders, min(_JUDGED_DAY, len(riders.trips)), FIRST_COME)
    return float(np.mean([riders.expected_revenue(day, last.dispatch) for day in riders.trips]))


def _gain_cells(days: list[dict[str, float]], hindsight: float) -> list[str]:
    gains = Gains([DayResult.of(day) for day in days])
    parts = map(with_interval, gains.parts().values())
    return [
        *(with_interval(change.relative) for change in (gains.over_best_multiple(), gains.revenue())),
        *parts,
        signed(gains.revenue().planned / hindsight - 1),
        with_interval(gains.same_fare_revenue().relative),
    ]


def _forecast_cells(days: list[dict[str, float]]) -> list[str]:
    """The running average has nothing to go on for the first day."""
    deviances = (np.mean([day[name] for day in days[1:]]) for name in ("pooled", "even", "informed"))
    return [
        *(f"{deviance:,.0f}" for deviance in deviances),
        f"{np.mean([day['covered'] for day in days]):.0%}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.backtest", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", action="append", choices=[*CASES, "morning"])
    parser.add_argument("--days", type=int, help="Replay only the first days.")
    options = parser.parse_args()
    main(options.folder, options.only or [*CASES, "morning"], options.days)
