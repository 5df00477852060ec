import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfare.storage.tables import labels, read_table, write_table

NAMES = [
    "=1+1",
    "+A",
    "-5",
    "@SUM(A1)",
    "'=quoted",
    "'plain",
    "a,b",
    'say "hi"',
    "two\nlines",
    "x;=1",
    "007",
    "NA",
]


@pytest.mark.parametrize("name", ["zones.csv", "zones.csv.gz", "zones.parquet"])
def test_awkward_names_read_back_the_same(tmp_path, name):
    write_table(tmp_path / name, {"zone": labels(NAMES, np.arange(len(NAMES))), "name": NAMES})
    table = read_table(tmp_path / name, ["zone", "name"])
    assert table.text("zone")[0] == table.text("name")[0] == NAMES


def test_no_cell_starts_a_formula(tmp_path):
    write_table(tmp_path / "zones.csv", {"zone": NAMES, "pay": np.full(len(NAMES), -1.5)})
    with (tmp_path / "zones.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["zone"] for row in rows[:4]] == ["'=1+1", "'+A", "'-5", "'@SUM(A1)"]
    assert {row["pay"] for row in rows} == {"-1.5"}


@given(st.lists(st.floats(allow_infinity=False)))
def test_floats_read_back_exactly(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    write_table(path, {"row": np.arange(len(values)), "value": np.array(values, float)})
    table = read_table(path, ["row", "value"])
    np.testing.assert_array_equal(table.numbers("value", blank=True), values)
    table.check()
