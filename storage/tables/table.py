"""A table's columns as arrays, and the faults met on the way."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...models.arrays import Bools, Floats, Ints
from ...models.city.network import City
from ...models.city.size_limits import MAX_MONEY
from ...models.errors import InputError
from .arrow import as_mask, distinct, from_numpy, matches
from .faults import Fault, Warn, describe
from .header import Cells, missing_column
from .numbers import currency_signs, decimal_marks, parse_numbers
from .text import NOTHING, find_zones, likeness, shown, tidy, unescape, word_key
from .times import (
    CLOCK,
    Stamps,
    on_day_from,
    parse_dates,
    parse_durations,
    parse_times,
    parse_times_of_day,
    time_of_day_form,
)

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

    def __init__(self, path: Path, source: str, cells: Cells, zones: Sequence[str], warn: Warn) -> None:
        self.path = path
        self.source = source  # what messages call the table: its path, and its sheet if there are several
        self.header = cells.header
        self.rows = cells.rows
        self.headings = cells.headings
        self.good = np.ones(len(cells.rows), bool)
        self.faults: list[Fault] = []
        # Rows that cannot be split into the table's cells: faults, but not among `rows`.
        self.ragged = len(cells.ragged) + len(cells.unreadable)
        self.unfilled = cells.unfilled  # rows that are empty in every column asked for: skipped
        self._columns, self._separator, self._zones, self._warn = cells.columns, cells.separator, zones, warn
        self._marks = cache(lambda: decimal_marks(cells.columns.values()))
        if cells.ragged:
            counts, width = list(cells.ragged.values()), len(cells.header)
            advice = "Fill in what is missing, and put quotes around any cell that holds the separator"
            self.faults.append(
                Fault(
                    np.fromiter(cells.ragged, int),
                    lambda n: f"it has {counts[n]} cells where the table has {width}. {advice}",
                )
            )
        if cells.unreadable:
            self.faults.append(
                Fault(np.fromiter(cells.unreadable, int), list(cells.unreadable.values()).__getitem__)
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

        self.faults.append(Fault(self.rows[faulty], worded, column))

    @contextmanager
    def forgiving(self) -> Iterator[None]:
        """Cells that are read in this block give their placeholders without a fault or a warning."""
        before = self.good, self.faults, self._warn
        self.good, self.faults, self._warn = self.good.copy(), [], lambda kind, message: None
        try:
            yield
        finally:
            self.good, self.faults, self._warn = before

    def check(self) -> None:
        """Refuse the table if any row is faulty, naming all its faults."""
        if self.faults:
            raise InputError(describe(self.source, self.faults))

    def discard(self, column: str) -> None:
        """Forget a column that turns out to hold something else."""
        del self._columns[column], self.headings[column]

    def lacks(self, what: str, remedy: str) -> InputError:
        """The error for a missing column, which lists the header."""
        return missing_column(self.source, what, self.header, remedy)

    def raw(self, column: str, most: int | None = None) -> pa.Array:
        """The cells as text, untouched."""
        return self._columns[column][:most].cast(pa.string())

    def ids(self, column: str) -> pa.Array:
        """Ids that are too many to handle one by one, as text or null. `17.0` is `17`."""
        cells = self._columns[column]
        if pa.types.is_floating(cells.type):
            with suppress(pa.ArrowInvalid):  # or large ones would be written with an exponent
                cells = cells.cast(pa.int64())
        ids = pc.utf8_trim_whitespace(cells.cast(pa.string()))
        if matches(ids, r"\.0+$").any():
            ids = pc.replace_substring_regex(ids, r"^(\d+)\.0+$", r"\1")
        blank = matches(ids, NOTHING)
        return pc.if_else(from_numpy(blank), pa.nulls(len(ids), ids.type), ids) if blank.any() else ids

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
        skip: Bools | None = None,
    ) -> Floats:
        """Finite numbers from `low` to `high`. Faulty cells are NaN, and so are empty ones if `blank`.

        The rows to `skip` were read in another way, so they are no faults.
        """
        cells = self._columns[column]
        values, ambiguities = parse_numbers(
            cells, self._separator, self._marks, high=high, whole=whole, money=money
        )
        unread = ~np.isfinite(values) if skip is None else ~np.isfinite(values) & ~skip
        if blank:
            unread = self.filled(column, unread)
        self.fault(unread, "is not a number. Write it like 12 or 12.5", column)
        values[unread] = np.nan
        for reason, ambiguous in ambiguities.items():
            self.fault(ambiguous, reason, column)
            values[ambiguous] = np.nan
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

    def currencies(self, column: str) -> Counter[str]:
        """The rows by currency: as a column `currency` names it, or else by the signs on these amounts."""
        if "currency" not in self:
            return currency_signs(self._columns[column])
        return self.counts("currency", str.upper)

    def counts(self, column: str, key: Callable[[str], str]) -> Counter[str]:
        """The rows by the `key` of their text, without the empty ones."""
        texts, place = self.text(column, blank=True)
        counts: Counter[str] = Counter()
        for text, count in zip(texts, np.bincount(place, minlength=len(texts)).tolist(), strict=True):
            if not re.match(NOTHING, text):
                counts[key(text)] += count
        return counts

    def refuse_other_currencies(self) -> Bools:
        """Note the rows whose column `currency` names another than most do, and give them."""
        if "currency" not in self or len(counts := self.counts("currency", str.upper)) < 2:
            return np.zeros(len(self), bool)
        usual = counts.most_common(1)[0][0]
        texts, place = self.text("currency", blank=True)
        other = np.array([text.upper() in counts and text.upper() != usual for text in texts])[place]
        self.fault(other, f"is not the {shown(usual)} of other rows. Use one currency", "currency")
        return other

    def durations(self, column: str, unit: float) -> tuple[Floats, Bools]:
        """Seconds or NaN, and which cells carry their own unit. A bare number counts `unit` seconds."""
        seconds = parse_durations(self._columns[column])
        own = ~np.isnan(seconds)
        return np.where(own, seconds, unit * self.numbers(column, blank=True, skip=own)), own

    def integers(self, column: str, low: int = 0, high: int = 2**53, *, blank: bool = False) -> Ints:
        """Whole numbers from `low` to `high`. Faulty cells are -1, and so are empty ones if `blank`."""
        values = self.numbers(column, low, high, blank=blank, whole=True)
        return np.where(np.isnan(values), -1, values).astype(np.int64)

    def answers(self, column: str, words: Mapping[str, int]) -> tuple[Ints, list[str], Ints]:
        """For each distinct text 1 (yes), 0 (no) or -1; those texts; and each row's place among them.

        `words` adds to the standard spellings, by `word_key`, and wins over them.
        """
        texts, place = self.text(column, blank=True)
        known = {**_FLAGS, **words}
        return np.array([known.get(word_key(text), -1) for text in texts], np.int8), texts, place

    def flags(self, column: str, words: Mapping[str, int] | None = None, advice: str = "") -> Bools:
        """Yes or no, in the standard spellings or in these `words`. `advice` ends a fault's reason."""
        answers, _, place = self.answers(column, words or {})
        values = answers[place]
        self.fault(
            values < 0, f"is neither yes nor no. Write 1 or 0, yes or no, true or false{advice}", column
        )
        return values == 1

    def counts_or_flags(self, column: str) -> Ints:
        """Whole numbers, with yes as 1 and no as 0. Any other cell is -1, and no fault of its row."""
        texts, place = self.text(column, blank=True)
        whole = (re.fullmatch(r"([0-9]{1,9})([.,]0{1,2})?", text) for text in texts)
        counts = [
            int(found[1]) if found else _FLAGS.get(text.casefold(), -1)
            for text, found in zip(texts, whole, strict=True)
        ]
        return np.array(counts, np.int64)[place]

    def is_time_of_day(self, column: str) -> str | None:
        """How the column gives times without their date, if it does."""
        return time_of_day_form(self._columns[column])

    def times(
        self,
        column: str,
        *,
        date: str | None = None,
        day_first: bool | None = None,
        start: float | None = None,
        blank: bool = False,
    ) -> Stamps:
        """Times, of which some may be `unclear` unless `day_first` or `start` is given.

        Times of day take their date from the column `date`, or else fall in the day that begins at `start`.
        """
        cells, dates = self._columns[column], self._columns.get(date or "")
        form = self.is_time_of_day(column) if dates is not None or start is not None else None
        if form is None or (form == CLOCK and dates is None):
            stamps = parse_times(cells, day_first=day_first, start=start)
        else:
            stamps = parse_times_of_day(cells, form)
            if form != CLOCK:
                self._warn(column, f"{self.source}: {shown(self.headings[column])} is read as {form}.")
        unread = np.isnan(stamps.seconds) & ~stamps.unclear
        advice = (
            "a time of day. Write it like 08:05"
            if form
            else "a date and time. Write it like 2026-03-01 08:05"
        )
        self.fault(self.filled(column, unread) if blank else unread, f"is not {advice}", column)
        if form and dates is not None:
            days = parse_dates(dates, day_first=day_first, start=start)
            undated = np.isnan(days.seconds) & ~days.unclear & ~unread
            self.fault(undated, "is not a date. Write it like 2026-03-01", date)
            return replace(days, seconds=days.seconds + stamps.seconds, offset=stamps.offset)
        if form not in (None, CLOCK) and start is not None:
            return replace(stamps, seconds=on_day_from(start, stamps.seconds))
        return stamps

    def zones(self, column: str) -> Ints:
        """Each row's place among the zones that the table was opened with, or -1."""
        ids, place = self.text(column, blank=True)
        found = find_zones(ids, self._zones)
        for text, zone in zip(ids, found, strict=True):
            if zone >= 0 and text.startswith("0") != self._zones[zone].startswith("0"):
                message = f"{self.source}: {column} {shown(text)} is read as zone {shown(self._zones[zone])}."
                self._warn(f"{column} by number", message)
                break
        zones = np.array(found, np.int32)[place]
        if (zones < 0).any():
            alike = {likeness(zone): f", though {shown(zone)} is" for zone in self._zones}
            hints = [alike.get(likeness(text), "") for text in ids]
            advice = "Spell it as travel.csv does, or add it there"
            self.fault(
                zones < 0, lambda row: f"is not a zone of the city{hints[place[row]]}. {advice}", column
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

    def filled(self, column: str, among: Bools) -> Bools:
        """Those of these rows whose cell is not empty."""
        texts, filled = self._columns[column].filter(from_numpy(among)).cast(pa.string()), among.copy()
        filled[among] = as_mask(texts.is_valid()) & ~matches(texts, NOTHING)
        return filled
