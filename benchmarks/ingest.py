"""Reading a day of five million responses, saved in several ways.

Each file is read by a new process, so the time and memory include Python's start and the city.
"""

import sys
import tempfile
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fairfare.models.arrays import Ints
from fairfare.models.city.network import City
from fairfare.storage.cities import arc_columns, read_city, write_city
from fairfare.storage.responses import read_responses
from fairfare.storage.tables import labels, to_arrow, write_table
from fairfare.storage.tables.times import midnight

from .measure import print_table, run_process

ROWS, ZONES, SLOTS = 5_000_000, 100, 20
DAY = date(2026, 3, 1)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, city, rows = Path(scratch), _city(), []
        write_city(folder, city)
        for form, path, quotes in _files(folder, city):
            run = run_process([sys.executable, "-m", "benchmarks.ingest", folder, path])
            if int(run.output) != quotes:
                raise SystemExit(f"{form}: read {int(run.output):,} quotes, not {quotes:,}.")
            rows.append(
                [form, f"{path.stat().st_size / 2**20:,.0f}", f"{run.seconds:.1f}", f"{run.peak_mb:,.0f}"]
            )
            path.unlink()
    print_table([f"{ROWS:,} responses", "File, MB", "Seconds", "Peak memory, MB"], rows)


def _city() -> City:
    slot, origin, destination = np.indices((SLOTS, ZONES, ZONES)).reshape(3, -1)
    zones, ones = tuple(f"z{zone:03}" for zone in range(ZONES)), np.ones(len(slot))
    drivers = np.ones((SLOTS, ZONES), int)
    return City(
        zones,
        SLOTS,
        origin,
        destination,
        slot,
        ones.astype(int),
        ones,
        ones,
        drivers,
        timezone="Europe/Paris",
    )


def _files(folder: Path, city: City) -> Iterator[tuple[str, Path, int]]:
    """Each form's name, its file, and the quotes that must be read from it."""
    rng = np.random.default_rng(0)
    arc, accepted = rng.integers(city.arc_count, size=ROWS), rng.integers(2, size=ROWS)
    price = rng.integers(200, 5000, size=city.arc_count)[arc]  # cents
    plain = arc_columns(city, arc) | {"price": price / 100, "accepted": accepted}
    for form, name in (("CSV", "day.csv"), ("Parquet", "day.parquet")):
        write_table(folder / name, plain)
        yield form, folder / name, ROWS

    path, seconds = folder / "day.csv", city.slot[arc] * 900 + rng.integers(900, size=ROWS)
    zones = {name: plain[name] for name in ("origin", "destination")}
    utc = pa.array((midnight(DAY) + 7 * 3600 + seconds) * 1000 + rng.integers(1000, size=ROWS))
    logged = {
        "requested_at": utc.cast(pa.timestamp("ms", "UTC")),
        "price": price / 100,
        "accepted": accepted,
        "quote_id": _ids(rng),
    }
    write_table(path, zones | logged)
    yield "CSV with UTC times and 32-character quote ids", path, ROWS

    yield from _app_logs(folder, city, arc, seconds, price, rng)

    clock = [f"01.03.2026 {8 + at // 3600}:{at // 60 % 60:02}:{at % 60:02}" for at in range(SLOTS * 900)]
    euros = [f"{cents // 100},{cents % 100:02} €" for cents in range(5000)]
    spoilt = np.arange(ROWS) % 100 == 0
    by_hand: dict[str, Any] = {
        "Requested at": labels(clock, seconds),
        "Price": labels([*euros, "#N/A"], np.where(spoilt, len(euros), price)),
        "Accepted": labels(["no", "yes"], accepted),
    }
    options = pyarrow.csv.WriteOptions(delimiter=";", quoting_style="none")
    pyarrow.csv.write_csv(to_arrow(zones | by_hand), path, options)
    yield "Semicolons, decimal commas, day-first dates, 1% bad rows", path, ROWS - int(spoilt.sum())


def _app_logs(
    folder: Path, city: City, arc: Ints, seconds: Ints, cents: Ints, rng: np.random.Generator
) -> Iterator[tuple[str, Path, int]]:
    """Logs in which every rider looks twice, and each trip has its own fare."""
    rider = rng.permutation(ROWS) // 2
    fare = rng.integers(200, 5000, size=ROWS)[rider]
    trips = arc_columns(city, arc[rider])
    log = {
        "pickup_zone": trips["origin"],
        "dropoff_zone": trips["destination"],
        "requested_at": pa.array(midnight(DAY) + 8 * 3600 + seconds[rider]).cast(pa.timestamp("s")),
        "fare": fare / 100,
        "quoted_price": cents[rider] / 100,
        "status": labels(["expired", "booked"], rng.integers(2, size=ROWS)),
        "user_id": rider + 1,
    }
    write_table(path := folder / "day.csv", log)
    yield "CSV with times, fares, and two looks by each rider", path, ROWS // 2

    with (path := folder / "day.jsonl").open("w", encoding="utf-8") as file:
        for batch in to_arrow(log).to_batches(100_000):
            file.write(batch.to_pandas().to_json(orient="records", lines=True, date_format="iso"))
    yield "The same as JSON Lines", path, ROWS // 2


def _ids(rng: np.random.Generator) -> pa.Array:
    digits = pa.py_buffer(rng.bytes(16 * ROWS).hex().encode())
    return pa.Array.from_buffers(pa.binary(32), ROWS, [None, digits]).cast(pa.string())


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(read_responses([Path(sys.argv[2])], read_city(Path(sys.argv[1])), DAY).responses.requests.sum())
    else:
        main()
