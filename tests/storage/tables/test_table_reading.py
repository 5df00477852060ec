import bz2
import gzip
import io
import subprocess
import sys
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfare.models.errors import InputError
from fairfare.storage.tables import read_table
from fairfare.storage.tables.arrow import find_repeats

CLEAN = "zone,unit_price,ok\nCafé,12.5,1\n007,1234.75,0\nNord Est,8,1\nNA,0.125,0\n"
ZONES = ("007", "Café", "NA", "Nord Est")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAME_TABLE = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "mac roman": CLEAN.encode("mac_roman"),
    "gzip named csv": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    **{f"bzip2 of level {level}": bz2.compress(CLEAN.encode(), level) for level in (1, 5)},
    "bzip2 after an empty stream": bz2.compress(b"") + bz2.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zstd after a skippable frame": b"\x5e\x2a\x4d\x18\2\0\0\0ab"
    + pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "gzip in two members": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "no-break space": CLEAN.replace(" ", "\u00a0"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("1\n", "1\r\n"),
    "no last line end": CLEAN.strip(),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.75", '"1,234.75"'),
    "dollars": CLEAN.replace(",12", ",$12"),
    "euros": EUROPEAN.replace("5;", "5 €;"),
    "exponent": CLEAN.replace("12.5", "1.25E+01"),
    "full-width digits": CLEAN.replace("12.5", "１２．５"),
    "words": CLEAN.replace(",1\n", ",Yes\n").replace(",0\n", ",FALSE\n"),
    "header in words": CLEAN.replace("zone,unit_price,ok", " ZONE ,Unit Price ($),Ok"),
    "title": "Prices by zone, March\nExported:,today\n\n" + CLEAN,
    "separator hint": "sep=;\n" + EUROPEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("\n007", "\n\n,,\n   \n007") + ",,\n\n",
    "spaces": CLEAN.replace(",", " , "),
    "spaces around quotes": CLEAN.replace(",12.5,", ', "12.5" ,'),
    "all quoted": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"\n',
    "separator ends each row": CLEAN.replace("\n", ",\n"),
    "separator ends rows, not header": CLEAN.replace("\n", ",\n").replace("ok,", "ok"),
    "separator ends the header": CLEAN.replace("ok\n", "ok,\n"),
    "a note of two lines": CLEAN.replace("\n", ',"two\nlines"\n').replace('ok,"two\nlines"', "ok,note"),
    "zeros dropped": CLEAN.replace("007", "7"),
    "id as a float": CLEAN.replace("007", "7.0"),
}


@pytest.fixture
def read(tmp_path):
    def run(content, columns=("zone", "unit_price", "ok"), zones=ZONES):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, zones=zones)

    return run


def assert_is_clean(table):
    assert table.zones("zone").tolist() == [1, 0, 3, 2]
    assert table.money("unit_price").tolist() == [12.5, 1234.75, 8, 0.125]
    assert table.flags("ok").tolist() == [True, False, True, False]
    table.check()


def parquet(**columns):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize("form", SAME_TABLE)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    assert_is_clean(read(SAME_TABLE[form]))


@pytest.mark.parametrize("kind", [pa.float32(), pa.float64(), pa.decimal128(9, 3), pa.large_string()])
def test_parquet_of_any_types_reads_like_csv(read, kind):
    zone = pa.array(["Café", "007", "Nord Est", "NA"]).dictionary_encode()
    price = pa.array(["12.5", "1234.75", "8", "0.125"]).cast(kind)
    assert_is_clean(read(parquet(Zone=zone, unit_price=price, ok=[True, False, True, False])))


def test_the_fields_of_a_parquet_struct_are_columns(read):
    unit = [{"price": 12.5, "tax": {"rate": 1}, "price_list": "a"}, None]
    table = read(parquet(unit=unit, ok=[1, 0]), ["unit_price", "unit.tax.rate", "ok"])
    assert table.raw("unit_price").to_pylist() == ["12.5", None]
    assert table.raw("unit.tax.rate").to_pylist() == ["1", None]
    assert table.header.index("ok") == 1


