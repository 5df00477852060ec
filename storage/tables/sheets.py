"""Finding in a workbook's bytes what Calamine loses or cannot handle.

Calamine returns an error cell as a blank, fails on a date that is out of range, allocates memory for every
cell up to the farthest one, and does not report the merged cells of OpenDocument files.
"""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from ...models.errors import InputError

Cell = tuple[int, int]  # the row and the column, counted from 0

# An empty cell costs about 40 bytes and 0.2 microseconds, so this many are tolerable in any sheet.
_SPARE_CELLS = 10_000_000
_CELLS_PER_VALUE = 20  # No table is sparser than this.

_XLSX_SHEET = re.compile(r"(?i)(.*/)?worksheets/[^/]+\.xml")
_XLSX_ERROR = re.compile(rb""" t=["']e["'](?=[^<>]*>)""")
# The style of a number that is negative or has 8 digits or more, which no date or duration is.
_XLSX_STYLE = re.compile(
    rb' s="\d+"(?=[^<>]*>(?:<(?:\w+:)?f[^>]*(?:/>|>[^<]*</[\w:]+>))?<(?:\w+:)?v>(?:-|\d{8}|[\d.]+[eE]\+?\d))'
)
_XLSX_ROW = re.compile(rb'row r="(\d{1,12})"')
_XLSX_WIDE = re.compile(rb'r="([A-Z][A-Z][A-Z]?)')  # a column from AA on
_XLSX_FILLED = re.compile(rb""" r=["']([A-Z]{1,3})(\d+)["'][^<>/]*>(?!\s*</)""")

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_ODS_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
# Signs of an error cell, a merged cell or a value after a wide gap. Without any, the XML need not be parsed.
_ODS_SIGNS = (
    rb'value-type="error"',
    rb'-spanned="(?!1")',
    rb'columns-repeated="\d{3,}"[^>]*/>(?:\s*<table:table-cell[^>]*/>)*\s*<table:table-cell[^>]*value-type',
)

# Records of an .xls file: the start of a worksheet, a constant error, and a formula that gave an error.
_XLS_SHEET = b"\x09\x08\x10\x00\x00\x06\x10\x00"
_XLS_ERRORS = (rb"(?s)\x05\x02\x08\x00(....)..(.)\x01", rb"(?s)\x06\x00..(....)..\x02.(.)...\xff\xff")
_XLS_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}

_XLSB_SHEET = re.compile(r"(?i)(.*/)?worksheets/[^/]+\.bin")
# A record of an .xlsb file begins with its type and its length. Each has 7 bits per byte, the lowest first.
_XLSB_RECORD = re.compile(rb"([\x80-\xff]?[\0-\x7f])([\x80-\xff]{0,3}[\0-\x7f])")
# The types of a constant error, of a formula that gave an error, and of a text. Each has 8 bytes of column
# and style, and then its value.
_XLSB_ERRORS, _XLSB_TEXT = (b"\x03", b"\x0b"), b"\x06"


@dataclass
class Extras:
    """What Calamine does not report of a sheet.

    Attributes:
        errors: The text of each error cell, such as `#N/A`.
        merged: The first and the last cell of each merged range.
    """

    errors: dict[Cell, str] = field(default_factory=dict)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)


def prepare(path: Path, data: bytes) -> tuple[bytes, list[Extras]]:
    """Return a workbook that is safe for Calamine to load, and the extras of its worksheets in order.

    An `.xlsx` or `.xlsb` file has no extras, because its error cells are rewritten as text. In an `.xlsx`
    file, numbers that cannot be dates also lose their format.

    Raises:
        InputError: A stray cell makes a sheet too large.
    """
    if not data.startswith(b"PK"):
        return data, [_xls_extras(sheet) for sheet in data.split(_XLS_SHEET)[1:]]
    archive, out = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    if "content.xml" in archive.namelist():
        xml = archive.read("content.xml")
        return data, list(_ods_extras(path, xml)) if any(re.search(one, xml) for one in _ODS_SIGNS) else []
    with zipfile.ZipFile(out, "w") as copy:  # It is not compressed, so nothing is decompressed twice.
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            if _XLSX_SHEET.fullmatch(name):
                _check_xlsx_extent(path, content)
                content = _XLSX_STYLE.sub(b"", _XLSX_ERROR.sub(b' t="str"', content))
            elif _XLSB_SHEET.fullmatch(name):
                content = _xlsb_errors_as_text(content)
            copy.writestr(name, content)
    return out.getvalue(), []


