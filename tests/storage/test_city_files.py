import numpy as np
import pandas as pd
import pytest

from fairfare.models.city.network import Prior
from fairfare.models.errors import InputError
from fairfare.storage.cities import find_demand, read_city, read_demand, read_known_city, write_city
from fairfare.storage.fleets import read_fleet
from fairfare.storage.orders import read_orders, write_orders

SETTINGS = 'slots = 3\nslot_minutes = 20\nday_start = "07:30"\ntimezone = "Europe/Paris"\n'
PRIOR = "[prior]\nbase_value = 1\nvalue_per_km = 0.5\nrequests_per_day = 9\n"
TRAVEL = "origin,destination,duration,cost,km,slot\n"
DEMAND = "origin,destination,slot,rate,value_mean,value_sd\n"
FILES = {
    "city.toml": SETTINGS + PRIOR,
    "travel.csv": TRAVEL + "z2,z10,3,7,2,1\nz2,z10,1,5,2,\nz10,=A,2,4,6,\n=A,z2,1,1,4,2\n",
    "drivers.csv": "zone,slot,drivers\nz2,0,3\n=A,2,1\n",
    "zones.csv": "zone,name,lon,lat\nz2,Gare,2.35,48.85\nisland,,,\n",
    "demand.csv": DEMAND + "z2,z10,0,1.5,10,2\nz2,z10,1,2,14,0\nz10,=A,0,3,20,6\n",
}


