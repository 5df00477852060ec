"""Response files as apps write them: more columns, repeated looks, and their own headings and words."""

import re
import tomllib
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfare.models.city.network import City
from fairfare.models.city.responses import Responses
from fairfare.models.errors import InputError
from fairfare.storage.responses import LogLayout, read_responses, write_responses
from fairfare.storage.tables import write_table

DAY = date(2026, 3, 1)
PLAIN = "origin,destination,slot,price,accepted"
TIMED = "origin,destination,requested_at,price,accepted,rider_id"
# From A to A and to B, in eight slots of 15 minutes from 08:00.
_SLOT, _DESTINATION = np.indices((8, 2)).reshape(2, -1)
_ONES = np.ones(16, int)
CITY = City(
    ("A", "B"), 8, 0 * _ONES, _DESTINATION, _SLOT, _ONES, 1.0 * _ONES, 1.0 * _ONES, np.ones((8, 2), int)
)


@pytest.fixture
def read(tmp_path):
    def read_parts(*parts, city=CITY, share=0.05, **layout):
        paths = [tmp_path / f"part-{number}.csv" for number in range(len(parts))]
        for path, lines in zip(paths, parts, strict=True):
            path.write_text("\n".join(lines) + "\n")
        return read_responses(paths, city, DAY, share, LogLayout(**layout))

    return read_parts


def rows(batch, *more):
    """Each entry's slot, price, requests and accepts, and more fields. An unknown fare is 0."""
    found = batch.responses
    columns = [np.nan_to_num(getattr(found, name)) for name in ("price", "requests", "accepts", *more)]
    return list(zip(CITY.slot[found.arc].tolist(), *(column.tolist() for column in columns), strict=True))


def pasted(message):
    return tomllib.loads("\n".join(re.findall("`(.*?)`", str(message))))


def test_fares_and_test_factors_may_be_blank_or_in_some_parts_only(read):
    first = [
        f"{PLAIN},fare,test_factor",
        "A,B,0,5,1,4,1.06",
        "A,B,0,5,0,4,1.06",
        "A,B,0,5,1,,",
        "A,B,0,5,1,$3,",
    ]
    batch = read(first, [PLAIN, "A,B,0,5,0"])
    assert rows(batch, "fare", "test_factor") == [
        (0, 5, 1, 1, 3, 1),
        (0, 5, 2, 1, 4, 1.06),
        (0, 5, 2, 1, 0, 1),
    ]
    assert np.isnan(batch.responses.fare[-1])


@pytest.mark.parametrize("name", ["day.csv", "day.parquet"])
def test_fares_and_test_factors_read_back(tmp_path, name):
    ones = np.ones(3, int)
    written = Responses.tally(
        ones, 5.0 * ones, ones, ones, None, np.array([4, np.nan, 4]), np.array([1, 1, 0.9])
    )
    write_responses(tmp_path / name, CITY, written)
    np.testing.assert_equal(read_responses([tmp_path / name], CITY, DAY).responses.arrays(), written.arrays())


@pytest.mark.parametrize("factor", ["0", "-1", "106", "high"])
def test_an_absurd_test_factor_is_a_bad_row(read, factor):
    batch = read([f"{PLAIN},test_factor", "A,B,0,5,1,0.94", f"A,B,0,5,1,{factor}"], share=0.5)
    assert rows(batch, "test_factor") == [(0, 5, 1, 1, 0.94)]
    assert batch.rejects[0].row == 3
    assert f"test_factor '{factor}' is not a factor from 0.25 to 4" in batch.rejects[0].reason


@pytest.mark.parametrize(
    ("headings", "accepted", "declined", "warning"),
    [
        ("fare,test_factor,rider_id", ",,", ",1,", ""),
        ("fare", "economy", "premium", "row 2: 'fare' is not an amount"),
        ("fare", "5", "0", "only accepted quotes have one"),
        ("fare,fare", "4,3", "4,3", ""),
        ("base_fare", "2", "2", "flag fall"),
        ("test_factor", "A", "B", "most of its cells are not numbers"),
        ("user_id,customer_id", "1,2", "1,2", "'user_id', 'customer_id' could be rider_id"),
        ("status,outcome,bid,from,timestamp", "no,no,9,B,?", "yes,yes,9,B,?", ""),
    ],
)
def test_extra_columns_that_say_nothing_change_nothing(read, caplog, headings, accepted, declined, warning):
    batch = read([f"{PLAIN},{headings}", *[f"A,B,0,5,1,{accepted}", f"A,B,0,5,0,{declined}"] * 5])
    assert list(batch.responses.arrays()) == ["arc", "price", "requests", "accepts"]
    assert (rows(batch), batch.rejects) == ([(0, 5, 10, 5)], [])
    assert warning in caplog.text if warning else not caplog.text


