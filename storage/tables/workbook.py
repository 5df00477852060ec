"""Excel and OpenDocument workbooks. Each sheet is read with Calamine, and then parsed as CSV."""

import csv
import io
from datetime import date, datetime, time, timedelta
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from ...models.errors import InputError
from .delimited import read_delimited
from .faults import Warn
from .header import Cells, MissingColumnError, Wanted
from .text import listed, shown

# Times are rounded, because they are stored as fractions of a day: 08:15 may be 08:14:59.999.
_HALF_SECOND = timedelta(seconds=0.5)


def read_workbook(path: Path, data: bytes, wanted: Wanted, warn: Warn) -> dict[str, Cells]:
    """Return the cells of each visible sheet that has the required columns, by its name in messages."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        sheets = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height]
    except CalamineError:
        raise InputError(
            f"{path}: this workbook is cut off, damaged or locked with a password. Save it again."
        ) from None
    if not sheets:
        raise InputError(f"{path}: the workbook is empty. Export it again, with a header row.")
    found, lacking = {}, {}
    for sheet in sorted(sheets, key=lambda sheet: -sheet.height):
        source = f"{path}, sheet {shown(sheet.name)}" if len(sheets) > 1 else str(path)
        try:
            found[source] = read_delimited(source, _as_csv(sheet), wanted)
        except MissingColumnError as error:
            lacking[sheet.name] = error
    if not found:
        raise next(iter(lacking.values()))  # the error of the longest sheet
    if lacking:
        warn("sheets", f"{path}: sheets without the table's columns are not read: {listed(lacking)}.")
    return found


def _as_csv(sheet: CalamineSheet) -> bytes:
    out = io.StringIO()
    csv.writer(out).writerows(map(_as_text, row) for row in sheet.to_python(skip_empty_area=False))
    return out.getvalue().encode()


def _as_text(cell: object) -> str:
    match cell:
        case float() if cell.is_integer():
            return str(int(cell))
        case datetime():
            return f"{min(cell, datetime.max - _HALF_SECOND) + _HALF_SECOND:%Y-%m-%d %H:%M:%S}"
        case date():  # Calamine also returns a date for a time at midnight.
            return f"{cell} 00:00:00"
        case time():
            return f"{datetime.combine(date.min, cell) + _HALF_SECOND:%H:%M:%S}"
    return " ".join(str(cell).splitlines())
