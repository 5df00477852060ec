"""Cells that a workbook's library loses or fails on."""

import io
import struct
import zipfile

import openpyxl
import pytest

from fairfare.models.errors import InputError
from fairfare.storage.tables import read_table

HEADER = ["zone", "slot", "drivers"]
ODS = """<office:document-content xmlns:office="urn:oasis:names:tc:opendocument:xmlns:office:1.0"
 xmlns:table="urn:oasis:names:tc:opendocument:xmlns:table:1.0"
 xmlns:text="urn:oasis:names:tc:opendocument:xmlns:text:1.0"
 xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0">
<office:body><office:spreadsheet><table:table table:name="Fleet">{}</table:table></office:spreadsheet>
</office:body></office:document-content>"""


def xlsx(*rows, merged=(), formats=None, cells=None):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cell_range in merged:
        book.active.merge_cells(cell_range)
    for name, value in (cells or {}).items():
        book.active[name] = value
    for name, number_format in (formats or {}).items():
        book.active[name].number_format = number_format
    book.save(content)
    return content.getvalue()


def ods_cell(text, more="", kind='office:value-type="string"'):
    return f"<table:table-cell {more} {kind}><text:p>{text}</text:p></table:table-cell>"


def ods(*rows):
    """A cell is a value, or its own XML."""
    cells = ("".join(one if str(one).startswith("<") else ods_cell(one) for one in row) for row in rows)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml", ODS.format("".join(f"<table:table-row>{row}</table:table-row>" for row in cells))
        )
    return content.getvalue()


