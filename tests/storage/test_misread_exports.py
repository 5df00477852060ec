"""Exports that could be misread without a word, in each reader that they could reach."""

import json
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfare.api.fitting import FitSettings, fit_files
from fairfare.models.errors import InputError
from fairfare.models.fitting.days import Window
from fairfare.models.fitting.trips import LeftOut
from fairfare.storage.cities import read_places, read_zone_map, write_city
from fairfare.storage.fleets import read_fleet
from fairfare.storage.quotes.requests import read_requests
from fairfare.storage.responses import read_responses
from fairfare.storage.responses.layout import LogLayout
from fairfare.storage.shifts import ServiceDay, planned_roster, read_roster
from fairfare.storage.tables.lost_digits import rounded_ids
from fairfare.storage.tables.times import parse_dates, parse_times
from fairfare.storage.travel import read_travel
from fairfare.storage.trips.read import Reading, read_trips
from fairfare.storage.workspace.events import read_events

DAY = date(2026, 3, 2)
CELLS = [613_196_570_331_971_583, 613_196_570_334_068_735, 613_196_570_336_165_887]
ROUNDED = "6.13197E+17"


def trips(count=40):
    rng = np.random.default_rng(0)
    clock = np.linspace(8 * 3600, 13 * 3600, count, endpoint=False).astype(int) + rng.integers(1, 50, count)
    km = rng.integers(15, 66, count) / 10
    origin, destination = rng.choice(["A", "B", "C"], (2, count))
    start = pd.Timestamp(DAY) + pd.to_timedelta(clock, "s")
    columns = {"seconds": np.round(km * 180), "origin": origin, "destination": destination, "km": km}
    return pd.DataFrame({"pickup_time": start, **columns, "fare": np.round(3.5 + 2 * km, 2)})


def unix(frame):
    return (frame.pickup_time - pd.Timestamp("1970-01-01 01:00")).dt.total_seconds().astype(int)


def with_cells(frame, spell):
    cells = dict(zip("ABC", map(spell, CELLS), strict=True))
    return frame.assign(origin=frame.origin.map(cells), destination=frame.destination.map(cells))


