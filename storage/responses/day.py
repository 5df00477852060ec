"""Combining a day's response files into one tally."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...models.arrays import Bools, Floats, Ints, sums
from ...models.city.network import City
from ...models.city.responses import Responses
from ...models.city.size_limits import check_size
from ...models.errors import InputError
from ..cities import arc_columns
from ..tables import Table, write_table
from ..tables.arrow import as_floats, as_mask, distinct, find_repeats, from_numpy, view
from ..tables.faults import by_row, describe, summarised_warnings, warn_now
from .layout import LogLayout
from .part import Part, read_part
from .riders import repeated_looks
from .suggestions import explain_words

logger = logging.getLogger(__name__)

_SAME, _OTHER_ANSWER, _OTHER_ARC = 1, 2, 3  # how a row compares with the first of its quote_id
# Riders do ask for trips that leave the zones, and `fit` left such trips out too, so they are not bad rows.
# A file that consists mostly of them is more likely of another city, or has its coordinates swapped.
_MAX_OUTSIDE_SHARE = 0.5


class Reject(NamedTuple):
    """A row that was left out."""

    file: str
    row: int
    reason: str


@dataclass(frozen=True, eq=False)
class ResponseBatch:
    """A day's tallied responses, and the invalid rows that were left out of them."""

    responses: Responses
    rejects: list[Reject]


def read_responses(
    paths: Sequence[Path], city: City, day: date, max_bad_share: float = 0.05, layout: LogLayout | None = None
) -> ResponseBatch:
    """Tally one day's files.

    Args:
        paths: The day's parts.
        city: The city whose zones and slots they name.
        day: The service day.
        max_bad_share: The largest share of a file's rows that may be invalid. Those rows are left out.
        layout: The files' own headings and words, if they have any.

    Returns:
        The requests, in which a rider's repeated looks count once, and the rows that were left out.

    Raises:
        InputError: A file cannot be read, or has too many invalid rows.
    """
    layout = layout or LogLayout()
    with summarised_warnings() as warn:
        parts = [read_part(path, city, day, layout, warn) for path in sorted(paths)]
    columns = [
        _concatenate([getattr(part, name) for part in parts])
        for name in ("arc", "price", "requests", "accepts")
    ]
    again, first = _repeats([part.table for part in parts])
    differs = [column[again] != column[first] for column in columns]
    kind = np.zeros(len(columns[0]), np.int8)
    kind[again] = np.select([differs[0], np.any(differs, axis=0)], [_OTHER_ARC, _OTHER_ANSWER], _SAME)

    rejects: list[Reject] = []
    ends = np.cumsum([len(part.table) for part in parts], dtype=int)
    for part, own in zip(parts, np.split(kind, ends), strict=False):
        table = part.table
        # An id reused on another arc loses a quote, so it counts towards the limit on invalid rows. An id
        # repeated with another answer loses none, so that fault is recorded after the check.
        table.fault(own == _OTHER_ARC, "is used earlier for another arc. Give each quote its own", "quote_id")
        _refuse_if_too_many_bad(part, max_bad_share, layout)
        table.fault(
            own == _OTHER_ANSWER, "comes earlier with another price or answer. Keep the right row", "quote_id"
        )
        rejects += [Reject(table.path.name, row, reason) for row, reason in by_row(table.faults)]
    kept = _concatenate([part.table.good for part in parts]) & (kind == 0)
    served = _served(parts)
    if layout.requote_minutes:
        kept[repeated_looks(parts, kept, served, city, layout.requote_minutes, warn_now)] = False
    arc, price, requests, accepts = (column[kept] for column in columns)
    check_size(", ".join(map(str, paths)), requests=int(requests.sum()))
    counts = {"requests": requests, "accepts": accepts} | ({} if served is None else {"served": served[kept]})
    return ResponseBatch(_tally(arc, {"price": price} | _price_terms(parts, kept), counts), rejects)


def write_rejects(path: Path, rejects: Sequence[Reject]) -> None:
    """Write a table with the file, row number and reason of each rejected row."""
    write_table(path, {name: [getattr(reject, name) for reject in rejects] for name in Reject._fields})


def write_responses(path: Path, city: City, responses: Responses) -> None:
    """Write tallied responses on the arcs of `city` as a response file."""
    names, arrays = ("price", "requests", "accepts", "fare", "test_factor"), responses.arrays()
    write_table(path, arc_columns(city, responses.arc) | {one: arrays[one] for one in names if one in arrays})


