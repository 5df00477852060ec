import csv
from collections import Counter
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfare.models.city.network import City
from fairfare.models.errors import InputError
from fairfare.storage.orders import read_orders
from fairfare.storage.responses import read_responses, write_rejects, write_responses

DAY = date(2026, 3, 1)
HEADER = "origin,destination,slot,price,accepted\n"
WITH_IDS = "origin,destination,slot,price,accepted,quote_id\n"
# One pair, so that an arc's number is its slot: eight hours from 22:00.
_ZEROS = np.zeros(8, int)
CITY = City(
    ("A", "B"),
    8,
    _ZEROS,
    _ZEROS + 1,
    np.arange(8),
    _ZEROS + 1,
    _ZEROS + 1.0,
    _ZEROS + 1.0,
    np.ones((8, 2), int),
)
CITY = replace(CITY, slot_minutes=60, day_start="22:00", timezone="America/New_York")


def read(folder, *contents, day=DAY, **options):
    paths = [folder / f"part-{number}.csv" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_text(content)
    return read_responses(paths, CITY, day, **options)


def rows(batch):
    columns = (getattr(batch.responses, name).tolist() for name in ("arc", "price", "requests", "accepts"))
    return list(zip(*columns, strict=True))


@given(
    st.lists(st.tuples(st.integers(0, 7), st.sampled_from([0, 2.5, 1 / 3]), st.booleans())), st.integers(0, 9)
)
def test_parts_add_up_to_a_plain_count_that_reads_back(tmp_path_factory, quotes, cut):
    folder = tmp_path_factory.getbasetemp()
    lines = [f"A,B,{slot},{price},{accepted}\n" for slot, price, accepted in quotes]
    batch = read(folder, HEADER + "".join(lines[:cut]), HEADER + "".join(lines[cut:]))
    asked, accepted = Counter(quote[:2] for quote in quotes), Counter(q[:2] for q in quotes if q[2])
    assert rows(batch) == [(*key, asked[key], accepted[key]) for key in sorted(asked)]
    for name in ("day.csv", "day.parquet"):
        write_responses(folder / name, CITY, batch.responses)
        assert rows(read_responses([folder / name], CITY, DAY)) == rows(batch)


@pytest.mark.parametrize(
    ("day", "time", "slot"),
    [
        (DAY, "2026-03-01 22:00:00", 0),
        (DAY, "2026-03-02 05:59:59", 7),
        (DAY, "2026-03-02T05:30:00Z", 2),
        (DAY, "02/03/2026 00:30", 2),
        (DAY, "03/02/2026 00:30", 2),
        (DAY, "00:30", 2),
        (DAY, "2026-03-01 21:59:59", None),
        (DAY, "2026-03-02 06:00:00", None),
        (DAY, "2026-03-01 00:30:00", None),
        (date(2026, 3, 7), "2026-03-08T07:30:00Z", 5),  # 03:30, just after the clocks go forward
        (date(2026, 10, 31), "2026-11-01T01:30:00-04:00", 3),  # 01:30 comes twice
        (date(2026, 10, 31), "2026-11-01T01:30:00-05:00", 3),
        (date(2026, 10, 31), "2026-11-01T10:30:00Z", 7),
    ],
)
def test_times_fall_in_the_slots_of_the_service_day(tmp_path, day, time, slot):
    content = f"origin,destination,requested_at,price,accepted\nA,B,{time},5,1\n"
    batch = read(tmp_path, content, day=day, max_bad_share=1)
    assert rows(batch) == ([] if slot is None else [(slot, 5, 1, 1)])
    assert ["is outside the 8 hours" in reject.reason for reject in batch.rejects] == [True] * (slot is None)


def test_a_few_bad_rows_are_set_aside_with_row_and_reason(tmp_path):
    bad = "A,B,0,free,1\n\n=cmd(),B,0,5,1\nB,A,0,5,1\nA,B,0,5,5,1\nA,B,8,-5,1\n"
    batch = read(tmp_path, "Monday\n" + HEADER + bad + "A,B,0,5,1\n" * 95)
    assert rows(batch) == [(0, 5, 95, 95)]
    write_rejects(tmp_path / "rejects.csv", batch.rejects)
    with (tmp_path / "rejects.csv").open() as file:
        rejects = {int(row["row"]): row["reason"] for row in csv.DictReader(file)}
    causes = {3: "price 'free'", 5: "origin '=cmd()'", 6: "no arc", 7: "6 cells", 8: "slot '8'"}
    assert rejects.keys() == causes.keys()
    assert all(cause in rejects[row] for row, cause in causes.items())
    assert "price '-5'" in rejects[8]


def test_a_part_past_the_share_is_refused_however_good_the_others(tmp_path):
    with pytest.raises(InputError, match=r"(?s)part-1\.csv: 1 of 19 rows are bad.*row 2: accepted '2'"):
        read(tmp_path, HEADER + "A,B,0,5,1\n" * 500, HEADER + "A,B,0,5,2\n" + "A,B,0,5,1\n" * 18)


def test_counts_may_stand_for_single_quotes(tmp_path):
    counts = "origin,destination,slot,price,requests,accepts\nA,B,0,5,300,200\nA,B,1,5,0,0\nA,B,2,5,1,2\n"
    batch = read(tmp_path, counts, HEADER + "A,B,0,5,no\n", max_bad_share=0.5)
    assert rows(batch) == [(0, 5, 301, 200)]
    assert [reject.row for reject in batch.rejects] == [4]


def test_a_quote_counts_once_across_parts(tmp_path):
    first = WITH_IDS + "A,B,0,5,1,q1\nA,B,0,5,1,q1\nA,B,0,5,0,\nA,B,0,5,0,\nA,B,1,?,1,q2\n"
    second = WITH_IDS + "A,B,0,5,1, q1\nA,B,1,6,1,q2\nA,B,0,5,0,q1\n"
    batch = read(tmp_path, first, HEADER + "A,B,0,5,0\n", second, max_bad_share=0.2)
    assert rows(batch) == [(0, 5, 4, 1), (1, 6, 1, 1)]
    assert [reject[:2] for reject in batch.rejects] == [("part-0.csv", 6), ("part-2.csv", 4)]


def test_parts_that_number_their_quotes_alike_are_refused_not_thinned(tmp_path):
    with pytest.raises(InputError, match="quote_id '1' is used earlier for another arc"):
        read(tmp_path, WITH_IDS + "A,B,0,5,1,1\n", WITH_IDS + "A,B,1,5,1,1\n")


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("price,accepted", "no column for slot"),
        ("slot,price,accepts", "no column for accepted"),
        ("slot,price,requests,accepted", "requests comes without accepts"),
    ],
)
def test_a_missing_column_is_named(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"origin,destination,{header}\n")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date,Time", ["01.03.2026,23:10", "02.03.2026,01:10"]),
        ("date,requested_at", ["2026-03-01,23:10", "2026-03-01,01:10"]),  # the date of the service day
        ("note,requested_at", [",83400", ",4200"]),
    ],
)
def test_a_time_of_day_may_stand_apart_from_its_date(tmp_path, header, cells):
    content = f"origin,destination,price,accepted,{header}\n" + "".join(f"A,B,5,1,{cell}\n" for cell in cells)
    assert rows(read(tmp_path, content)) == [(1, 5, 1, 1), (3, 5, 1, 1)]


