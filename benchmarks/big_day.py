"""A large city's `day`, with arc and with surge pricing: python -m benchmarks.big_day [ZONES] [PRICING ...]

Each workspace first takes in seven days of quotes at today's fares. It then takes in the eighth day, whose
quotes were at its own plan's prices, as on any morning. Both plan first-come, with 8-hour shifts and Parquet.
"""

import os
import sys
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from fairfare.models.arrays import Floats
from fairfare.models.pricing.limits import fares_of
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import Simulator
from fairfare.storage.cities import read_known_city
from fairfare.storage.plans import read_prices
from fairfare.storage.responses import write_responses

from .cities import stored
from .measure import FAIRFARE, print_table, run_process

_ZONES, _SLOTS, _DRIVERS, _REQUESTS = 263, 96, 13_500, 400_000  # a whole day of New York
_DAYS = [date(2026, 3, 2) + timedelta(later) for later in range(9)]
_SETTINGS = ("--dispatch", "first-come", "--tables", "parquet", "--cap-multiple", 2)
_FARE_SHARE = 0.85  # Today's fares are this share of the prior's values, so about two riders in three accept.

Figures = tuple[float, float, float, float]


def main(zones: str = str(_ZONES), *pricings: str) -> None:
    os.environ["PREFECT_API_URL"] = ""  # local servers, whatever this shell names
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    share = (int(zones) / _ZONES) ** 2
    city, demand = generate_city(
        int(zones), _SLOTS, round(share * _DRIVERS), share * _REQUESTS, shift_hours=8
    )
    assert city.prior is not None
    city = replace(city, fare=(_FARE_SHARE * city.prior.mean_value(city.km)).round(2))
    with TemporaryDirectory() as scratch:
        folder = stored(Path(scratch, "city"), city, demand)
        city, demand = read_known_city(folder)  # Arcs without riders now have the fares that the job imputes.
        runs = {
            name: _two_runs(folder, name, Simulator(city, demand)) for name in pricings or ("arc", "surge")
        }
    print(f"{city.arc_count:,} arcs\n")
    print_table(
        ["Pricing", "Takes in", "Seconds", "CPU, s", "Peak MB", "MB added to disk"],
        (
            [pricing, days, *(f"{figure:,.1f}" for figure in figures)]
            for pricing, both in runs.items()
            for days, figures in zip(("7 days", "1 day"), both, strict=True)
        ),
    )


def _two_runs(city_folder: Path, pricing: str, riders: Simulator) -> tuple[Figures, Figures]:
    workspace, city = city_folder.with_name(pricing), riders.city
    fare = fares_of(city)
    run_process([*FAIRFARE, "init", workspace, "--city", city_folder, "--pricing", pricing, *_SETTINGS])

    def observe(day: date, price: Floats) -> None:
        answers = riders.responses(day, price.round(2))
        write_responses(workspace / "inbox" / f"{day}.csv", city, replace(answers, fare=fare[answers.arc]))

    *history, eighth, ninth = _DAYS
    for day in history:
        observe(day, fare)
    first = _day(workspace, eighth)
    observe(eighth, read_prices(workspace / "plans" / str(eighth), city))
    return first, _day(workspace, ninth)


def _day(workspace: Path, day: date) -> Figures:
    """Seconds, CPU seconds, peak MB, and the MB that the workspace grows by, MLflow's store included."""
    before, size = os.times(), _megabytes(workspace)
    process = run_process([*FAIRFARE, "day", workspace, "--date", day])
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return process.seconds, cpu, process.peak_mb, _megabytes(workspace) - size


def _megabytes(folder: Path) -> float:
    """A file with several names counts once."""
    files = (path.stat() for path in folder.rglob("*") if path.is_file())
    return sum({file.st_ino: file.st_size for file in files}.values()) / 1e6


if __name__ == "__main__":
    main(*sys.argv[1:])