@pytest.fixture
def folder(tmp_path):
    def make(**changed):
        (tmp_path / "city").mkdir(exist_ok=True)
        for name, content in FILES.items():
            content = changed.get(name.split(".")[0], content)
            (tmp_path / "city" / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "city"

    return make


def arcs(city):
    zones = np.array(city.zones)
    columns = (city.slot, zones[city.origin], zones[city.destination], city.duration, city.cost)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def assert_same(one, other):
    for name in one.__dataclass_fields__:
        np.testing.assert_equal(getattr(one, name), getattr(other, name), err_msg=name)


def test_a_city_is_read_with_its_slot_overrides(folder):
    city = read_city(folder())
    assert (city.zones, city.names) == (("=A", "island", "z2", "z10"), ("=A", "island", "Gare", "z10"))
    assert (city.slot_minutes, city.day_start, city.timezone) == (20, "07:30", "Europe/Paris")
    assert city.prior == Prior(1, 0.5, 9)
    assert arcs(city) == [
        *[(0, "z2", "z10", 1, 5), (0, "z10", "=A", 2, 4)],
        *[(1, "z2", "z10", 3, 7), (1, "z10", "=A", 2, 4)],
        *[(2, "=A", "z2", 1, 1), (2, "z2", "z10", 1, 5), (2, "z10", "=A", 2, 4)],
    ]
    assert city.drivers.tolist() == [[0, 0, 3, 0], [0, 0, 0, 0], [1, 0, 0, 0]]
    assert city.positions[2].tolist() == [2.35, 48.85]


def test_arcs_without_demand_take_values_from_their_pair_or_distance(folder):
    city = read_city(path := folder())
    demand = read_demand(find_demand(path), city)
    assert demand.rate.tolist() == [1.5, 3, 2, 0, 0, 0, 0]
    assert demand.value_mean == pytest.approx([10, 20, 14, 20, 16, 12, 20])  # 16 is on the line 8 + 2 km
    assert read_demand(folder(demand=DEMAND) / "demand.csv", city).value_mean[0] == 2  # the prior's


def test_a_written_city_reads_back_the_same(folder, tmp_path):
    city = read_city(path := folder())
    demand = read_demand(path / "demand.csv", city)
    write_city(tmp_path, city, demand)
    assert_same(read_city(tmp_path), city)
    assert_same(read_demand(tmp_path / "demand.csv", city), demand)


def test_tables_may_be_parquet_but_not_both(folder, caplog):
    city = read_city(path := folder())
    pd.read_csv(path / "travel.csv").to_parquet(path / "Travel.parquet")
    with pytest.raises(InputError, match=r"both Travel\.parquet and travel\.csv"):
        read_city(path)
    (path / "travel.csv").unlink()
    assert_same(read_city(path), city)
    pd.read_csv(path / "demand.csv").to_parquet(path / "demand.parquet")
    with pytest.raises(InputError, match=r"both demand\.csv and demand\.parquet"):
        read_known_city(path)
    assert_same(read_city(path), city)  # A live workspace needs neither.
    assert "no fares" in caplog.text and "demand.parquet" in caplog.text


def test_an_unreadable_demand_table_does_not_lose_the_fares_silently(folder, monkeypatch):
    warnings = []
    monkeypatch.setattr("fairfare.storage.cities.logger.warning", warnings.append)
    path = folder()
    (path / "demand.csv").unlink()
    (path / "demand.parquet").write_bytes(b"PAR1, cut short")
    assert read_city(path).fare is None and "demand.parquet" in warnings[0]


@pytest.mark.parametrize(
    ("rows", "zones"),
    [("7,8.0,1,1,1,\n8,7.0,1,1,1,\n", ("7", "8")), ("7,7.0,1,1,1,\n7.0,007,1,1,1,\n", ("007", "7", "7.0"))],
)
def test_a_point_zero_is_dropped_only_from_a_column_cast_to_floats(folder, rows, zones):
    city = read_city(folder(travel=TRAVEL + rows, drivers="zone,slot,drivers\n7,0,1\n", zones="zone\n"))
    assert city.zones == zones


@pytest.mark.parametrize(
    "content",
    [
        (SETTINGS + PRIOR).encode("utf-16"),
        ("# Café\r" + SETTINGS + PRIOR).replace("\n", "\r").encode("cp1252"),
        SETTINGS.replace('"07:30"', "07:30:00").replace("Europe/Paris", "europe/paris") + PRIOR,
        SETTINGS.replace("07:30", "7:30").replace(" = 3", '\u00a0= "3"') + PRIOR,
    ],
)
def test_settings_read_the_same_however_they_were_saved(folder, content):
    assert_same(read_city(folder()), read_city(folder(city=content)))


def test_all_faults_of_the_settings_come_together(folder):
    content = (
        SETTINGS.replace("slot_minutes", "slot_minute").replace("Paris", "Nowhere").replace("3", "true", 1)
    )
    with pytest.raises(InputError) as error:
        read_city(folder(city=content + PRIOR.replace("base_value = 1", "colour = 1")))
    for part in (
        "Did you mean slot_minutes",
        "IANA",
        "slots is 'True'",
        "'prior.colour'",
        "base_value is missing",
    ):
        assert part in str(error.value)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"city": "slots: 3"}, "city.toml: this is not valid TOML"),
        ({"city": "slots = 1000000000"}, "limit of 1,440"),
        ({"travel": TRAVEL}, "travel.csv: there are no rows"),
        ({"travel": TRAVEL + "A,B,0,1,1,\n"}, "row 2: duration '0' is out of range"),
        ({"travel": TRAVEL + "A,B,1.5,1,1,\n"}, "row 2: duration '1.5' is not a whole number"),
        ({"travel": TRAVEL + "A,B,1,-1,1,\n"}, "row 2: cost '-1' is out of range"),
        ({"travel": TRAVEL + "A,B,1,1,1,3\n"}, "row 2: slot '3' is out of range"),
        ({"travel": TRAVEL + "A,B,1,1,1,\nA,B,2,1,1,\n"}, "row 3: it repeats the pair and slot of row 2"),
        (
            {"travel": TRAVEL + "".join(f"{n},A,1,1,1,\n" for n in range(2000))},
            "2,001 zones are past the limit",
        ),
        ({"drivers": "zone,slot,drivers\nz3,0,1\n"}, "drivers.csv, row 2: zone 'z3' is not a zone"),
        ({"drivers": "zone,slot,drivers\nz2,0,1e30\n"}, "drivers '1e30' is out of range"),
        ({"drivers": "zone,slot,drivers\nz2,0,900000\nz2,1,900000\n"}, "1,800,000 drivers are past"),
        ({"zones": "zone,lon,lat\nz2,2,95\n"}, "zones.csv, row 2: lat '95' is out of range"),
        ({"demand": DEMAND + "z10,z2,0,1,1,1\n"}, "row 2: the city has no arc from 'z10' to 'z2' in slot 0"),
        ({"demand": DEMAND + "z2,z10,0,1e9,1,1\n"}, "rate '1e9' is out of range"),
        ({"demand": DEMAND + "z2,z10,0,1,1,1\n" * 2}, "row 3: it repeats"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_city_is_refused_with_file_row_and_cause(folder, changed, message):
    path = folder(**changed)
    with pytest.raises(InputError, match=message):
        read_demand(path / "demand.csv", read_city(path))


def test_too_many_arcs_are_refused_before_they_are_laid_out(folder):
    pairs = "".join(f"{one},{other},1,1,1,\n" for one in range(120) for other in range(120))
    with pytest.raises(InputError, match="20,736,000 arcs"):
        read_city(folder(city="slots = 1440", travel=TRAVEL + pairs))


def test_a_missing_file_is_named(folder):
    path = folder()
    (path / "drivers.csv").unlink()
    with pytest.raises(InputError, match=r"drivers\.csv is missing"):
        read_city(path)


def test_rows_of_a_fleet_add_up(folder, tmp_path):
    (tmp_path / "fleet.csv").write_text("zone,slot,drivers\nz2,1,2\nz2,1,3\n")
    assert read_fleet(tmp_path / "fleet.csv", read_city(folder())).drivers[1].tolist() == [0, 0, 5, 0]


def test_orders_do_not_depend_on_row_order_and_read_back(folder, tmp_path):
    city, path = read_city(folder()), tmp_path / "orders.csv"
    path.write_text("origin,destination,slot,value\n=A,z2,2,$5\nz2,z10,0,$7.50\nz2,z10,0,$9\n")
    orders = read_orders(path, city)
    assert (orders.arc.tolist(), orders.value.tolist()) == ([0, 0, 4], [9, 7.5, 5])
    write_orders(path, city, orders)
    assert_same(read_orders(path, city), orders)