def workbook(*sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def test_a_workbook_reads_like_csv(read):
    rows = [["Prices"], [], ["zone", "unit_price", "ok"], ["Café", 12.5, True], ["007", "1,234.75", 0]]
    rows += [["Nord Est", 8, "yes"], ["NA", 0.125, False]]
    table = read(workbook([["Notes"]], rows))
    assert_is_clean(table)
    assert table.rows.tolist() == [4, 5, 6, 7]
    with pytest.raises(InputError, match=r"sheet 'Sheet1' and .*sheet 'Sheet2' both hold the table"):
        read(workbook(rows, rows))
    with pytest.raises(InputError, match="workbook or ZIP archive is cut off"):
        read(workbook(rows)[:-40])


def test_a_workbooks_times_and_durations_keep_their_meaning(read):
    rows = [
        [datetime(2026, 3, 1, 8, 14, 59, 999_000), time(0, 7, 8)],
        [datetime(2026, 3, 2), timedelta(minutes=5)],
    ]
    table = read(workbook([["at", "took"], *rows]), ["at", "took"])
    assert (table.times("at").seconds % 86_400).tolist() == [8.25 * 3600, 0]
    assert table.durations("took", 60)[0].tolist() == [428, 300]


@pytest.mark.parametrize("form", ["empty rows", "code fence", "crlf", "cr", "no last line end"])
def test_only_rows_with_text_count_as_unfilled(read, form):
    assert read(SAME_TABLE[form], ["zone"]).unfilled == 0
    assert read(SAME_TABLE[form].replace("NA,", ","), ["zone"]).unfilled == 1


def test_single_precision_keeps_its_decimal_and_nulls_are_faults(read):
    table = read(parquet(zone=[7.0, None], unit_price=pa.array([8.3, None], pa.float32()), ok=[1, None]))
    assert table.zones("zone").tolist() == [0, -1]
    assert table.money("unit_price")[0] == 8.3
    table.flags("ok")
    with pytest.raises(InputError, match=r"(?s)row 2: zone is empty.*unit_price is empty.*ok is empty"):
        table.check()


def test_ids_that_differ_only_as_text_stay_apart(read):
    table = read("zone\n7\n007\n7.0\n07\n", ["zone"], ("007", "7", "7.0"))
    assert table.zones("zone").tolist() == [1, 0, 2, -1]


@pytest.mark.parametrize(
    ("zone", "code_page"), [("Центр", "cp1251"), ("春熙路", "gbk"), ("表参道", "cp932"), ("Łódź", "cp1250")]
)
def test_known_zones_prove_the_code_page(read, caplog, zone, code_page):
    assert read(f"zone,x\n{zone},1\n".encode(code_page), ["zone"], ("A", zone)).zones("zone").tolist() == [1]
    assert not caplog.records


def test_a_code_page_is_guessed_only_from_enough_text(read):
    names = "Центральный район,Северный вокзал,Старая площадь,Речной порт,Южные ворота,Новая деревня"
    assert read(("zone\n" + names.replace(",", "\n")).encode("cp1251"), ["zone"], ()).text("zone")[
        0
    ] == names.split(",")
    with pytest.raises(InputError, match=r"row 2.*encoding.*UTF-8"):
        read("zone\n春熙路\n".encode("gbk"), ["zone"], ())


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,b\n1.234,1\n", 1.234),
        ("a\tb\n1.234\t1\n", 1.234),
        ("a;b\n1,234;1\n", 1.234),
        ("a;b\n1.234;0,5\n", 1234),
        ("a;b\n1.234;0.5\n", 1.234),
        ('a,b\n"1,234",1\n2.5,1\n', 1234),
        ('a,b\n"1,234",1\n"2,5",1\n', 1.234),
        ("a;b\n1.234;1\n", None),
        ('a,b\n"1,234",1\n', None),
        ('a,b\n"1,2,3",1\n', None),
        ("a,b\n1 2,1\n", None),
        ("a,b\n12 km,1\n", None),
        ("a,b\n5²,1\n", None),
        ("a,b\n1_000,1\n", None),
        ("a,b\ninf,1\n", None),
        ("a,b\n-$5,1\n", None),
        ("a,b\n€5,1\n$5,1\n$6,1\n", None),
    ],
)
def test_a_doubtful_amount_is_settled_by_the_file_or_refused(read, content, expected):
    table = read(content, ["a", "b"])
    value = table.money("a")[0]
    assert (value if table.good[0] else None) == expected


