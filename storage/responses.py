"""Response files: the quotes of one day, in one or several parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..models.arrays import Bools, Floats, Ints
from ..models.city import City
from ..models.errors import InputError
from ..models.limits import MAX_REQUESTS, check_size
from ..models.responses import Responses
from .cities import arc_columns
from .city_settings import clock_minutes
from .tables import Table, read_table, write_table
from .tables.arrow import distinct, from_numpy, matches
from .tables.faults import by_row, describe
from .tables.times import midnight

_NEEDS = (
    "Responses need a header row with origin, destination, slot (or requested_at), price, "
    "and accepted (or requests and accepts)."
)


class Reject(NamedTuple):
    """A row that was left out."""

    file: str
    row: int
    reason: str


@dataclass(frozen=True, eq=False)
class ResponseBatch:
    responses: Responses
    rejects: list[Reject]
    repeats: int = 0  # rows dropped because an earlier row is the same quote


@dataclass(frozen=True, eq=False)
class _Part:
    table: Table
    arc: Ints
    price: Floats
    requests: Ints
    accepts: Ints


def read_responses(
    paths: Sequence[Path], city: City, day: date, max_bad_share: float = 0.05
) -> ResponseBatch:
    """Tally one day's files. Bad rows are set aside; a file with too many refuses the whole call."""
    parts = [_read_part(path, city, day) for path in sorted(paths)]
    repeated = _mark_repeats(parts)
    rejects: list[Reject] = []
    for part in parts:
        table = part.table
        bad, total = int((~table.good).sum()) + table.ragged, len(table) + table.ragged
        if bad and bad / total > max_bad_share:
            raise InputError(
                f"{table.path}: {bad:,} of {total:,} rows are bad, past the {100 * max_bad_share:g}% "
                f"allowed. Correct the file.\n{describe(table.path, table.faults)}"
            )
        rejects += [Reject(table.path.name, row, reason) for row, reason in by_row(table.faults)]
    kept = _stacked([part.table.good for part in parts], bool) & ~repeated
    arc, price, requests, accepts = (column[kept] for column in _columns(parts))
    check_size(", ".join(map(str, paths)), requests=int(requests.sum()))
    return ResponseBatch(Responses.tally(arc, price, requests, accepts), rejects, int(repeated.sum()))


def write_rejects(path: Path, rejects: Sequence[Reject]) -> None:
    write_table(path, {name: [getattr(reject, name) for reject in rejects] for name in Reject._fields})


def write_responses(path: Path, city: City, responses: Responses) -> None:
    counts = {"price": responses.price, "requests": responses.requests, "accepts": responses.accepts}
    write_table(path, arc_columns(city, responses.arc) | counts)


def _read_part(path: Path, city: City, day: date) -> _Part:
    table = read_table(
        path,
        ["origin", "destination", "price"],
        ["slot", "requested_at", "accepted", "requests", "accepts", "quote_id"],
        zones=city.zones,
        remedy=_NEEDS,
    )
    counted = "requests" in table and "accepts" in table
    if "slot" not in table and "requested_at" not in table:
        raise InputError(f"{path}: no column for slot. {_NEEDS}")
    if "accepted" not in table and not counted:
        raise InputError(f"{path}: no column for accepted. {_NEEDS}")
    if "requests" in table and not counted:
        raise InputError(f"{path}: requests comes without accepts. Name both, or only accepted.")
    arc = table.arcs(city, None if "slot" in table else _slots(table, city, day))
    price = table.money("price")
    if not counted:
        return _Part(table, arc, price, np.ones(len(table), np.int8), table.flags("accepted").view(np.int8))
    requests, accepts = (table.integers(column, 0, MAX_REQUESTS) for column in ("requests", "accepts"))
    table.fault(
        (accepts > requests) & (requests >= 0), "is more than the row's requests. Correct one", "accepts"
    )
    return _Part(table, arc, price, requests, accepts)


def _slots(table: Table, city: City, day: date) -> Ints:
    """Slots follow the wall clock, so that rush hour keeps its slot when the clocks change."""
    start = midnight(day) + 60 * clock_minutes(city.day_start)
    seconds = table.times("requested_at", start=start).on_wall_clock(city.timezone)
    slot = np.floor((seconds - start) / (60 * city.slot_minutes))
    outside = (slot < 0) | (slot >= city.slots)
    table.fault(
        outside,
        f"is outside the {city.slots * city.slot_minutes / 60:g} hours from {day} {city.day_start} "
        f"({city.timezone}). Check the time zone, or move the row to its own day's file",
        "requested_at",
    )
    return np.where(outside | np.isnan(slot), -1, slot).astype(np.int64)


def _mark_repeats(parts: list[_Part]) -> Bools:
    """The rows, over all parts, that repeat an earlier quote. One that differs from it is a fault."""
    repeated = np.zeros(sum(len(part.table) for part in parts), bool)
    starts = np.cumsum([0, *(len(part.table) for part in parts)])
    ids, places = [], []
    for part, start in zip(parts, starts, strict=False):
        if "quote_id" in part.table:
            cells = pc.utf8_trim_whitespace(part.table.raw("quote_id"))
            named = part.table.good & ~matches(cells, r"(?i)^(|nan?|null|none|n/a|\\N)$") & matches(cells, "")
            ids.append(cells if named.all() else cells.filter(from_numpy(named)))
            places.append(np.flatnonzero(named) + start)
    if not ids:
        return repeated
    place = np.concatenate(places)
    _, quote = distinct(ids[0] if len(ids) == 1 else pa.concat_arrays(ids))
    is_first = np.diff(np.maximum.accumulate(quote), prepend=-1) > 0  # quotes are numbered as they appear
    again, first = place[~is_first], place[is_first][quote[~is_first]]
    differs = np.any([column[again] != column[first] for column in _columns(parts)], axis=0)
    repeated[again[~differs]] = True
    for part, start in zip(parts, starts, strict=False):
        clashes = np.isin(np.arange(len(part.table)) + start, again[differs])
        part.table.fault(clashes, "is the id of an earlier row that differs. Keep the right one", "quote_id")
    return repeated


def _columns(parts: list[_Part]) -> list[np.ndarray]:
    return [
        _stacked([getattr(part, name) for part in parts], np.int8)
        for name in ("arc", "price", "requests", "accepts")
    ]


def _stacked(arrays: list[np.ndarray], dtype: type) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate([np.empty(0, dtype), *arrays])