@pytest.fixture
def write(tmp_path):
    def run(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        if isinstance(content, str):
            path.write_text(content)
        elif path.suffix == ".jsonl":
            content.to_json(path, orient="records", lines=True, date_format="iso")
        else:
            {".parquet": content.to_parquet, ".xlsx": content.to_excel}.get(path.suffix, content.to_csv)(
                path, index=False
            )
        return path

    return run


def fit(*paths, **settings):
    return fit_files(paths, FitSettings(timezone="Europe/Berlin", **settings))


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    with_cells(trips(), str).to_csv(path := tmp_path_factory.mktemp("cells") / "trips.csv")
    return fit(path).city


# Lost digits


@pytest.mark.parametrize(
    ("spell", "name"),
    [
        (lambda seconds: f"{seconds * 1000:.5E}", "trips.csv"),
        (lambda seconds: f"{seconds:.5E}".replace(".", ","), "trips.csv"),
        (lambda seconds: round(seconds, -4) * 1000, "trips.csv"),
        (lambda seconds: round(seconds, -4) * 1000, "trips.parquet"),
        (lambda seconds: round(seconds, -4), "trips.xlsx"),
        (np.float32, "trips.parquet"),
        (lambda seconds: f"{np.float32(seconds):.7e}", "trips.csv"),
        (lambda seconds: "2.02603E+13", "trips.csv"),
    ],
)
def test_trips_whose_times_have_lost_digits_are_refused(write, spell, name):
    frame = trips()
    frame["pickup_time"] = np.array([spell(seconds) for seconds in unix(frame).tolist()])
    # The intact file has most of the rows, so the limit on bad rows would not stop the fit.
    with pytest.raises(InputError, match=rf"{name}, row [12]: pickup_time .* the times have lost digits"):
        fit(write(trips(200)), write(frame, name))


@pytest.mark.parametrize("spelling", ["{:d}", "{:.9E}", "{:.12e}", "{:.1f}"])
@pytest.mark.parametrize("step", [1, 900, 3600])
def test_exact_unix_times_are_kept_in_any_notation(spelling, step):
    seconds = (unix(trips()) // step * step).tolist()
    assert parse_times(pa.array(map(spelling.format, seconds))).seconds.tolist() == seconds


def test_a_rounded_number_is_no_date():
    assert np.isnan(parse_dates(pa.array(["1.77244E+12", "4.61E+04"])).seconds).all()


@pytest.mark.parametrize(
    ("spell", "name"),
    [
        ("{:.5E}".format, "trips.csv"),
        (lambda cell: cell // 1000 * 1000, "trips.csv"),
        (float, "trips.csv"),
        (float, "trips.parquet"),
        (float, "trips.jsonl"),
        (int, "trips.xlsx"),
    ],
)
def test_trips_whose_zone_ids_have_lost_digits_are_refused(write, spell, name):
    with pytest.raises(InputError, match=r"row [12]: origin .* the ids have lost digits"):
        fit(write(with_cells(trips(), spell), name))


@pytest.mark.parametrize("name", ["trips.csv", "trips.parquet", "trips.jsonl"])
def test_long_ids_keep_every_digit(write, name):
    assert fit(write(with_cells(trips(), int), name)).city.zones == tuple(map(str, CELLS))


@pytest.mark.parametrize(
    "ids",
    [["4.1E+01"], ["1e+05", "7"], ["1.70310815e+10", "1.703198e+10"], ["1.234567E7"], ["5e12", "8e123456"]],
)
def test_an_exponent_alone_does_not_make_an_id_rounded(ids):
    assert not rounded_ids(pa.array(ids)).any()


@given(st.lists(st.integers(10**11, 2**63 - 1), min_size=1, max_size=5))
def test_any_long_id_as_a_spreadsheet_shows_it_is_rounded(ids):
    assert rounded_ids(pa.array([f"{one:.6G}" for one in ids])).all()


def test_rounded_driver_ids_are_refused_and_rounded_trip_ids_are_not_repeats(write, caplog):
    with pytest.raises(InputError, match=r"driver .* lost digits"):
        fit(write(trips().assign(driver=ROUNDED)))
    assert fit(write(trips().assign(trip_id=[ROUNDED, ROUNDED, *range(38)]))).trips == 40
    assert "row 2: trip_id '6.13197E+17' has lost digits" in caplog.text


@pytest.mark.parametrize(("spoilt", "cause"), [(ROUNDED, "lost digits"), ("#N/A", "spreadsheet's error")])
def test_every_reader_names_a_spoilt_id(write, city, spoilt, cause, tmp_path):
    zone = CELLS[0]
    write_city(tmp_path, city)
    for read, content in [
        (lambda path: read_events(path, tmp_path, city), f"date,start,end,zone,factor\n{DAY},,,{spoilt},2"),
        (lambda path: read_fleet(path, city), f"zone,slot,drivers\n{spoilt},0,1"),
        (
            lambda path: read_roster(path, city, ServiceDay.of(city, DAY)),
            f"zone,slot,driver_id\n{zone},0,{spoilt}",
        ),
        (lambda path: requests(path, city), f"origin,slot,fare\n{spoilt},0,9"),
        (
            lambda path: read_responses([path], city, DAY),
            f"origin,destination,slot,price,accepted\n{spoilt},{zone},0,9,1",
        ),
    ]:
        with pytest.raises(InputError, match=f"row 2: .*{cause}") as error:
            read(write(content))
        assert "not a zone" not in str(error.value)


@pytest.mark.parametrize("spoilt", [ROUNDED, "#N/A"])
def test_a_spoilt_driver_id_is_planned_for_but_not_paid(write, city, spoilt, caplog):
    staffed = read_fleet(write(f"zone,slot,driver_id\n{CELLS[0]},0,7\n{CELLS[1]},0,{spoilt}"), city)
    assert staffed.driver_ids == ("7", spoilt) and f"row 3: driver_id '{spoilt}'" in caplog.text
    with pytest.raises(InputError, match="the wrong driver could be paid"):
        planned_roster(staffed, ServiceDay.of(city, DAY))


def requests(path, city):
    return read_requests(path, city, DAY, None, LogLayout(), aliases={}, destinations=False)


def test_quotes_and_responses_whose_times_have_lost_digits_are_refused(write, city):
    path = write(f"origin,destination,time,fare,price,accepted\n{CELLS[0]},{CELLS[1]},1.77244E+12,9,9,1")
    for read in (lambda: requests(path, city), lambda: read_responses([path], city, DAY)):
        with pytest.raises(InputError, match="the times have lost digits"):
            read()


@pytest.mark.parametrize("spoilt", [ROUNDED, "#N/A"])
def test_quotes_with_a_spoilt_id_are_not_repeats(write, city, spoilt):
    rows = f"{CELLS[0]},{CELLS[1]},0,9,1,{spoilt}\n" * 3
    batch = read_responses([write(f"origin,destination,slot,price,accepted,quote_id\n{rows}")], city, DAY)
    assert batch.responses.requests.tolist() == [3]


def test_a_citys_own_ids_are_refused_only_if_rounding_has_merged_them(write, caplog):
    header, row = "origin,destination,duration,cost,km\n", f"{ROUNDED},A,1,1,1\n"
    assert read_travel(write(header + row), 1).zones == [ROUNDED, "A"]
    assert "lost digits" in caplog.text
    with pytest.raises(InputError, match="the ids have lost digits"):
        read_travel(write(header + row * 2), 1)
    assert list(read_places(write(f"zone,name\n{ROUNDED},Port"))) == [ROUNDED]
    with pytest.raises(InputError, match="the ids have lost digits"):
        read_places(write(f"zone,name\n{ROUNDED},Port\n{ROUNDED},Hill"))


def test_a_spoilt_zone_id_can_be_renamed(write, city):
    assert read_zone_map(write(f"old,new\n#N/A,{CELLS[0]}", "zone_map.csv").parent, city) == {
        "#N/A": str(CELLS[0])
    }


def test_an_error_is_not_a_zone(write):
    frame = trips()
    frame.loc[3, "origin"] = "#N/A"
    for name in ("trips.csv", "trips.xlsx"):
        fitted = fit(write(frame, name))
        assert (fitted.city.zones, fitted.left_out) == (("A", "B", "C"), {"zone is unknown": 1})


# Statuses


def test_each_status_is_listed_with_how_it_was_taken(write, caplog):
    statuses = ["Success"] * 25 + ["Driver Not Found"] * 7 + ["failed"] * 5 + ["Canceled by Driver"] * 3
    fitted = fit(write(trips().assign(status=np.random.default_rng(0).permutation(statuses))))
    assert (fitted.trips, fitted.left_out) == (25, {"cancelled, by its status": 15})
    assert fitted.reading["Statuses"] == [
        "25  'Success': taken as a trip",
        " 7  'Driver Not Found': left out",
        " 5  'failed': left out",
        " 3  'Canceled by Driver': left out",
    ]
    assert "status" not in caplog.text


def test_statuses_are_told_apart_and_unknown_ones_are_named(write, caplog):
    no_trips = [
        "No Cars Available",
        "NO_SHOW",
        "noDriversAvailable",
        "TIMED_OUT",
        "Incomplete",
        "unsuccessful",
    ]
    statuses = [*no_trips, "not completed", "Not cancelled", "", "DONE", "7", "payment_failed"]
    fitted = fit(write(trips().assign(status=statuses + ["completed"] * 28)))
    assert fitted.trips == 33
    assert "not recognised are taken as trips: '7', 'payment_failed'." in caplog.text


def test_only_the_faults_of_real_trips_are_warned_of(write, caplog):
    frame = trips(30).assign(status="completed")
    frame.loc[2::5, ["pickup_time", "status"]] = pd.NaT, "rider_canceled"
    fitted = fit(write(frame))
    assert (fitted.trips, fitted.left_out) == (24, {"cancelled, by its status": 6})
    assert "Fill it in" not in caplog.text
    frame.loc[10, "pickup_time"] = pd.NaT
    fit(write(frame))
    assert "row 12: pickup_time is empty. Fill it in.\n" in caplog.text


# Columns and formats


def test_parts_without_a_header_lose_no_row_and_share_one_list_of_columns(write, tmp_path):
    lines = trips(60).to_csv(header=False, index=False).splitlines()
    for ragged in (5, 10, 30, 31):
        lines[ragged] += ",1,"
    for part in range(6):
        write("\n".join(["Trips", *lines[10 * part : 10 * part + 10], ""]), f"parts/part-{part}.csv")
    fitted = fit(tmp_path / "parts", columns={role: str(at) for at, role in enumerate(trips(), 1)})
    assert (fitted.trips, fitted.left_out) == (56, {"row has too few or too many cells": 4})
    assert sorted(line.split() for line in fitted.reading["Columns"]) == sorted(
        [role, "column", str(at)] for at, role in enumerate(trips(), 1)
    )


def test_one_message_names_every_missing_column(write, city):
    with pytest.raises(
        InputError, match=r"for fare; nor for origin and destination.*; nor for dropoff_time or"
    ):
        fit(path := write("pickup_time,a,b\n2026-03-02 08:00,1,2\n"))
    with pytest.raises(InputError, match="for zone, slot; nor for drivers;"):
        read_fleet(path, city)
    with pytest.raises(InputError, match="for fare; nor for origin; nor for slot;"):
        requests(write("a,b\n1,2\n"), city)


def test_headings_that_spell_out_their_units_are_known(write):
    names = {
        "seconds": "duration_in_seconds",
        "origin": "source",
        "km": "distance_in_meters",
        "fare": "price",
    }
    export = trips().assign(km=trips().km * 1000).rename(columns=names)
    assert fit(write(export)).reading["Median trip"] == fit(write(trips())).reading["Median trip"]
    with pytest.raises(InputError, match="no columns for origin"):
        fit(write(export.assign(source="app")))


def test_json_lines_are_trips_under_any_name(write, tmp_path):
    assert fit(write(trips(12), "trips.jsonl").rename(tmp_path / "trips.txt")).trips == 12


def test_nested_parquet_fields_can_be_named(write):
    frame = trips(30).drop(columns=["origin", "destination"])
    frame["start_location"] = [{"lat": 52.5, "lng": 13.4}] * 30
    frame["end_location"] = [{"lat": 52.5 + km / 145, "lng": 13.4} for km in frame.km]
    path = write(frame, "trips.parquet")
    assert fit(path).trips == 30
    swapped = fit(path, columns={"pickup_lat": "end_location.lat", "dropoff_lat": "start_location.lat"})
    assert (swapped.trips, len(set(swapped.city.destination[swapped.demand.rate > 0.05]))) == (30, 1)


def points(ids):
    features = [
        {"properties": {"zone": zone}, "geometry": {"type": "Point", "coordinates": [13.4 + at / 50, 52.5]}}
        for at, zone in enumerate(ids)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def test_a_map_gives_positions_or_is_named_for_what_it_is(write, tmp_path):
    path = write(trips())
    city = fit(path, zones=write(points("ABC"), "zones.json")).city
    assert city.positions == pytest.approx(np.array([[13.4, 52.5], [13.42, 52.5], [13.44, 52.5]]))
    with pytest.raises(InputError, match=r"feature 1: its id .* has lost digits"):
        fit(path, zones=write(points(map(float, CELLS)), "zones.json"))
    with zipfile.ZipFile(tmp_path / "zones.zip", "w") as archive:
        archive.writestr("zones.shp", "")
        archive.writestr("zones.dbf", "")
    for zones in (write("", "zones.shp"), write("\0\0'\n" + "\0" * 96, "zones"), tmp_path / "zones.zip"):
        with pytest.raises(InputError, match=r"it is a shapefile.*ogr2ogr"):
            fit(path, zones=zones)


# Publishers


def test_chicagos_times_are_spread_to_either_side(write):
    rush = pd.Timestamp(DAY) + pd.to_timedelta(np.random.default_rng(0).normal(10.5, 0.7, 4000), "h")
    columns = {"Trip Seconds": 600, "Trip Miles": 2, "Pickup Community Area": 8, "Dropoff Community Area": 6}
    path = write(pd.DataFrame({"Trip Start Timestamp": rush.round("15min"), **columns, "Fare": 9}))
    truth = (rush.hour * 60 + rush.minute).to_numpy()
    for minutes in (5, 15):
        records = read_trips(
            [path], Reading(Window(0, 1440 // minutes, minutes), {}, None, None, False), LeftOut()
        )
        assert minutes * records.trips.slot.mean() == pytest.approx(
            minutes * (truth // minutes).mean(), abs=0.5
        )


def test_the_tlcs_zone_265_is_outside_the_city_however_many_trips_go_there(write):
    names = {"pickup_time": "tpep_pickup_datetime", "origin": "PULocationID", "destination": "DOLocationID"}
    frame = (
        trips().assign(origin=1, destination=[265, 265, 265, 2] * 9 + [264, 2, 2, 2]).rename(columns=names)
    )
    assert fit(write(frame)).left_out == {"begins or ends outside the city": 27, "zone is unknown": 1}
