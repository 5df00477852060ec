"""A table's columns as arrays, and the faults met on the way."""

import logging
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...models.arrays import Bools, Floats, Ints
from ...models.city import City
from ...models.errors import InputError
from ...models.limits import MAX_MONEY
from .arrow import as_mask, distinct, from_numpy, matches
from .cells import Cells
from .faults import Fault, describe
from .numbers import decimal_marks, parse_numbers
from .text import NOTHING, find_zones, shown, tidy, unescape
from .times import Stamps, parse_times

logger = logging.getLogger(__name__)

_FLAGS = {
    **dict.fromkeys(
        ("1", "1.0", "1,0", "true", "t", "yes", "y", "wahr", "vrai", "ja", "oui", "si", "sí", "verdadero"), 1
    ),
    **dict.fromkeys(
        ("0", "0.0", "0,0", "false", "f", "no", "n", "falsch", "faux", "nein", "non", "falso"), 0
    ),
}


class Table:
    """Each reading method gives one value per row and notes the rows where it could not.

    Those rows hold a placeholder and leave `good`. Call `check` before using any value, or keep only the
    good rows.
    """

    def __init__(self, path: Path, cells: Cells, zones: Sequence[str]) -> None:
        self.path = path
        self.rows = cells.rows
        self.headings = cells.headings
        self.good = np.ones(len(cells.rows), bool)
        self.faults: list[Fault] = []
        self.ragged = len(cells.ragged)  # rows of the wrong length: faults, but not among `rows`
        self._columns, self._separator, self._zones = cells.columns, cells.separator, zones
        self._marks = cache(lambda: decimal_marks(cells.columns.values()))
        if cells.ragged:
            counts = list(cells.ragged.values())
            advice = "Fill in what is missing, and put quotes around any cell that holds the separator"
            self.faults.append(
                Fault(
                    np.fromiter(cells.ragged, int),
                    lambda n: f"it has {counts[n]} cells where the table has {cells.width}. {advice}",
                )
            )

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def fault(self, mask: Bools, reason: str | Callable[[int], str], column: str | None = None) -> None:
        """Note a fault in these rows. The reason may depend on the index, and follows the column's cell."""
        if not len(faulty := np.flatnonzero(mask)):
            return
        self.good[faulty] = False
        cells = self._columns[column].take(from_numpy(faulty)) if column else None

        def worded(n: int) -> str:
            why = reason if isinstance(reason, str) else reason(faulty[n])
            if cells is None:
                return why
            text = cells[n : n + 1].cast(pa.string())[0].as_py() or ""
            return f"{column} {shown(text)} {why}" if text.strip() else f"{column} is empty. Fill it in"

        self.faults.append(Fault(self.rows[faulty], worded))

    def check(self) -> None:
        """Refuse the table if any row is faulty, naming all its faults."""
        if self.faults:
            raise InputError(describe(self.path, self.faults))

    def raw(self, column: str, most: int | None = None) -> pa.Array:
        """The cells as text, untouched: for ids too many to handle one by one."""
        return self._columns[column][:most].cast(pa.string())

    def text(self, column: str, *, blank: bool = False) -> tuple[list[str], Ints]:
        """The distinct texts, and each row's place among them."""
        cells, place = distinct(self._columns[column])
        texts = [tidy(text or "") for text in cells.cast(pa.string()).to_pylist()]
        if self._separator:
            texts = [unescape(text) for text in texts]
        elif pa.types.is_floating(cells.type):
            texts = ["" if text == "nan" else text for text in texts]
        merged = {text: number for number, text in enumerate(dict.fromkeys(texts))}
        place = np.array([merged[text] for text in texts], np.int32)[place]
        if not blank and "" in merged:
            self.fault(place == merged[""], "is empty. Fill it in", column)
        return list(merged), place

    def numbers(
        self,
        column: str,
        low: float = -np.inf,
        high: float = np.inf,
        *,
        blank: bool = False,
        whole: bool = False,
        money: bool = False,
    ) -> Floats:
        """Finite numbers from `low` to `high`. Faulty cells are NaN, and so are empty ones if `blank`."""
        cells = self._columns[column]
        values, doubts = parse_numbers(
            cells, self._separator, self._marks, high=high, whole=whole, money=money
        )
        unread = ~np.isfinite(values)
        if blank and unread.any():
            texts = cells.filter(from_numpy(unread)).cast(pa.string())
            unread[np.flatnonzero(unread)] = as_mask(texts.is_valid()) & ~matches(texts, NOTHING)
        self.fault(unread, "is not a number. Write it like 12 or 12.5", column)
        values[unread] = np.nan
        for reason, doubtful in doubts.items():
            self.fault(doubtful, reason, column)
            values[doubtful] = np.nan
        if (outside := (values < low) | (values > high)).any():
            self.fault(outside, f"is out of range. Give a number from {low:,.0f} to {high:,.0f}", column)
            values[outside] = np.nan
        if whole and (broken := np.floor(values) < values).any():
            self.fault(broken, "is not a whole number. Round it", column)
            values[broken] = np.nan
        return values + 0.0  # -0 becomes 0

    def money(self, column: str) -> Floats:
        """Amounts of at least 0, with or without a currency sign."""
        return self.numbers(column, 0, MAX_MONEY, money=True)

    def integers(self, column: str, low: int = 0, high: int = 2**53, *, blank: bool = False) -> Ints:
        """Whole numbers from `low` to `high`. Faulty cells are -1, and so are empty ones if `blank`."""
        values = self.numbers(column, low, high, blank=blank, whole=True)
        return np.where(np.isnan(values), -1, values).astype(np.int64)

    def flags(self, column: str) -> Bools:
        texts, place = self.text(column, blank=True)
        values = np.array([_FLAGS.get(text.casefold(), -1) for text in texts], np.int8)[place]
        self.fault(values < 0, "is neither yes nor no. Write 1 or 0, yes or no, true or false", column)
        return values == 1

    def times(self, column: str, *, day_first: bool | None = None, start: float | None = None) -> Stamps:
        """Times, of which some may be `unclear` unless `day_first` or `start` is given."""
        stamps = parse_times(self._columns[column], day_first=day_first, start=start)
        unread = np.isnan(stamps.seconds) & ~stamps.unclear
        self.fault(unread, "is not a date and time. Write it like 2026-03-01 08:05", column)
        return stamps

    def zones(self, column: str) -> Ints:
        """Each row's place among the zones that the table was opened with, or -1."""
        ids, place = self.text(column, blank=True)
        found = find_zones(ids, self._zones)
        for text, zone in zip(ids, found, strict=True):
            if zone >= 0 and text.startswith("0") != self._zones[zone].startswith("0"):
                logger.warning(
                    f"{self.path}: {column} {shown(text)} is read as zone {shown(self._zones[zone])}."
                )
                break
        zones = np.array(found, np.int32)[place]
        self.fault(
            zones < 0, "is not a zone of the city. Spell it as travel.csv does, or add it there", column
        )
        return zones

    def arcs(self, city: City, slot: Ints | None = None) -> Ints:
        """The arc of each row's origin, destination and slot, or -1."""
        origin, destination = self.zones("origin"), self.zones("destination")
        if slot is None:
            slot = self.integers("slot", 0, city.slots - 1)
        arc = city.find_arcs(origin, destination, slot)
        self.fault(
            (arc < 0) & (origin >= 0) & (destination >= 0) & (slot >= 0),
            lambda row: (
                f"the city has no arc from {shown(city.zones[origin[row]])} to "
                f"{shown(city.zones[destination[row]])} in slot {slot[row]}. Add the pair to travel.csv"
            ),
        )
        return arc

    def refuse_repeats(self, key: Ints, what: str) -> None:
        """Note the good rows whose key an earlier good row has."""
        good = np.flatnonzero(self.good)
        _, first, group = np.unique(key[good], return_index=True, return_inverse=True)
        earlier = self.rows.copy()
        earlier[good] = self.rows[good[first[group]]]
        self.fault(earlier != self.rows, lambda row: f"it repeats the {what} of row {earlier[row]}. Keep one")
