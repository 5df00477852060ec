"""Excel and OpenDocument workbooks. Each sheet is read with Calamine, and then parsed as CSV."""

import csv
import io
import zlib
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...models.errors import InputError
from .arrow import EXACT_INTEGERS
from .delimited import TOP_LINES, find_header, read_delimited
from .faults import Warn
from .header import Cells, MissingColumnError, Wanted
from .sheets import Cell, Extras, cell_name, prepare
from .text import listed, shown

# Times are rounded, because they are stored as fractions of a day: 08:15 may be 08:14:59.999.
_HALF_SECOND = timedelta(seconds=0.5)
_LAST_MOMENT = datetime.max - _HALF_SECOND
# In these columns a merged cell may hold either each row's value or their sum, so it is not copied.
_TOTALS = ("drivers", "requests", "accepts", "served", "rate", "fare")

Rows = list[list[Any]]


def read_workbook(path: Path, data: bytes, wanted: Wanted, warn: Warn) -> dict[str, Cells]:
    """Return the cells of each visible sheet that has the required columns, by its name in messages."""
    try:
        data, in_order = prepare(path, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        worksheets = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        sheets = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height]
    except (CalamineError, BadZipFile, zlib.error, EOFError, RuntimeError, ParseError, ValueError):
        raise InputError(
            f"{path}: this workbook is cut off, damaged or locked with a password. Save it again."
        ) from None
    del book, data
    extras = dict(zip(worksheets, in_order, strict=True)) if len(worksheets) == len(in_order) else {}
    if not sheets:
        raise InputError(f"{path}: the workbook is empty. Export it again, with a header row.")
    found, lacking = {}, {}
    for sheet in sorted(sheets, key=lambda sheet: -sheet.height):
        source = f"{path}, sheet {shown(sheet.name)}" if len(sheets) > 1 else str(path)
        try:
            text = _sheet_as_csv(source, sheet, extras.get(sheet.name, Extras()), wanted, warn)
            found[source] = read_delimited(source, text, wanted)
        except MissingColumnError as error:
            lacking[sheet.name] = error
    if not found:
        raise next(iter(lacking.values()))  # the error of the longest sheet
    if lacking:
        warn("sheets", f"{path}: sheets without the table's columns are not read: {listed(lacking)}.")
    return found


def _sheet_as_csv(source: str, sheet: CalamineSheet, extras: Extras, wanted: Wanted, warn: Warn) -> bytes:
    rows = _rows(source, sheet)
    for (row, column), text in extras.errors.items():
        if row < len(rows) and column < len(rows[row]) and not rows[row][column]:
            rows[row][column] = text
    if merged := sheet.merged_cell_ranges or extras.merged:
        above, indices = find_header(source, _as_csv(rows[:TOP_LINES]), wanted)
        if filled := [one for one in sorted(merged) if one[0][0] >= above and _fill(rows, *one, indices)]:
            ranges = listed([":".join(map(cell_name, one)) for one in filled], 3)
            warn("merged", f"{source}: a merged cell's value is read in each cell that it covers: {ranges}.")
    return _as_csv(rows)


def _rows(source: str, sheet: CalamineSheet) -> Rows:
    """Return the sheet's values from A1 on."""
    try:
        return sheet.to_python(skip_empty_area=False)
    except BaseException as error:  # A panic in Calamine is not an `Exception`, and cannot be imported.
        if not isinstance(error, OverflowError | ValueError) and type(error).__name__ != "PanicException":
            raise
    number = 1
    with suppress(BaseException):
        for _ in sheet.iter_rows():
            number += 1
    raise InputError(
        f"{source}, row {number}: a cell is formatted as a date or a duration, but is out of range for one. "
        "Correct it, or format it as a number."
    )


def _fill(rows: Rows, first: Cell, last: Cell, indices: dict[str, int]) -> bool:
    """Copy a merged range's value to the wanted cells that it covers, and return whether any got it.

    A range that begins in an unwanted column is a note. A row without values of its own only makes the row
    above it taller. Neither is filled.
    """
    (top, left), (bottom, right) = first, last
    if left not in indices.values() or top >= len(rows) or (value := rows[top][left]) == "":
        return False
    covered = {index for index in indices.values() if left <= index <= right}
    totals = {indices[column] for column in _TOTALS if column in indices}
    copied = False
    for number, row in enumerate(rows[top : bottom + 1], top):
        if any(row[index] != "" for index in indices.values()):
            for index in covered - ({left} if number == top else set()):
                row[index] = f"merged with {cell_name(first)}" if index in totals else value
                copied |= index not in totals
    return copied


def _as_csv(rows: Rows) -> bytes:
    out = io.StringIO()
    csv.writer(out).writerows(map(_as_text, row) for row in rows)
    return out.getvalue().encode()


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        if not cell.is_integer():
            return str(cell)
        # Past the exact integers, the exponent shows that an id has lost digits.
        return str(int(cell)) if abs(cell) < EXACT_INTEGERS else f"{cell:.16E}"
    if isinstance(cell, str) and cell.isprintable():
        return cell
    match cell:
        case datetime():
            return (min(cell, _LAST_MOMENT) + _HALF_SECOND).isoformat(" ", "seconds")
        case date():  # Calamine also returns a date for a time at midnight.
            return f"{cell} 00:00:00"
        case time():
            return f"{datetime.combine(date.min, cell) + _HALF_SECOND:%H:%M:%S}"
    return " ".join(str(cell).splitlines())