def xls(*rows):
    """A cell is text, or a tuple of a record's type and the bytes that follow the cell's position."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def entry(name, kind, child, start, size):
        name = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBB3i36xiQ", name, len(name), kind, 1, -1, -1, child, start, size)

    sheet = record(0x809, struct.pack("<HH12x", 0x600, 0x10))
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            kind, body = (
                (0x204, struct.pack("<HB", len(cell), 0) + cell.encode()) if isinstance(cell, str) else cell
            )
            sheet += record(kind, struct.pack("<3H", row, column, 0) + body)
    start = record(0x809, struct.pack("<HH12x", 0x600, 5))
    start += record(0xE0, struct.pack("<HH16x", 0, 46))  # Every number is formatted as a duration.
    start += record(0x85, struct.pack("<IHBB", len(start) + 17, 0, 1, 0) + b"S") + record(0xA)
    stream = (start + sheet + record(0xA)).ljust(4096, b"\0")
    # The container has a header, one sector of allocation table, one of directory, and 8 of content.
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x8i", 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0
    )
    table = struct.pack("<10i", -3, -2, *range(3, 10), -2).ljust(512, b"\xff")
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return (header + bytes(4)).ljust(512, b"\xff") + table + directory.ljust(512, b"\0") + stream


def xlsb(*rows):
    """A cell is as for `xls`."""

    def record(kind, body=b""):
        numbers = ([one] if one < 128 else [one % 128 + 128, one // 128] for one in (kind, len(body)))
        return b"".join(map(bytes, numbers)) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(0x81) + record(0x94, struct.pack("<4I", 0, len(rows) - 1, 0, 3)) + record(0x91)
    for row, cells in enumerate(rows):
        sheet += record(0, struct.pack("<I13x", row))
        for column, cell in enumerate(cells):
            kind, body = (6, text(cell)) if isinstance(cell, str) else cell
            sheet += record(kind, struct.pack("<I4x", column) + body)
    book = record(0x9C, bytes(8) + text("r1") + text("Fleet")) + record(0x90) + record(0x9D) + record(0x84)
    links = '<Relationships><Relationship Id="r1" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("_rels/.rels", links.format(f"{kinds}/officeDocument", "xl/workbook.bin"))
        archive.writestr("xl/_rels/workbook.bin.rels", links.format(f"{kinds}/worksheet", "worksheets/1.bin"))
        archive.writestr("xl/workbook.bin", book)
        archive.writestr("xl/worksheets/1.bin", sheet + record(0x92) + record(0x82))
    return content.getvalue()


@pytest.fixture
def read(tmp_path):
    def run(content, columns=HEADER):
        (path := tmp_path / "book").write_bytes(content)
        return read_table(path, columns, zones=("A", "B"))

    return run


def texts(table, column):
    return table.raw(column).to_pylist()


ODS_ERROR = ods_cell(
    "#N/A", kind='office:value-type="string" office:string-value="" calcext:value-type="error"'
)
XLS_FORMULA = b"\x02\0\x2a\0\0\0\xff\xff" + bytes(6) + b"\x02\0\x1c\x2a"


@pytest.mark.parametrize(
    "book",
    [
        lambda: xlsx(HEADER, ["A", "#N/A", "1"]),
        lambda: ods(HEADER, ["A", ODS_ERROR, "1"]),
        lambda: xls(HEADER, ["A", (0x205, b"\x2a\x01"), "1"]),
        lambda: xls(HEADER, ["A", (0x6, XLS_FORMULA), "1"]),
        lambda: xlsb([*HEADER, "a long note " * 20], ["A", (3, b"\x2a"), "1"]),
        lambda: xlsb(HEADER, ["A", (11, struct.pack("<B2xI2B4x", 0x2A, 2, 0x1C, 0x2A)), "1"]),
    ],
    ids=["xlsx", "ods", "xls", "xls formula", "xlsb", "xlsb formula"],
)
def test_an_error_cell_is_not_a_blank(read, book):
    table = read(book())
    table.integers("slot", blank=True)
    with pytest.raises(InputError, match="row 2: slot '#N/A'"):
        table.check()


@pytest.mark.parametrize(
    "book",
    [
        lambda: xlsx(HEADER, ["A", 0, 4], [None, 1, 5], ["B", 0, 6], merged=["A2:A3"]),
        lambda: ods(
            HEADER,
            [ods_cell("A", 'table:number-rows-spanned="2"'), 0, 4],
            ["<table:covered-table-cell/>", 1, 5],
            ["B", 0, 6],
        ),
    ],
    ids=["xlsx", "ods"],
)
def test_a_merged_cell_holds_for_each_row_that_it_covers(read, book, caplog):
    assert read(book()).zones("zone").tolist() == [0, 0, 1]
    assert "'A2:A3'" in caplog.text


def test_merging_for_looks_adds_no_rows(read, caplog):
    rows = [["Fleet"], HEADER, [], ["A", 0, 4], [], ["B", 1, 5]]
    merged = ["A1:C1", *(f"{column}{row}:{column}{row + 1}" for column in "ABC" for row in (2, 4))]
    table = read(xlsx(*rows, merged=merged))
    assert (table.rows.tolist(), texts(table, "drivers")) == ([4, 6], ["4", "5"])
    assert not caplog.records


def test_a_merged_count_is_not_multiplied(read):
    table = read(xlsx(HEADER, ["A", 0, 10], ["B", 0], merged=["C2:C3"]))
    table.integers("drivers")
    with pytest.raises(InputError, match="row 3: drivers 'merged with C2'"):
        table.check()


@pytest.mark.parametrize("number_format", ["yyyy-mm-dd hh:mm", "[h]:mm:ss"])
@pytest.mark.parametrize("value", [-1, -1e12, 99_999_999_999, 1e300])
def test_a_date_out_of_range_is_a_fault_of_its_row(read, number_format, value):
    table = read(xlsx(["at"], ["2026-03-02 08:00"], [value], formats={"A3": number_format}), ["at"])
    table.times("at", start=1_772_409_600)
    assert table.good.tolist() == [True, False]


def test_a_duration_that_cannot_be_loaded_names_its_row(read):
    with pytest.raises(InputError, match="row 3: a cell is formatted as a date or a duration"):
        read(xls(HEADER, ["A", "0", "1"], ["A", (0x203, struct.pack("<d", 1e11)), "1"]))


def test_a_far_cell_is_named_before_the_sheet_is_loaded(read, monkeypatch):
    monkeypatch.delattr("fairfare.storage.tables.workbook.CalamineWorkbook")
    with pytest.raises(InputError, match="as far out as XFD3000,"):
        read(xlsx(HEADER, ["A", 0, 1], cells={"XFD3000": "x"}))
    with pytest.raises(InputError, match="as far out as XFD1 and A3000,"):
        read(xlsx(HEADER, ["A", 0, 1], cells={"XFD1": "x", "A3000": 1}))
    gap = '<table:table-cell table:number-columns-repeated="16383"/>'
    with pytest.raises(InputError, match="as far out as XFD3000,"):
        read(ods(HEADER, *[[]] * 2998, [gap, "x"]))


def test_a_far_format_or_a_near_note_does_no_harm(read):
    book = xlsx(HEADER, ["A", 0, 1], formats={"XFD3000": "0.00"}, cells={"AZ40": "note"})
    assert texts(read(book), "zone") == ["A"]
