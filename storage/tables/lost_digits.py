"""Recognising long numbers whose last digits a spreadsheet or a floating-point type has rounded away.

A spreadsheet shows 1772435774000 as 1.77244E+12, and saves it so in a CSV file. It also keeps only 15 digits
of any number. The result is still a valid time or id, but no longer the right one.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...models.arrays import Bools, Floats, Ints
from .arrow import EXACT_INTEGERS, as_floats, from_numpy, matches

REMEDY = "Export the file again, and do not save it from a spreadsheet unless this column is imported as text"

# Without a decimal mark the sign is required, because 5e12 may be a hexadecimal id.
SCIENTIFIC = r"^\s*\d([.,]\d+[eE]\+?|[eE]\+)\d\d?\s*$"
_KEPT_DIGITS = 15  # by a spreadsheet
_SHOWN_DECIMALS = 5  # by a spreadsheet, and by C's %g
_CHANCE_ZEROS = 3  # Up to this many final zeros, over all of a column's long ids, may be an accident.
_SAMPLE = 1_000  # Nearly every column is cleared by this many cells.
_UNIX_TICKS = (1, 1e3, 1e6, 1e9)  # per second
_USUAL_STEP = 300  # Times that are rounded on purpose are multiples of this many seconds.


def rounded_ids(ids: pa.Array) -> Bools:
    """Return a mask of the ids that have lost digits. `ids` may be of any type."""
    if pa.types.is_floating(ids.type):
        return np.abs(as_floats(ids)) >= EXACT_INTEGERS
    rounded = cut_ids(ids)
    where, decimals, values = _scientific(ids)
    # Programs that write the shortest exact form, such as 1e+05, give other cells more decimals.
    is_short = decimals <= _SHOWN_DECIMALS and values.max(initial=0) >= (1e6 if decimals >= 2 else 1e11)
    rounded[where] = values >= (1e6 if is_short else EXACT_INTEGERS)
    return rounded


def rounded_times(cells: pa.Array, numbers: Floats) -> Bools:
    """Return a mask of the Unix times and spreadsheet serials that have lost digits.

    Args:
        cells: A column of times.
        numbers: The value of each cell that is a number, and NaN for the others.
    """
    rounded = np.zeros(len(cells), bool)
    if np.isnan(numbers).all():
        return rounded
    where, decimals, values = _scientific(cells)
    # Seven digits give a Unix time to 1,000 seconds, and a serial to a quarter of an hour.
    rounded[where] = (decimals <= 6) & (values >= 1e4)
    if decimals == 7 and len(where) > 1:  # as from a 32-bit float
        rounded[where] = _on_decimal_step(values, 100)
    # The numbers may have been written out in full again, as in 1772440000000.
    if not (numbers[:_SAMPLE] % 10_000 > 0).any():
        rounded |= _on_decimal_step(numbers, 10_000)
    return rounded


def _on_decimal_step(numbers: Floats, step: int) -> Bools:
    """Return a mask of the Unix times, if they are multiples of `step` seconds but not of 5 minutes."""
    seconds = np.full(len(numbers), np.nan)
    for ticks in _UNIX_TICKS:
        unix = (numbers > 4e8 * ticks) & (numbers < 4e9 * ticks)
        seconds[unix] = np.round(numbers[unix] / ticks)
    known = seconds[unix := ~np.isnan(seconds)]
    return unix & bool((known % _USUAL_STEP).any() and np.ptp(known) and not (known % step).any())


def _scientific(cells: pa.Array) -> tuple[Ints, int, Floats]:
    """Return the indices of the cells in scientific notation, their most decimals, and their values."""
    text = cells.buffers()[2] if pa.types.is_string(cells.type) else None
    has_e = (
        text is not None and (np.frombuffer(text, np.uint8) | 0x20 == ord("e")).any()
    )  # a quick first look
    where = np.flatnonzero(matches(cells, SCIENTIFIC)) if has_e else np.empty(0, int)
    if not len(where):
        return where, 0, np.empty(0)
    texts = pc.replace_substring(pc.ascii_trim_whitespace(cells.take(from_numpy(where))), ",", ".")
    mantissa = pc.max(pc.find_substring(texts, "e", ignore_case=True)).as_py()
    return where, max(mantissa - len("1."), 0), as_floats(texts)


def cut_ids(ids: pa.Array) -> Bools:
    """Return a mask of the long whole numbers, if all have only zeros after the digits that are kept."""
    for cells in (ids[:_SAMPLE], ids):
        texts = cells.cast(pa.string())
        is_long = matches(texts, rf"^[1-9]\d{{{_KEPT_DIGITS},}}$")
        long = texts.filter(from_numpy(is_long)).unique()
        if not len(long) or not matches(long, rf"^\d{{{_KEPT_DIGITS}}}0+$").all():
            return np.zeros(len(ids), bool)
    return is_long & (pc.sum(pc.binary_length(long)).as_py() - _KEPT_DIGITS * len(long) > _CHANCE_ZEROS)
