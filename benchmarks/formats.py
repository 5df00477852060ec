"""Reading the same trips in each format: `python -m benchmarks.formats [ROWS]`.

The figure is the least CPU time of three readings. The workbook has a tenth of the rows.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from fairfare.models.fitting.days import Window
from fairfare.models.fitting.trips import LeftOut
from fairfare.storage.trips.read import Reading, read_trips

from .measure import print_table

ROWS = 300_000


def main(rows: int) -> None:
    trips = _trips(rows)
    unix = trips.assign(pickup_time=trips["pickup_time"].astype("datetime64[ms]").astype("int64"))
    forms = {
        "trips.csv": trips,
        "unix-times.csv": unix,
        "trips.parquet": trips,
        "unix-times.parquet": unix,
        "trips.xlsx": trips[: rows // 10],
    }
    results = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, frame in forms.items():
            path = Path(scratch, name)
            writer = {".csv": "to_csv", ".parquet": "to_parquet", ".xlsx": "to_excel"}[path.suffix]
            getattr(frame, writer)(path, index=False)
            results.append([name, f"{len(frame):,}", f"{min(_seconds(path) for _ in range(3)):.2f}"])
    print_table(["File", "Trips", "CPU seconds"], results)


def _seconds(path: Path) -> float:
    before = time.process_time()
    read_trips([path], Reading(Window(0, 96, 15), {}, "UTC", None, False), LeftOut())
    return time.process_time() - before


def _trips(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    km = rng.integers(10, 90, rows) / 10
    return pd.DataFrame(
        {
            "pickup_time": np.datetime64("2026-03-01T00:00:00") + rng.integers(30 * 86_400, size=rows),
            "seconds": np.round(180 * km),
            "origin": rng.integers(260, size=rows),
            "destination": rng.integers(260, size=rows),
            "km": km,
            "fare": np.round(3.5 + 2 * km, 2),
            "driver_id": rng.integers(10_000, size=rows),
            "trip_id": rng.integers(10**13, 10**14, rows),
            "status": rng.choice(["completed", "cancelled"], rows, p=[0.9, 0.1]),
        }
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else ROWS)
