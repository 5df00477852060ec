"""`quote` on requests with coordinates, against reading and writing them: python -m benchmarks.quote [ROWS]

The city has 271 H3 cells and 96 slots, and so 7 million arcs. Its surge plan holds random multiples, since
their values do not affect the time. Every process is measured whole, with its imports, at its best of three.
"""

import json
import resource
import sys
from dataclasses import fields
from pathlib import Path
from tempfile import TemporaryDirectory

import h3
import numpy as np
import pandas as pd

from fairfare.models.dispatch.plan import Summary

from .measure import FAIRFARE, print_table, run_process

_CENTRE, _RESOLUTION, _RINGS, _SLOTS = (40.75, -73.95), 7, 9, 96
_COPIES = {
    "pandas": "import pandas, sys; pandas.read_csv(sys.argv[1]).to_csv(sys.argv[2], index=False)",
    "PyArrow": "import sys; from pyarrow import csv; csv.write_csv(csv.read_csv(sys.argv[1]), sys.argv[2])",
}


def main(rows: str = "1000000") -> None:
    with TemporaryDirectory() as scratch:
        city, plan, requests, out = (Path(scratch, name) for name in ("city", "plan", "in.csv", "out.csv"))
        _write_city_and_plan(city, plan)
        _write_requests(requests, int(rows))
        commands = {"fairfare quote": [*FAIRFARE, "quote", city, plan, requests, "--out", out, "--force"]}
        for name, code in _COPIES.items():
            commands[f"Read and write with {name}"] = [sys.executable, "-c", code, requests, out]
        measured = {name: min(_measure(command) for _ in range(3)) for name, command in commands.items()}
    ours = measured["fairfare quote"][0]
    print_table(
        [f"{int(rows):,} requests", "CPU, s", "Peak MB", "quote takes, times as long"],
        ([name, f"{cpu:.2f}", f"{peak:,.0f}", f"{ours / cpu:.1f}"] for name, (cpu, peak) in measured.items()),
    )


def _measure(command: list) -> tuple[float, float]:
    """Return a process's CPU seconds and its peak memory in MB."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    peak = run_process(command).peak_mb
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, peak


def _write_city_and_plan(city: Path, plan: Path) -> None:
    city.mkdir()
    plan.mkdir()
    zones = sorted(h3.grid_disk(h3.latlng_to_cell(*_CENTRE, _RESOLUTION), _RINGS))
    (city / "city.toml").write_text(
        f'slots = {_SLOTS}\nslot_minutes = 15\nday_start = "00:00"\ntimezone = "America/New_York"\n'
    )
    places = pd.DataFrame(
        [(zone, *h3.cell_to_latlng(zone)) for zone in zones], columns=["zone", "lat", "lon"]
    )
    places.to_csv(city / "zones.csv", index=False)
    pairs = pd.MultiIndex.from_product([zones, zones], names=["origin", "destination"]).to_frame()
    pairs.assign(duration=1, cost=1, km=3).to_csv(city / "travel.csv", index=False)
    (city / "drivers.csv").write_text(f"zone,slot,count\n{zones[0]},0,1\n")
    states = pd.MultiIndex.from_product([zones, range(_SLOTS)], names=["zone", "slot"]).to_frame()
    multiple = np.random.default_rng(0).uniform(0.8, 2, len(states)).round(3)
    states.assign(multiple=multiple, test_factor=1, arm="plan").to_csv(plan / "surge.csv", index=False)
    terms = {"dispatch": "first-come", "pricing": "surge", "price_limits": {"pricing": "surge"}}
    (plan / "summary.json").write_text(json.dumps({field.name: 0 for field in fields(Summary)} | terms))


def _write_requests(path: Path, rows: int) -> None:
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"quote_id": [f"{number:09}" for number in range(rows)]})
    table["requested_at"] = np.datetime64("2026-03-02T00:00:00") + rng.integers(0, 86_400, rows)
    for end in ("pickup", "dropoff"):
        table[f"{end}_lon"] = rng.normal(_CENTRE[1], 0.08, rows).round(6)
        table[f"{end}_lat"] = rng.normal(_CENTRE[0], 0.06, rows).round(6)
    table.assign(fare=rng.lognormal(2.4, 0.6, rows).round(2)).to_csv(path, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