def test_a_parquet_fare_of_no_readable_type_is_passed_over(tmp_path):
    columns = {"origin": ["A"], "destination": ["B"], "slot": [0], "price": [5], "accepted": [1]}
    write_table(tmp_path / "day.parquet", columns | {"fare": [{"cents": 400}]})
    assert rows(read_responses([tmp_path / "day.parquet"], CITY, DAY)) == [(0, 5, 1, 1)]


@pytest.mark.parametrize(
    ("looks", "requests"),
    [
        (["08:14,6,0", "08:08,5,0", "08:22,7,0"], [(1, 7, 1, 0)]),
        (["08:12,5,0", "08:14,6,1", "08:16,7,0"], [(0, 6, 1, 1)]),
        (["08:00:20,5,0", "08:10:20,6,1"], [(0, 6, 1, 1)]),
        (["08:00:20,5,0", "08:10:21,6,1"], [(0, 5, 1, 0), (0, 6, 1, 1)]),
        (["08:00,5,1", "08:01,6,1"], [(0, 6, 1, 1)]),
        (["08:00,5,1", "08:08,6,0", "08:16,7,1"], [(0, 5, 1, 1), (1, 7, 1, 1)]),
    ],
)
def test_a_riders_looks_are_one_request_while_they_are_close(read, looks, requests):
    assert rows(read([TIMED, *(f"A,B,{look},r" for look in looks)])) == requests


@given(
    st.lists(
        st.tuples(st.sampled_from("AB"), st.integers(0, 59), st.booleans(), st.sampled_from("rs")),
        max_size=19,
    )
)
def test_looks_in_any_order_and_parts_match_a_count_by_hand(tmp_path_factory, looks):
    declines = rides = 0
    for trip in {(zone, rider) for zone, _, _, rider in looks}:
        last = last_accept = -99
        is_open = False
        for minute, accepted in sorted((look[1], look[2]) for look in looks if (look[0], look[3]) == trip):
            if minute - last > 10:
                declines, is_open = declines + 1, True
            if accepted:
                declines, rides = declines - is_open, rides + (minute - last_accept > 10)
                is_open, last_accept = False, minute
            last = minute
    lines = [f"A,{zone},08:{minute:02},5,{accepted},{rider}" for zone, minute, accepted, rider in looks]
    paths = [tmp_path_factory.getbasetemp() / f"looks-{part}.csv" for part in range(2)]
    for part, path in enumerate(paths):
        path.write_text("\n".join([TIMED, *lines[part::2]]))
    found = read_responses(paths, CITY, DAY).responses
    assert (found.requests.sum(), found.accepts.sum()) == (declines + rides, rides)


def test_a_request_has_the_terms_of_the_look_that_got_a_car(read):
    looks = ["A,B,08:00,5,0,r,4,0.9,0", "A,B,08:01,6,1,r,4.5,1.1,1", "A,B,08:02,7,1,r,5,1.2,0"]
    batch = read([f"{TIMED},fare,test_factor,served", *looks])
    assert rows(batch, "fare", "test_factor", "served") == [(0, 6, 1, 1, 4.5, 1.1, 1)]


@pytest.mark.parametrize(("minutes", "requests"), [(0, 3), (2, 2), (20, 1)])
def test_the_window_is_a_setting(read, minutes, requests):
    looks = [TIMED, "A,B,08:00,5,0,r", "A,B,08:00,5,0,r", "A,B,08:15,5,0,r"]
    assert read(looks, requote_minutes=minutes).responses.requests.sum() == requests


@pytest.mark.parametrize(
    ("looks", "slot_minutes", "requests"),
    [
        (["0,5,0", "0,4,0"], 60, [(0, 4, 1, 0)]),
        (["0,5,0", "1,6,1"], 15, [(1, 6, 1, 1)]),
        (["0,5,0", "1,6,1"], 60, [(0, 5, 1, 0), (1, 6, 1, 1)]),
        (["0,5,1", "1,6,1"], 15, [(0, 5, 1, 1), (1, 6, 1, 1)]),
        (["0,5,0", "2,6,1"], 15, [(0, 5, 1, 0), (2, 6, 1, 1)]),
    ],
)
def test_without_times_looks_are_joined_by_slot(read, looks, slot_minutes, requests):
    lines = [f"{PLAIN},rider_id", *(f"A,B,{look},r" for look in looks)]
    assert rows(read(lines, city=replace(CITY, slot_minutes=slot_minutes))) == requests


@pytest.mark.parametrize(("time", "requests"), [("08:14", 2), ("08:04", 1), ("soon", 1)])
def test_a_time_beside_the_slot_parts_requests_but_spoils_no_row(read, time, requests):
    batch = read([f"{PLAIN},rider_id,time", "A,B,0,5,0,r,08:00", f"A,B,0,5,0,r,{time}"])
    assert (rows(batch), batch.rejects) == ([(0, 5, requests, 0)], [])


