import re

import pytest

from fairfare.storage.cities import read_city, read_demand
from fairfare.storage.orders import read_orders

TRIPS = (
    "Began;Took;From;To;Paid\n25.03.2026 08:05;600;Nord;Süd;12,50 €\n25.03.2026 08:20;700;Süd;Nord;9,00 €\n"
)
ROLES = {"pickup_time": "Began", "seconds": "Took", "origin": "From", "destination": "To", "fare": "Paid"}
COLUMNS = [f"--column={role}={name}" for role, name in ROLES.items()]


def test_a_morning_of_new_york_gives_a_city_and_its_orders(cli, shared, tmp_path):
    trips, folder = shared / "trips/nyc-yellow-2015-12-01-morning.csv.gz", tmp_path / "nyc"
    fitted = cli("fit", trips, "--out", folder, "--grid-km", 2)
    assert (fitted.code, fitted.err) == (0, "")
    assert re.search(r"\d  coordinates are missing or zero", fitted.out)
    city = read_city(folder)
    requests = read_demand(folder / "demand.csv", city).rate.sum()
    assert 90_000 < requests < 98_000
    assert city.arc_count == 20 * len(city.zones) ** 2
    assert (abs(city.positions - [-73.95, 40.75]) < 0.4).all()
    assert 6_000 < city.drivers.sum() < 13_600  # New York has about 13,600 yellow cabs

    assert cli("orders", trips, "--city", folder, "--out", tmp_path / "orders.csv").code == 0
    assert len(read_orders(tmp_path / "orders.csv", city).arc) == pytest.approx(requests, abs=5)


def test_own_records_are_mapped_and_nothing_is_overwritten_unasked(cli, tmp_path):
    trips, folder, orders = tmp_path / "trips.csv", tmp_path / "city", tmp_path / "orders.csv"
    trips.write_text(TRIPS, encoding="cp1252")
    unmapped = cli("fit", trips, "--out", folder)
    assert unmapped.code == 2 and "--column" in unmapped.err and not folder.exists()
    fit = ["fit", trips, "--out", folder, *COLUMNS]
    assert [cli(*fit).code, cli(*fit).code, cli(*fit, "--force", "--drivers", 7).code] == [0, 2, 0]
    assert read_city(folder).drivers.sum() == 7

    convert = ["orders", trips, "--city", folder, *COLUMNS]
    assert [cli(*convert, "--out", path).code for path in (orders, orders)] == [0, 2]
    assert orders.read_text("utf-8") == "origin,destination,slot,value\nNord,Süd,0,12.5\nSüd,Nord,1,9\n"
    assert cli(*convert, "--out", trips, "--force").code == 2
