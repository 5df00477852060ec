import gzip
import json

import numpy as np
import pytest

from fairfare.models.errors import InputError
from fairfare.storage.tables import read_table
from fairfare.storage.tables.source import list_parts

GOOD = '{"zone": "A", "price": 5}\n'


def read(folder, text, *optional):
    path = folder / "quotes.jsonl"
    path.write_text(text, encoding="utf-8", newline="")
    return read_table(path, ["zone", "price"], optional)


@pytest.mark.parametrize("between", ["\n", "\r\n", "\r", "\n\n", ",\n", "\n\ufeff"])
def test_values_are_read_alike_however_the_lines_are_parted(tmp_path, between):
    records = [
        {"zone": "007", "price": 5, "ok": True, "at": "2026-03-01T08:00:00+01:00", "tags": [1]},
        {"price": 1.234, "zone": "Zürich", "ok": False, "at": None, "rider": {"id": 2**60 + 1}},
    ]
    table = read(tmp_path, between.join(map(json.dumps, records)), "ok", "at", "rider_id")
    assert table.text("zone")[0] == ["007", "Zürich"]
    assert table.money("price").tolist() == [5, 1.234]
    assert table.flags("ok").tolist() == [True, False]
    assert table.ids("rider_id").to_pylist() == [None, str(2**60 + 1)]
    np.testing.assert_equal(table.times("at", blank=True).offset[0], 3600)
    table.check()


@pytest.mark.parametrize("value", ["2026-03-01T08:00:00+01:00", 10**20 + 1])
def test_a_key_that_first_comes_late_keeps_its_exact_value(tmp_path, value):
    table = read(tmp_path, GOOD * 200 + json.dumps({"zone": "A", "price": 5, "late": value}), "late")
    assert table.raw("late").to_pylist() == [None] * 200 + [str(value)]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"zone": "A" "price": 5}', "line 2 is not valid JSON .*character 14"),
        (GOOD.strip() * 2, "line 2 is not valid JSON"),
        ("null", "line 2 is not a JSON object"),
        ('{"zone": "A", "price": 5, "price": 6}', "line 2 has the key 'price' twice"),
        ('{"zone": "A", "price": "free"}', "price 'free' is not a number"),
        ('{"zone": "A"}', "price is empty"),
    ],
)
def test_a_bad_line_is_a_bad_row(tmp_path, line, cause):
    table = read(tmp_path, f"{GOOD}{line}\n{GOOD}")
    table.money("price")
    assert table.rows[table.good].tolist() == [1, 3]
    with pytest.raises(InputError, match=rf"quotes\.jsonl, row 2: {cause}"):
        table.check()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + GOOD[:15], "line 2: the file ends in the middle"),
        (f"[{GOOD}]", "line 1: this is a JSON array"),
        ("{'zone': 'A'}\n", "line 1 is not valid JSON"),
        ('{"zone": "A"}\n', "no column for price"),
        ("", "the file is empty"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"quotes\.jsonl.*{message}"):
        read(tmp_path, text)


def test_parts_of_a_folder_may_be_json_lines(tmp_path):
    (tmp_path / "a.ndjson").write_text(GOOD)
    (tmp_path / "b.jsonl.gz").write_bytes(gzip.compress(GOOD.encode()))
    assert [read_table(part, ["price"]).money("price")[0] for part in list_parts(tmp_path)] == [5, 5]