@pytest.mark.parametrize(
    ("ids", "requests"),
    [
        (["", "", "NULL", "NULL", "Guest", "Guest", "-", "-", "1.23457E+11", "1.23457E+11"], 10),
        (["0", "0", "1", "1"], 2),
        (["0"] * 6, 6),
        (["call centre"] * 20 + ["r", "r"], 21),
        (["007", "7", "12345678901234567890", "12345678901234567891"], 4),
    ],
)
def test_ids_are_text_and_placeholders_are_not_riders(read, ids, requests):
    assert rows(read([TIMED, *(f"A,B,08:00,5,0,{one}" for one in ids)])) == [(0, 5, requests, 0)]


def test_a_placeholder_with_a_small_share_is_told_by_its_rides(read, caplog):
    ids = ["kiosk"] * 21 + [f"r{number}" for number in range(500)]
    assert rows(read([TIMED, *(f"A,B,08:00,5,1,{one}" for one in ids)])) == [(0, 5, 521, 521)]
    assert "'kiosk' is on 21 quotes" in caplog.text


def test_counts_and_bad_rows_are_no_looks(read):
    counted = ["origin,destination,slot,price,requests,accepts,rider_id", "A,B,0,5,3,1,r"]
    batch = read(counted, [TIMED, "A,B,08:01,6,0,r", "A,B,08:02,free,1,r"], share=0.5)
    assert rows(batch) == [(0, 5, 3, 1), (0, 6, 1, 0)]


@pytest.mark.parametrize(
    ("header", "yes", "no"),
    [
        (
            "Pickup Zone,Dropoff Zone,created_at,quoted_price,status,user_id,base_fare",
            "Completed",
            "TIMED-OUT",
        ),
        ("from,to,timestamp,bid,outcome,customer_id,fare", "done", "cancel"),
        ("from,to,ts,bid,result,user,fare", "Ｂｏｏｋｅｄ", "Expired."),
        ("origin,destination,time,fare,booked,rider_id,base_fare", "accepted", "declined"),
    ],
)
def test_usual_headings_and_words_need_no_setting(read, header, yes, no):
    lines = [header, f"A,B,08:00,6,{no},r,4", f"A,B,08:01,5,{yes},r,4", f"A,B,08:20,5,{no},s,4"]
    assert rows(read(lines), "fare") == [(0, 5, 1, 1, 4), (1, 5, 1, 0, 4)]


def test_a_fare_that_is_read_as_the_price_is_not_also_the_fare(read, caplog):
    batch = read(["origin,destination,slot,fare,accepted", "A,B,0,5,1"])
    assert (rows(batch), batch.responses.fare) == ([(0, 5, 1, 1)], None)
    assert pasted(caplog.text) == {"columns": {"price": "fare"}}


def test_two_usual_headings_for_a_needed_column_are_refused(read):
    lines = ["origin,destination,slot,price,outcome,status", "A,B,0,5,1,0"]
    with pytest.raises(InputError, match="each of 'outcome', 'status' could be accepted") as refusal:
        read(lines)
    assert rows(read(lines, **pasted(refusal.value))) == [(0, 5, 1, 1)]


def test_settings_win_over_our_headings_and_words_where_a_file_has_them(read):
    own = [f"{PLAIN},shown,fare", "A,B,0,9,cancel,5,4"]
    batch = read(own, [PLAIN, "A,B,1,6,0"], columns={"price": "Shown", "fare": ""}, yes=["Cancel"])
    assert (rows(batch), batch.responses.fare) == ([(0, 5, 1, 1), (1, 6, 1, 0)], None)


def test_a_refusal_guesses_headings_from_their_cells_and_keeps_those_that_are_set(read):
    lines = ['Nr,Ergebnis,Preis €,Zeit,Von,"Nach ""Z""",Tarif']
    lines += [f"{100 + row},{('accepted', 'declined')[row % 2]},5.5,08:0{row},A,B,4.5" for row in range(4)]
    with pytest.raises(InputError, match="The price could also be in 'Tarif'") as refusal:
        read(lines, columns={"origin": "Von"})
    assert rows(read(lines, **pasted(refusal.value))) == [(0, 5.5, 4, 2)]


def test_a_sheet_with_our_headings_wins_over_one_with_usual_ones(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for header, price in (("from,to,slot,fare,status", 9), (PLAIN, 5)):
        sheet = book.create_sheet()
        sheet.append(header.split(","))
        sheet.append(["A", "B", 0, price, 1])
    book.save(tmp_path / "day.xlsx")
    assert rows(read_responses([tmp_path / "day.xlsx"], CITY, DAY)) == [(0, 5, 1, 1)]