def test_another_day_currency_or_spelling_of_a_zone_is_named(tmp_path):
    header, good = "origin,destination,date,time,price,currency,accepted\n", "A,B,2026-03-01,23:10,5,USD,1\n"
    bad = good.replace("03-01", "03-09") + good.replace("USD", "CAD") + good.replace("A,", "a,")
    batch = read(tmp_path, header + good * 4 + bad, max_bad_share=1)
    assert rows(batch) == [(1, 5, 4, 4)]
    causes = [
        "is outside the 8 hours",
        "'CAD' is not the 'USD'",
        "'a' is not a zone of the city, though 'A' is",
    ]
    assert all(cause in reject.reason for cause, reject in zip(causes, batch.rejects, strict=True))


def test_one_quote_id_in_two_number_types_counts_once(tmp_path):
    assert rows(read(tmp_path, WITH_IDS + "A,B,0,5,1,17\n", WITH_IDS + "A,B,0,5,1,17.0\n")) == [(0, 5, 1, 1)]


def test_orders_may_be_a_folder_of_parts(tmp_path):
    for part, value in enumerate((7, 9)):
        (tmp_path / f"part-{part}.csv").write_text(f"origin,destination,slot,value\nA,B,2,{value}\n")
    (tmp_path / "_SUCCESS").touch()
    assert read_orders(tmp_path, CITY).value.tolist() == [9, 7]
