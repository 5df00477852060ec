"""Converting a table's columns to arrays, while recording the invalid cells."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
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
from .arrow import as_mask, distinct, from_numpy, matches, whole_numbers_as_text
from .faults import Fault, Warn, describe
from .header import Cells, missing_column
from .lost_digits import REMEDY, SCIENTIFIC, cut_ids, rounded_ids
from .numbers import currency_signs, decimal_marks, parse_numbers
from .text import NOTHING, SPREADSHEET_ERROR, find_zones, likeness, shown, tidy, unescape, word_key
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

_WHOLE_WITH_POINT = r"^(\d+)\.0+$"
_FLAGS = {
    **dict.fromkeys(
        ("1", "1.0", "1,0", "true", "t", "yes", "y", "wahr", "vrai", "ja", "oui", "si", "sí", "verdadero"), 1
    ),
    **dict.fromkeys(
        ("0", "0.0", "0,0", "false", "f", "no", "n", "falsch", "faux", "nein", "non", "falso"), 0
    ),
}


class Table:
    """A table whose columns are converted on request.

    Each conversion method takes a column's name and returns one value per row. An invalid cell does not raise
    an error. It gets a placeholder value, its row is cleared in `good`, and a fault is recorded. The caller
    must therefore call `check` before using the values, or use only the good rows.

    Attributes:
        path: The file.
        source: The table's name in messages: its path, and its sheet if there are several.
        header: All of the file's headings.
        rows: Each row's number in the file, shape (rows,).
        headings: The file's heading for each column that was found.
        good: A mask of the rows without a fault so far, shape (rows,).
        faults: The faults recorded so far.
        ragged: The number of rows that could not be split into cells. They are faults, and not in `rows`.
        unfilled: The number of rows that were skipped because they have text only in unwanted columns.
    """

    def __init__(self, path: Path, source: str, cells: Cells, zones: Sequence[str], warn: Warn) -> None:
        self.path = path
        self.source = source
        self.header = cells.header
        self.rows = cells.rows
        self.headings = cells.headings
        self.good = np.ones(len(cells.rows), bool)
        self.faults: list[Fault] = []
        self.ragged = len(cells.ragged) + len(cells.unreadable)
        self.unfilled = cells.unfilled
        self._columns, self._separator, self._zones, self._warn = cells.columns, cells.separator, zones, warn
        self._marks = cache(lambda: decimal_marks(cells.columns.values()))
        if cells.ragged:
            rows, counts, width = np.fromiter(cells.ragged, int), [*cells.ragged.values()], len(self.header)
            advice = "Fill in what is missing, and put quotes around any cell that holds the separator"
            self.faults.append(
                Fault(rows, lambda n: f"it has {counts[n]} cells where the table has {width}. {advice}")
            )
        if cells.unreadable:
            reasons = list(cells.unreadable.values())
            self.faults.append(Fault(np.fromiter(cells.unreadable, int), lambda n: reasons[n]))

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: object) -> bool:
        return column in self._columns

    def fault(self, mask: Bools, reason: str | Callable[[int], str], column: str | None = None) -> None:
        """Record a fault in some rows, and clear them in `good`.

        Args:
            mask: The faulty rows, shape (rows,).
            reason: The explanation, or a function that returns it for a row's index.
            column: The faulty column. If given, the message starts with its name and the cell's text.
        """
        if not len(faulty := np.flatnonzero(mask)):
            return
        self.good[faulty] = False
        cells = self._columns[column].take(from_numpy(faulty)) if column else None

        def explain(n: int) -> str:
            why = reason if isinstance(reason, str) else reason(faulty[n])
            if cells is None:
                return why
            text = cells[n : n + 1].cast(pa.string())[0].as_py() or ""
            return f"{column} {shown(text)} {why}" if text.strip() else f"{column} is empty. Fill it in"

        self.faults.append(Fault(self.rows[faulty], explain, column))

    @contextmanager
    def forgiving(self) -> Iterator[None]:
        """Suppress faults and warnings within the block. Invalid cells still get their placeholders."""
        before = self.good, self.faults, self._warn
        self.good, self.faults, self._warn = self.good.copy(), [], lambda kind, message: None
        try:
            yield
        finally:
            self.good, self.faults, self._warn = before

    def check(self) -> None:
        """Raise an `InputError` that describes the faults, if any have been recorded."""
        if self.faults:
            raise InputError(describe(self.source, self.faults))

    def discard(self, column: str) -> None:
        """Remove a column whose heading matched but whose cells hold something else."""
        del self._columns[column], self.headings[column]

    def lacks(self, what: str, remedy: str) -> InputError:
        """Return the error that the table has no column for `what`, with `remedy` as its advice."""
        return missing_column(self.source, what, self.header, remedy)

    def raw(self, column: str, most: int | None = None) -> pa.Array:
        """Return the cells, or only the first `most`, as text without any cleaning."""
        return self._columns[column][:most].cast(pa.string())

    def ids(self, column: str) -> pa.Array:
        """Return a column of ids as trimmed text, with null for a missing id and `17` for `17.0`.

        Unlike `text`, this stays in Arrow, so it suits columns with very many distinct values. It records no
        faults. An id that has lost digits is missing, with a warning, and so is a spreadsheet's error.
        """
        ids = pc.utf8_trim_whitespace(whole_numbers_as_text(self._columns[column]))
        # One pass over all ids finds the few that need a closer look.
        odd = matches(ids, f"{NOTHING}|{SPREADSHEET_ERROR}|{SCIENTIFIC}|{_WHOLE_WITH_POINT}")
        few, blank, rounded = ids.filter(from_numpy(odd)), odd.copy(), cut_ids(ids)
        blank[odd] = matches(few, f"{NOTHING}|{SPREADSHEET_ERROR}")
        rounded[odd] = rounded_ids(few)
        if rounded.any():
            first = int(rounded.argmax())
            self._warn(
                f"rounded {column}",
                f"{self.source}, row {self.rows[first]}: {column} {shown(ids[first].as_py())} has lost "
                f"digits, so such ids ({rounded.sum():,} in this file) are not used to find repeats. "
                f"{REMEDY}.",
            )
        if matches(few, _WHOLE_WITH_POINT).any():
            ids = pc.replace_substring_regex(ids, _WHOLE_WITH_POINT, r"\1")
        blank |= rounded
        return pc.if_else(from_numpy(blank), pa.nulls(len(ids), ids.type), ids) if blank.any() else ids

    def words(self, column: str) -> tuple[list[str], Ints]:
        """Return the distinct texts, and each row's index into them, without recording faults."""
        cells, index = distinct(self._columns[column])
        texts, place = self._merged_texts(cells)
        return texts, place[index]

    def text(self, column: str, *, blank: bool = False) -> tuple[list[str], Ints]:
        """Return the distinct ids or other texts, and each row's index into them.

        An empty cell is a fault unless `blank`. So is, unless it is one of the known zones, a spreadsheet's
        error such as `#N/A`, or a number that has lost digits.
        """
        texts, index, _ = self._checked_text(column)
        if not blank and "" in texts:
            self.fault(index == texts.index(""), "is empty. Fill it in", column)
        return texts, index

    def defined_ids(self, column: str, *, blank: bool = False) -> tuple[list[str], Ints]:
        """Like `text`, for a column that defines ids, which may be any text.

        A spreadsheet's error or a number that has lost digits therefore causes only a warning.
        """
        with self.forgiving():
            texts, index, _ = self._checked_text(column)
            spoilt = self.faults
        if spoilt:
            self._warn(f"spoilt {column}", describe(self.source, spoilt))
        if not blank and "" in texts:
            self.fault(index == texts.index(""), "is empty. Fill it in", column)
        return texts, index

    def blame_lost_digits(self, *columns: str) -> None:
        """Raise `InputError` if there are faults, and the `defined_ids` in `columns` have lost digits.

        Ids that were rounded to one another look like repeats, and the rounding is the cause to report.
        """
        if self.faults:
            for column in columns:
                self._checked_text(column)
            self.check_digits()

    def _merged_texts(self, cells: pa.Array) -> tuple[list[str], Ints]:
        texts = [tidy(text or "") for text in whole_numbers_as_text(cells).to_pylist()]
        if self._separator:
            texts = [unescape(text) for text in texts]
        elif pa.types.is_floating(cells.type):
            texts = ["" if text == "nan" else text for text in texts]
        merged = {text: number for number, text in enumerate(dict.fromkeys(texts))}
        return list(merged), np.array([merged[text] for text in texts], np.int32)

    def _checked_text(self, column: str) -> tuple[list[str], Ints, Bools]:
        """Return the results of `words`, and a mask of the rows that got a fault for a spoilt text."""
        cells, index = distinct(self._columns[column])
        texts, place = self._merged_texts(cells)
        errors, rounded = matches(cells.cast(pa.string()), SPREADSHEET_ERROR), rounded_ids(cells)
        if not (errors | rounded).any():
            return texts, place[index], np.zeros(len(self), bool)
        zones = set(self._zones)
        unknown = np.array([text not in zones for text in texts])[place]
        errors, rounded = (errors & unknown)[index], (rounded & unknown)[index]
        self.fault(errors, "is a spreadsheet's error. Correct the formula, or fill in the value", column)
        self._fault_rounded(rounded, "ids", column)
        return texts, place[index], errors | rounded

    def _fault_rounded(self, mask: Bools | None, things: str, column: str) -> None:
        if mask is not None and mask.any():
            self.fault(mask, f"is rounded: the {things} have lost digits. {REMEDY}", column)
            self.faults[-1] = replace(self.faults[-1], lost_digits=True)

    def check_digits(self) -> None:
        """Raise `InputError` if times or ids have lost digits, which leaving out rows would not mend."""
        if faults := [fault for fault in self.faults if fault.lost_digits]:
            raise InputError(describe(self.source, faults))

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
        """Convert a column to finite numbers.

        Args:
            column: The column's name.
            low: The smallest valid value.
            high: The largest valid value.
            blank: Whether empty cells are allowed.
            whole: Whether the values must be integers.
            money: Whether currency signs are allowed.
            skip: A mask of rows that the caller has read in another way, and which need not be numbers.

        Returns:
            The values, shape (rows,), with NaN for invalid and empty cells.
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
        """Return non-negative amounts, which may have a currency sign, with NaN for invalid cells."""
        return self.numbers(column, 0, MAX_MONEY, money=True)

    def currencies(self, column: str) -> Counter[str]:
        """Count the rows by currency, from the `currency` column or else from the signs in `column`."""
        if "currency" not in self:
            return currency_signs(self._columns[column])
        return self.counts("currency", str.upper)

    def counts(self, column: str, key: Callable[[str], str]) -> Counter[str]:
        """Count the rows by `key(text)`, leaving out missing values."""
        texts, index = self.words(column)
        counts: Counter[str] = Counter()
        for text, count in zip(texts, np.bincount(index, minlength=len(texts)).tolist(), strict=True):
            if not re.match(f"{NOTHING}|{SPREADSHEET_ERROR}", text):
                counts[key(text)] += count
        return counts

    def refuse_other_currencies(self) -> Bools:
        """Record a fault where `currency` differs from the most common one, and return that mask."""
        if "currency" not in self or len(counts := self.counts("currency", str.upper)) < 2:
            return np.zeros(len(self), bool)
        usual = counts.most_common(1)[0][0]
        texts, index = self.words("currency")
        other = np.array([text.upper() in counts and text.upper() != usual for text in texts])[index]
        self.fault(other, f"is not the {shown(usual)} of other rows. Use one currency", "currency")
        return other

    def durations(self, column: str, unit: float) -> tuple[Floats, Bools]:
        """Convert a column to seconds, taking a bare number to be in units of `unit` seconds.

        Returns:
            The seconds, with NaN for invalid and empty cells, and a mask of the cells that state their unit.
        """
        seconds = parse_durations(self._columns[column])
        own = ~np.isnan(seconds)
        return np.where(own, seconds, unit * self.numbers(column, blank=True, skip=own)), own

    def integers(self, column: str, low: int = 0, high: int = 2**53, *, blank: bool = False) -> Ints:
        """Return integers from `low` to `high`, with -1 for invalid cells and, if `blank`, empty ones."""
        values = self.numbers(column, low, high, blank=blank, whole=True)
        return np.where(np.isnan(values), -1, values).astype(np.int64)

    def answers(self, column: str, words: Mapping[str, int]) -> tuple[Ints, list[str], Ints]:
        """Classify a column's distinct texts as yes or no, without recording faults.

        Args:
            column: The column's name.
            words: Further words, by `word_key`, with 1 for yes and 0 for no. They override the standard ones.

        Returns:
            The answer for each distinct text (1, 0, or -1 if unknown), those texts, and each row's index into
            them.
        """
        texts, index = self.words(column)
        known = {**_FLAGS, **words}
        return np.array([known.get(word_key(text), -1) for text in texts], np.int8), texts, index

    def flags(self, column: str, words: Mapping[str, int] | None = None, advice: str = "") -> Bools:
        """Return a mask of the rows that say yes. See `answers` for `words`.

        A cell that is neither yes nor no is a fault, and `advice` is appended to its message.
        """
        answers, _, index = self.answers(column, words or {})
        values = answers[index]
        self.fault(
            values < 0, f"is neither yes nor no. Write 1 or 0, yes or no, true or false{advice}", column
        )
        return values == 1

    def counts_or_flags(self, column: str) -> Ints:
        """Return counts, with 1 for yes and 0 for no. Any other cell gives -1, and is not a fault."""
        texts, index = self.words(column)
        whole = (re.fullmatch(r"([0-9]{1,9})([.,]0{1,2})?", text) for text in texts)
        counts = [
            int(found[1]) if found else _FLAGS.get(text.casefold(), -1)
            for text, found in zip(texts, whole, strict=True)
        ]
        return np.array(counts, np.int64)[index]

    def time_of_day_form(self, column: str) -> str | None:
        """Return the column's format if it holds times of day without dates, and otherwise None."""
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
        """Convert a column to timestamps.

        Args:
            column: The column's name.
            date: The column that supplies the date, if `column` holds only times of day.
            day_first: Whether 01/02/2026 is 1 February, in case the column itself does not show it.
            start: The start of the day that the times belong to, in wall-clock seconds since 1970. It
                resolves ambiguous dates, and supplies the date if no column does.
            blank: Whether empty cells are allowed.

        Returns:
            The timestamps. Some may be `unclear` if neither `day_first` nor `start` is given.
        """
        cells, dates = self._columns[column], self._columns.get(date or "")
        form = self.time_of_day_form(column) if dates is not None or start is not None else None
        if form is None or (form == CLOCK and dates is None):
            stamps = parse_times(cells, day_first=day_first, start=start)
        else:
            stamps = parse_times_of_day(cells, form)
            if form != CLOCK:
                self._warn(column, f"{self.source}: {shown(self.headings[column])} is read as {form}.")
        self._fault_rounded(stamps.rounded, "times", column)
        unread = stamps.unread
        advice = (
            "a time of day. Write it like 08:05"
            if form
            else "a date and time. Write it like 2026-03-01 08:05"
        )
        self.fault(self.filled(column, unread) if blank else unread, f"is not {advice}", column)
        if form and dates is not None:
            days = parse_dates(dates, day_first=day_first, start=start)
            self._fault_rounded(days.rounded, "dates", str(date))
            undated = days.unread & ~unread
            self.fault(undated, "is not a date. Write it like 2026-03-01", date)
            return replace(days, seconds=days.seconds + stamps.seconds, offset=stamps.offset)
        if form not in (None, CLOCK) and start is not None:
            return replace(stamps, seconds=on_day_from(start, stamps.seconds))
        return stamps

    def zones(self, column: str) -> Ints:
        """Return each row's index into the `zones` given to `read_tables`, or -1 for an unknown zone."""
        ids, index, spoilt = self._checked_text(column)
        found = find_zones(ids, self._zones)
        for text, zone in zip(ids, found, strict=True):
            if zone >= 0 and text.startswith("0") != self._zones[zone].startswith("0"):
                message = f"{self.source}: {column} {shown(text)} is read as zone {shown(self._zones[zone])}."
                self._warn(f"{column} by number", message)
                break
        zones = np.array(found, np.int32)[index]
        if (zones < 0).any():
            alike = {likeness(zone): f", though {shown(zone)} is" for zone in self._zones}
            hints = [alike.get(likeness(text), "") for text in ids]
            advice = "Spell it as travel.csv does, or add it there"
            self.fault(
                (zones < 0) & ~spoilt,
                lambda row: f"is not a zone of the city{hints[index[row]]}. {advice}",
                column,
            )
        return zones

    def arcs(self, city: City, slot: Ints | None = None, ends: tuple[Ints, Ints] | None = None) -> Ints:
        """Return each row's arc in `city`, or -1, from the columns `origin`, `destination` and `slot`.

        If the array `slot` is given, it is used in place of that column. Likewise, `ends` holds each row's
        origin and destination as indices of zones, or -1, in place of the other two.
        """
        origin, destination = ends or (self.zones("origin"), self.zones("destination"))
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
        """Record a fault in good rows that repeat an earlier good row's `key`, which `what` names."""
        good = np.flatnonzero(self.good)
        _, first, group = np.unique(key[good], return_index=True, return_inverse=True)
        earlier = self.rows.copy()
        earlier[good] = self.rows[good[first[group]]]
        self.fault(earlier != self.rows, lambda row: f"it repeats the {what} of row {earlier[row]}. Keep one")

    def filled(self, column: str, among: Bools) -> Bools:
        """Return the mask `among`, restricted to the rows whose cell is not a missing value."""
        texts, filled = self._columns[column].filter(from_numpy(among)).cast(pa.string()), among.copy()
        filled[among] = as_mask(texts.is_valid()) & ~matches(texts, NOTHING)
        return filled