def test_a_columns_range_and_kind_settle_its_marks(read):
    assert read("a;b\n2.351;1\n", ["a"]).numbers("a", -180, 180)[0] == 2.351
    assert read('a,b\n"1,200",1\n', ["a"]).integers("a")[0] == 1200


def test_an_unquoted_decimal_comma_does_not_shift_cells_into_an_empty_column(read):
    table = read("a,b,note\n1,2,\n3,4,\n12,5,6,\n", ["a", "b"])
    with pytest.raises(InputError, match="row 4: it has 4 cells"):
        table.check()


def test_faults_come_together_with_the_files_own_row_numbers(read):
    table = read("Title\n\nzone,unit_price,ok\nX,1,1\n\nNA,1\nNA,abc,1\n,,\nY,1,maybe\nNA,1,1\n")
    table.zones("zone"), table.money("unit_price"), table.flags("ok")
    assert table.rows[table.good].tolist() == [10]
    with pytest.raises(InputError) as error:
        table.check()
    lines = [line.split("table.csv, ")[1] for line in str(error.value).splitlines()]
    starts = ["row 4: zone 'X'", "row 6: it has 2 cells", "row 7: unit_price 'abc'", "row 9: ok 'maybe'"]
    assert [line[: len(start)] for line, start in zip(lines, starts, strict=True)] == starts
    assert lines[0].endswith("Likewise row 9.")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n \r\n", "empty"),
        (CLEAN[:-6], "row 5: the file ends in the middle"),
        (CLEAN + 'NA,1,"1', "row 6: a quotation mark"),
        (CLEAN.replace(",0\nNord", ',"0\nNord'), "row 3: a quotation mark"),
        (gzip.compress(CLEAN.encode())[:-9], "gzip file is cut off"),
        (CLEAN.encode("utf-16")[:-1], "UTF-16 file is cut off"),
        (parquet(zone=["A"])[:-20], "Parquet file that is cut off or damaged, though it is named .csv"),
        (parquet(zone=[["A"]], unit_price=[1], ok=[1]), "column 'zone' holds list"),
        (b"PK\x03\x04...", "Excel workbook"),
        (CLEAN.replace("ok", "fine"), "no column for ok; the header has 'zone', 'unit_price', 'fine'"),
        ("zone,unit_price,ok,Unit Price\n", "two columns are named"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_broken_file_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_files_past_the_size_limit_are_refused_unread(tmp_path, monkeypatch, read):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(3 * 10**9)  # sparse
    with pytest.raises(InputError, match="limit of 2 GB"):
        read_table(tmp_path / "huge.csv", ["zone"])
    monkeypatch.setattr("fairfare.storage.tables.source.MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="past the limit"):
        read(gzip.compress(CLEAN.encode() * 1000))


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.sampled_from(b'",;\n\r\0\xe9\xff .-e')), max_size=5))
def test_damage_gives_values_or_a_message_but_never_a_crash(tmp_path_factory, damage):
    content = bytearray(CLEAN.encode())
    for place, byte in damage:
        content.insert(place, byte)
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content)
    try:
        table = read_table(path, ["zone", "unit_price", "ok"], zones=ZONES)
        zone, price = table.zones("zone"), table.money("unit_price")
        table.check()
    except InputError as error:
        assert "damaged.csv" in str(error)
    else:
        assert (zone >= 0).all() and np.isfinite(price).all()


@given(st.lists(st.sampled_from(["a", " a", "é", "12345678", "123456789", "x" * 70, "y" + "x" * 69])))
def test_repeats_match_a_plain_search(ids):
    again, first = find_repeats(pa.array(["skipped", *ids], pa.string())[1:])
    expected = [(place, ids.index(text)) for place, text in enumerate(ids) if ids.index(text) < place]
    assert list(zip(again, first, strict=True)) == expected


def test_reading_and_writing_a_city_does_not_import_pandas(shared, tmp_path):
    script = (
        "import sys; from pathlib import Path; from fairfare.storage.cities import *\n"
        "folder, out = map(Path, sys.argv[1:]); city = read_city(folder)\n"
        "write_city(out, city, read_demand(find_demand(folder), city)); sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, shared / "cities/grid-36", tmp_path]).returncode == 0
