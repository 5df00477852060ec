"""Combining files and folders of trip records into one set of trips."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...models.arrays import Bools, Ints
from ...models.errors import InputError
from ...models.fitting.days import Coverage
from ...models.fitting.repeats import find_repeated_trips
from ...models.fitting.rounded_times import rounding_step, spread
from ...models.fitting.trips import LeftOut, Trips, take
from ..tables.arrow import from_numpy, view
from ..tables.faults import summarised_warnings
from ..tables.source import is_marker, list_parts
from ..tables.text import likeness, listed, natural_order, shown
from .layouts import COORDINATES, IDS
from .row_filter import NO_COORDINATES, NO_DURATION, NO_FARE, Losses, RowFilter, named
from .rows import Columns, Reading, RowCollector, straight_lines
from .units import estimate_durations

# This share of rows may by accident be in another currency, identical, or of zero duration.
_ACCIDENTAL_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Records:
    """The readable trips in the window, without duplicates and in order of time.

    Attributes:
        trips: The trips.
        zone_ids: The ids that `trips.zone` indexes, or None if trips are located by coordinates.
        timezone: The city's time zone.
        coverage: The times that the records cover, including those outside the window.
        cities: The number of rows for each value of the `city` column.
        facts: A summary for the user of how the files were read, as lines under labels.
    """

    trips: Trips
    zone_ids: list[str] | None
    timezone: str
    coverage: Coverage
    cities: Counter[str]
    facts: dict[str, list[str]]


def read_trips(paths: Sequence[Path], reading: Reading, left_out: LeftOut) -> Records:
    """Read the trips in these files and folders, and add every other row to `left_out` by reason."""
    with summarised_warnings() as warn:
        files = [file for path in paths for file in list_parts(path, warn) if not is_marker(file)]
        if not files:
            raise InputError("There are no trip records to read. Name at least one file.")
        if len({file.resolve() for file in files}) < len(files):
            raise InputError("A file of trips is named twice, which would double its demand. Name it once.")
        collector = RowCollector(reading, warn)
        collector.read_files(files)
        _refuse_currencies(paths, collector)
        trips, zone_ids = _merge(
            collector, Losses(paths, left_out, reading.max_bad_share, collector.examples)
        )
    timezone = collector.clock.timezone or "UTC"
    facts = {
        "Rows read": [f"{collector.rows:,} in {len(files):,} file{'s' * (len(files) > 1)}"],
        "Columns": list(collector.headings),
        "Units": list(collector.units.notes),
        "Time zone": [f"{timezone}; the records' times: {'; '.join(collector.clock.notes) or 'as written'}"],
    }
    if statuses := collector.statuses.lines():
        facts["Statuses"] = statuses
    return Records(trips, zone_ids, timezone, Coverage.join(collector.coverages), collector.cities, facts)


def _merge(collector: RowCollector, losses: Losses) -> tuple[Trips, list[str] | None]:
    """Apply the steps that need all tables at once, and return the trips and their zone ids."""
    remaining = collector.rows
    for reason, count in collector.dropped_early.items():
        losses.add(reason, count, remaining)
        remaining -= count
    columns = collector.take_columns()
    # Files too small to show their units or their rounding may show them together.
    collector.units.check(named(losses.paths), columns["seconds"], columns["km"])
    if step := rounding_step(columns["start"], remaining + collector.dropped_early[collector.outside]):
        columns["step"][:] = step
    _fill_durations(collector, columns)
    zone_ids = _sort_zones(collector, columns) if collector.by_id else None

    # Sorting by content makes the result independent of the order of files and rows.
    places = IDS if collector.by_id else COORDINATES
    _reorder(columns, _sorted_by(columns, ("start", "seconds", "fare", *reversed(places))))
    located = np.all([columns[name] >= (0 if collector.by_id else -180) for name in places], axis=0)
    row_filter = RowFilter(remaining, losses)
    _drop_repeats(collector, columns, places, located, row_filter)
    _spread(collector, columns, row_filter.kept)
    start = columns.pop("start")
    columns["day"], columns["slot"] = collector.reading.window.locate(start)
    row_filter.drop(collector.outside, columns["slot"] < 0)
    row_filter.drop("begins or ends outside the city", columns.pop("beyond_city"))
    row_filter.drop(NO_FARE, np.isnan(columns["fare"]))
    row_filter.drop(NO_DURATION, np.isnan(columns["seconds"]))
    row_filter.drop("zone is unknown" if collector.by_id else NO_COORDINATES, ~located)
    kept = np.flatnonzero(row_filter.kept)
    _reorder(columns, kept[np.argsort(start[kept], kind="stable")])
    return _trips(columns), zone_ids


def _refuse_currencies(paths: Sequence[Path], collector: RowCollector) -> None:
    currencies = collector.currencies
    others = currencies.total() - max(currencies.values(), default=0)
    if len(collector.main_currencies) > 1 or others > _ACCIDENTAL_SHARE * currencies.total():
        counts = ", ".join(f"{shown(name)} ({count:,})" for name, count in currencies.most_common(6))
        places = f", and the trips in {listed(collector.cities)}" if len(collector.cities) > 1 else ""
        raise InputError(
            f"{named(paths)}: the fares are in several currencies: {counts}{places}. "
            "Split the records, and fit each market separately."
        )


def _fill_durations(collector: RowCollector, columns: Columns) -> None:
    """Estimate from the distance each duration that is missing or is a difference of rounded times."""
    seconds, step = columns["seconds"], columns["step"]
    rounded = columns.pop("by_clock") & (step > 0)
    if (seconds[rounded] % step[rounded]).any() or (
        seconds[rounded] == 0
    ).sum() <= _ACCIDENTAL_SHARE * rounded.sum():
        rounded[:] = False
    if not (lacking := np.isnan(seconds) | rounded).any():
        return
    guess, speed = estimate_durations(seconds, columns["km"], straight_lines(columns))
    if (zero_length := rounded & (seconds == 0) & np.isnan(guess) & (columns["km"] != 0)).any():
        # This is the mean gap between two random times in one rounding step.
        seconds[zero_length] = step[zero_length] // 3
        collector.warn(
            "rough", "Durations are rough, as both times are rounded. Name a duration or a distance."
        )
    if (filled := lacking & (guess > 0)).any():
        seconds[filled] = guess[filled]
        collector.units.notes[f"{filled.sum():,} durations from distance, at {speed:.0f} km/h"] = None
        collector.warn(
            "durations",
            f"{filled.sum():,} rows have no {'exact ' if rounded.any() else ''}duration, "
            f"so it is estimated from their distance at {speed:.0f} km/h. "
            "If a column has it, add --column seconds=NAME.",
        )


def _sort_zones(collector: RowCollector, columns: Columns) -> list[str]:
    """Return the zone ids in natural order, and renumber the zone columns to match."""
    numbers = collector.numbers["zone"]
    ids = sorted(numbers, key=natural_order)
    place = np.full(len(ids) + 1, -1, np.int32)  # the last entry is for -1
    place[[numbers[zone] for zone in ids]] = np.arange(len(ids))
    columns |= {role: place[columns[role]] for role in IDS}
    alike = defaultdict(list)
    for zone in ids:
        alike[likeness(zone)].append(zone)
    if groups := [listed(group) for group in alike.values() if len(group) > 1]:
        more = f"; and {len(groups) - 5:,} more" if len(groups) > 5 else ""
        collector.warn(
            "zones",
            "Some zone ids differ only by case, spacing, width or zeros, and are kept as different zones: "
            f"{'; '.join(groups[:5])}{more}. If they are the same, spell them one way.",
        )
    return ids


def _drop_repeats(
    collector: RowCollector, columns: Columns, places: Sequence[str], located: Bools, row_filter: RowFilter
) -> None:
    fare, seconds = columns["fare"], columns["seconds"]
    # A refund or an incomplete row must not displace the real trip that has the same id.
    usable = located & (fare > 0) & (seconds > 0)
    repeats = find_repeated_trips(
        np.where(usable, columns.pop("trip_id"), -1),
        columns.pop("export"),
        columns["start"],
        [columns[name] for name in places],
        fare,
        seconds,
    )
    row_filter.drop("repeats the id of another row", repeats.by_id)
    row_filter.drop("also in an earlier file", repeats.across_exports)
    if repeats.ids_reused:
        collector.warn("ids", "Different trips share their ids, so only identical rows count as repeats.")
    if repeats.changed:
        collector.warn(
            "ids", f"{repeats.changed:,} rows repeat a trip id with other values. Each id counts once."
        )
    if repeats.twins > _ACCIDENTAL_SHARE * len(fare) and not columns["step"].any():
        collector.warn(
            "twins",
            f"{repeats.twins:,} rows equal another in their file, and are kept, as no id shows them to be "
            "repeats. If they are, remove them or add --column trip_id=NAME.",
        )


def _spread(collector: RowCollector, columns: Columns, kept: Bools) -> None:
    """Spread rounded pickup times evenly over their rounding step, if a step can span two slots."""
    window, start, steps = collector.reading.window, columns["start"], columns.pop("step")
    for step in np.unique(steps).tolist():
        early = step // 2 if collector.rounds_to_nearest else 0  # how long before its time a step begins
        if step and (60 * window.slot_minutes % step or (60 * window.start + early) % step):
            rounded = kept & (steps == step) & (start % step == 0)
            start[rounded] = spread(start[rounded], step) - early
            note = f"rounded to {step // 60} minutes, and spread evenly over those that follow"
            if early:
                note = f"rounded to the nearest {step // 60} minutes, and spread evenly to either side"
            collector.clock.notes[note] = None
            collector.warn("rounded", f"Pickup times are {note}.")


def _sorted_by(columns: Columns, names: Sequence[str]) -> Ints:
    """Return the sorting order. Arrow is faster than `np.lexsort`, as it uses later keys only for ties."""
    batch = pa.record_batch([from_numpy(columns[name]) for name in names], list(names))
    return view(pc.sort_indices(batch, [(name, "ascending") for name in names]), np.int64)


def _reorder(columns: Columns, order: Ints) -> None:
    """Reorder the columns in place, so that only one column at a time is held twice."""
    for name, values in columns.items():
        columns[name] = take(values, order)


def _trips(columns: Columns) -> Trips:
    def paired(first: str, second: str, missing: float) -> np.ndarray:
        if first not in columns or columns[first].strides == (0,):  # No table had this column.
            return np.broadcast_to(missing, (len(columns["day"]), 2))
        return np.stack([columns.pop(first), columns.pop(second)], axis=1, dtype=type(missing))

    return Trips(
        zone=paired(*IDS, -1),
        lon=paired("pickup_lon", "dropoff_lon", np.nan),
        lat=paired("pickup_lat", "dropoff_lat", np.nan),
        driver=columns["driver"].astype(np.int64),
        **{name: columns[name] for name in ("day", "slot", "seconds", "km", "fare")},
    )