def _repeats(tables: list[Table]) -> tuple[Ints, Ints]:
    """Return the good rows that repeat a `quote_id`, and the first row with each one's id.

    Rows are indexed consecutively across all the tables.
    """
    ids, places, start = [], [], 0
    for table in tables:
        if "quote_id" in table:
            cells = table.ids("quote_id")
            named = table.good & as_mask(cells.is_valid())
            ids.append(cells if named.all() else cells.filter(from_numpy(named)))
            places.append(np.flatnonzero(named) + start)
        start += len(table)
    if not ids:
        return np.empty(0, int), np.empty(0, int)
    place = _concatenate(places)
    again, first = find_repeats(ids[0] if len(ids) == 1 else pa.concat_arrays(ids))
    return place[again], place[first]


def _served(parts: list[Part]) -> Ints | None:
    """Return the number of riders served in each row, or None unless every file gives valid numbers.

    Only the day's revenue depends on this column, so an invalid cell does not reject its row.
    """
    if not any("served" in part.table for part in parts):
        return None
    columns = []
    for part in parts:
        table = part.table
        served = table.counts_or_flags("served") if "served" in table else np.full(len(table), -1)
        served[(served < 0) & (part.accepts == 0)] = 0
        if (wrong := table.good & ((served < 0) | (served > part.accepts))).any():
            logger.warning(
                f"{table.path.name}, row {table.rows[wrong.argmax()]}: served is not a yes, no or count "
                "of at most what was accepted. The day's rides are simulated from its accepts instead."
            )
            return None
        columns.append(served)
    return _concatenate(columns)


def _price_terms(parts: list[Part], kept: Bools) -> dict[str, Floats]:
    """Return the kept rows' `fare` and `test_factor`, omitting a column that holds only its default."""
    terms = {}
    for name, blank in (("fare", np.nan), ("test_factor", 1.0)):
        given = [(getattr(part, name), len(part.table)) for part in parts]
        if any(own is not None for own, _ in given):
            column = _concatenate([np.full(rows, blank) if own is None else own for own, rows in given])[kept]
            if not np.array_equal(column, np.full(len(column), blank), equal_nan=True):
                terms[name] = column
    return terms


def _tally(arc: Ints, amounts: dict[str, Floats], counts: dict[str, Ints]) -> Responses:
    """Sum the counts of the rows that have the same arc and amounts.

    Grouping by hashing first leaves `Responses.tally` far fewer rows to sort.
    """
    group, splits = arc, {}
    for name, column in amounts.items():  # each amount splits the groups further
        values, place = distinct(from_numpy(column))
        keys, group = distinct(from_numpy(group.astype(np.int64) * len(values) + place))
        splits[name] = as_floats(values), view(keys, np.int64)
    columns: dict[str, Any] = {
        name: sums(group, own, len(keys)).astype(np.int64) for name, own in counts.items()
    }
    # Each key encodes a parent group and a value, so undoing the splits recovers every group's amounts.
    parent = np.arange(len(keys))
    for name, (values, keys) in reversed(splits.items()):  # the first split's parents are the arcs
        parent, place = np.divmod(keys[parent], max(len(values), 1))
        columns[name] = values[place]
    return Responses.tally(parent, **columns)


def _refuse_if_too_many_bad(part: Part, max_bad_share: float, layout: LogLayout) -> None:
    table, outside = part.table, int(part.outside.sum())
    if outside > max(_MAX_OUTSIDE_SHARE, max_bad_share) * len(table):
        raise InputError(
            f"{table.path}: {outside:,} of {len(table):,} rows begin or end outside every zone. Check that "
            "they are of this city, and that longitude and latitude are not swapped.\n"
            f"{describe(table.path, table.faults)}"
        )
    bad, total = int((~table.good).sum()) - outside + table.ragged, len(table) + table.ragged
    if bad and bad / total > max_bad_share:
        has_other_words = any(fault.column == "accepted" for fault in table.faults)
        advice = explain_words(table, layout) if has_other_words else ""
        raise InputError(
            f"{table.path}: {bad:,} of {total:,} rows are bad, past the {100 * max_bad_share:g}% allowed. "
            f"Correct the file.{advice}\n{describe(table.path, table.faults)}"
        )


def _concatenate(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate([np.empty(0, bool), *arrays])