def cell_name(cell: Cell) -> str:
    """Return a cell's name as a spreadsheet shows it, such as B7."""
    (row, column), letters = cell, ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def _column_index(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _is_too_sparse(rows: int, columns: int, values: int) -> bool:
    return rows * columns > _SPARE_CELLS + _CELLS_PER_VALUE * values


def _check_extent(path: Path, filled: list[Cell]) -> None:
    """Raise `InputError` if the rectangle from A1 that holds these cells is huge and nearly empty."""
    if not filled:
        return
    lowest, rightmost = max(filled), max(filled, key=lambda cell: cell[::-1])
    if _is_too_sparse(lowest[0] + 1, rightmost[1] + 1, len(filled)):
        names = " and ".join(dict.fromkeys(map(cell_name, (rightmost, lowest))))
        raise InputError(
            f"{path}: a sheet has values as far out as {names}, and is nearly empty up to there. "
            "Delete the cells that are not part of the table, or save the table as CSV."
        )


def _check_xlsx_extent(path: Path, xml: bytes) -> None:
    """Check a sheet's extent. Its cells are listed only if a quick upper bound is too large."""
    last_row = _XLSX_ROW.match(xml, max(xml.rfind(b'row r="'), 0))
    rows = int(last_row[1]) if last_row else 1 << 20
    columns = max(map(_column_index, set(_XLSX_WIDE.findall(xml))), default=25) + 1
    if rows * columns > _SPARE_CELLS and _is_too_sparse(rows, columns, xml.count(b"v>") // 2):
        found = _XLSX_FILLED.findall(xml)
        _check_extent(path, [(int(row[:12]) - 1, _column_index(letters)) for letters, row in found])


def _xls_extras(sheet: bytes) -> Extras:
    """Return a sheet's errors. The file's sectors must be in order, as spreadsheets write them."""
    found = (match for pattern in _XLS_ERRORS for match in re.findall(pattern, sheet))
    return Extras(
        {struct.unpack("<HH", at): _XLS_CODES[ord(code)] for at, code in found if ord(code) in _XLS_CODES}
    )


def _xlsb_errors_as_text(sheet: bytes) -> bytes:
    """Return a sheet with a text cell, such as `#N/A`, in place of each error cell."""
    parts, copied, end = [], 0, 0
    while record := _XLSB_RECORD.match(sheet, end):
        body, length = record.end(), record[2]
        end = body + (length[0] if len(length) == 1 else _from_7_bits(length))
        if record[1] in _XLSB_ERRORS and body + 8 < end <= len(sheet):
            text = _XLS_CODES.get(sheet[body + 8], "#N/A")
            cell = sheet[body : body + 8] + struct.pack("<I", len(text)) + text.encode("utf-16-le")
            parts += [sheet[copied : record.start()], _XLSB_TEXT, bytes([len(cell)]), cell]
            copied = end
    return b"".join([*parts, sheet[copied:]])


def _from_7_bits(number: bytes) -> int:
    return sum((byte & 0x7F) << 7 * place for place, byte in enumerate(number))


def _ods_extras(path: Path, xml: bytes) -> Iterator[Extras]:
    """Yield each sheet's extras, and check its extent."""
    extras, row = Extras(), 0
    filled: list[Cell] = []
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag == f"{_TABLE}table":
            _check_extent(path, filled)
            yield extras
            extras, filled, row = Extras(), [], 0
        elif element.tag == f"{_TABLE}table-row":
            height, column = _count(element, "rows-repeated"), 0
            for cell in element:
                width = _count(cell, "columns-repeated")
                down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                if cell.get(_ODS_TYPE):
                    filled.append((row + height - 1, column + width - 1))
                if cell.get(_ODS_CALC_TYPE) == "error":
                    if _is_too_sparse(height, width, 0):
                        _check_extent(path, filled)
                    text = "".join(cell.itertext()).strip()
                    for below in range(row, row + height):
                        extras.errors |= {(below, column + right): text for right in range(width)}
                if down * across > 1:
                    extras.merged.append(((row, column), (row + down - 1, column + across - 1)))
                column += width
            row += height
            element.clear()


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
