from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfare.storage.tables.times import midnight, parse_times

NEW_YORK = "America/New_York"


def wall(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def local(cells, **options):
    return parse_times(pa.array(cells), **options).on_wall_clock(NEW_YORK).tolist()


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-25 14:05:00",
        "2026-03-25T14:05",
        " 2026-03-25 14:05:00.999 ",
        "2026-03-25T18:05:00Z",
        "2026-03-25 18:05:00 UTC",
        "2026-03-25T23:35:00+05:30",
        "2026-03-25 14:05:00 -0400",
        "2026-03-25 14:05:00-04",
        "2026/03/25 14:05",
        "25.03.2026 14:05",
        "25.03.26, 14:05",
        "25/03/2026 14:05",
        "3/25/2026 2:05:00 PM",
        "3/25/26 2:05\u202fpm",
        "25 Mar 2026 14:05",
        "25-MAR-26 14:05",
        "Wed, March 25, 2026 2:05 p.m.",
        "46106.58680556",
        "1774461900",
        1774461900000,
        datetime(2026, 3, 25, 14, 5),
        datetime(2026, 3, 25, 19, 5, tzinfo=ZoneInfo("Europe/Paris")),
    ],
)
def test_every_spelling_gives_the_same_local_time(cell):
    assert local([cell]) == [wall(2026, 3, 25, 14, 5)]
    if isinstance(cell, str):  # beside a bad cell, the column takes the slow path
        assert local([cell, "?"])[0] == wall(2026, 3, 25, 14, 5)


@pytest.mark.parametrize(
    "cell",
    [
        "",
        None,
        "2026-03-25",
        "2026-02-30 08:00",
        "2026-03-25 25:00",
        "2026-03-25 08:61",
        "8",
        "08:05",
        "2026-03-25 14:05 EST",
        "2026-03-25 14:05+99:00",
        "0001-01-01 00:00Z",
        "yesterday 08:05",
    ],
)
def test_what_is_not_a_time_is_not_read(cell):
    assert np.isnan(local([cell, "2026-03-25 14:05"])).tolist() == [True, False]


def test_noon_and_midnight_on_a_twelve_hour_clock():
    times = local(["3/25/2026 12:10 AM", "3/25/2026 12:10 PM"])
    assert times == [wall(2026, 3, 25, 0, 10), wall(2026, 3, 25, 12, 10)]


def test_day_and_month_are_told_apart_by_evidence_never_by_guess():
    cell, february, january = "01/02/2026 08:00", wall(2026, 2, 1, 8), wall(2026, 1, 2, 8)
    assert parse_times(pa.array([cell])).unclear.all()
    assert local([cell, "13/02/2026 08:00"])[0] == february
    assert local([cell, "02/13/2026 08:00"])[0] == january
    assert local([cell], day_first=True) == local([cell], start=midnight(date(2026, 2, 1))) == [february]
    assert local([cell], day_first=False) == local([cell], start=midnight(date(2026, 1, 2))) == [january]


@given(
    st.lists(st.integers(1_500_000_000, 1_900_000_000), min_size=1),
    st.sampled_from([NEW_YORK, "Australia/Lord_Howe"]),
)
def test_instants_land_where_zoneinfo_puts_them(instants, zone):
    expected = [datetime.fromtimestamp(at, ZoneInfo(zone)).replace(tzinfo=UTC).timestamp() for at in instants]
    assert parse_times(pa.array(instants)).on_wall_clock(zone).tolist() == expected


def test_a_trip_across_the_spring_change_keeps_its_length():
    start, end = parse_times(pa.array(["2023-03-12 01:55:00", "2023-03-12 03:05:00"])).as_utc(NEW_YORK)
    assert end - start == 600
