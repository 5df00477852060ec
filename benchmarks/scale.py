"""`fairfare plan` from a tiny city to a whole day of New York, and the time that `--help` takes."""

import math
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from fairfare.models.city.demand import Demand
from fairfare.models.city.network import City
from fairfare.models.simulation.cities import generate_city

from .cities import benchmark_city, stored
from .measure import FAIRFARE, print_table, run_process
from .plan import time_plan


def main(folder: Path | None = None) -> None:
    rows, times = [], []
    for name, (city, demand) in _cities(*benchmark_city(folder)):
        with tempfile.TemporaryDirectory() as scratch:
            source = stored(Path(scratch, "city"), city, demand)
            process, summary = time_plan(source, Path(scratch, "plan"), runs=5 if city.arc_count < 1e6 else 1)
        times.append(process.seconds)
        sizes = [len(city.zones), city.slots, city.arc_count, city.drivers.sum(), round(demand.rate.sum())]
        seconds = [summary["seconds"]["dispatch"], summary["seconds"]["pay"], process.seconds]
        rows.append(
            [
                name,
                *(f"{size:,}" for size in sizes),
                *(f"{step:.2f}" for step in seconds),
                f"{process.seconds / times[0]:.1f}x",
                f"{process.peak_mb:,.0f}",
            ]
        )
    size = ["Zones", "Slots", "Arcs", "Drivers", "Requests"]
    print_table(["City", *size, "Dispatch s", "Pay s", "Process s", "Against base", "Peak MB"], rows)
    helping = statistics.median(run_process([*FAIRFARE, "--help"]).seconds for _ in range(5))
    print(f"`fairfare --help` takes {helping:.2f} s.\n")


def _cities(city: City, demand: Demand) -> Iterator[tuple[str, tuple[City, Demand]]]:
    yield "Base", (city, demand)
    yield "Tiny", generate_city(4, 4, 10, 50)
    zones = math.ceil(math.sqrt(10 * city.arc_count / 48))
    yield "Ten times", generate_city(zones, 48, 10 * int(city.drivers.sum()), round(10 * demand.rate.sum()))
    yield "New York's day", generate_city(263, 96, 13_500, 400_000)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
