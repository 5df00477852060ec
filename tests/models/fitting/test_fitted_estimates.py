from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairfare.models.fitting.calibration import Calibration
from fairfare.models.fitting.city import estimate_city
from fairfare.models.fitting.days import Window, observed_days
from fairfare.models.fitting.grid import Grid
from fairfare.models.fitting.locating import make_locator
from fairfare.models.fitting.trips import Trips
from fairfare.models.fitting.zones import Zones, merge_zones


def make_trips(origin, destination, **given):
    count = len(origin)
    plain = {"day": 0, "slot": 0, "seconds": 600.0, "km": 3.0, "fare": 10.0, "driver": -1} | given
    nowhere = np.full((count, 2), np.nan)
    columns = {name: np.broadcast_to(values, count) for name, values in plain.items()}
    return Trips(**columns, zone=np.transpose([origin, destination]), lon=nowhere, lat=nowhere)


def estimate(trips, slots=1, days=1, **options):
    count = trips.zone.max() + 1
    zones = Zones(list(map(str, range(count))), np.full((count, 2), np.nan))
    return estimate_city(trips, zones, Window(480, slots, 15), days, **options)[:2]


def test_a_known_city_is_recovered_better_than_by_averages():
    rng, days = np.random.default_rng(0), 10
    slot, origin, destination = np.indices((6, 12, 12)).reshape(3, -1)
    km, pull = 1.0 + 2 * abs(origin - destination), rng.lognormal(0, 0.6, 12)
    rate = pull[origin] * pull[destination] * (1 + slot / 3) * np.exp(-km / 8) * rng.gamma(9, 1 / 9, len(km))
    value = (3 + 2 * km) * np.where(origin == 0, 1.4, 1)
    count = rng.poisson(rate * days)
    arc = np.repeat(np.arange(len(km)), count)
    noise = rng.normal(1, 0.15, (3, len(arc)))
    measured = {"km": km[arc] * noise[0], "seconds": km[arc] * 180 * noise[1], "fare": value[arc] * noise[2]}
    trips = make_trips(origin[arc], destination[arc], slot=slot[arc], **measured)
    city, demand = estimate(trips, 6, days, cost_per_km=0.5)

    assert demand.rate.sum() == pytest.approx(len(arc) / days, rel=1e-3)
    assert ((demand.rate - rate) ** 2).sum() < 0.8 * ((count / days - rate) ** 2).sum()
    average = np.bincount(arc, trips.fare, len(km))[count > 0] / count[count > 0]
    assert abs(demand.value_mean - value)[count > 0].mean() < 0.7 * abs(average - value[count > 0]).mean()
    assert np.median(demand.value_sd / value) == pytest.approx(0.15, rel=0.1)
    assert city.km == pytest.approx(km, rel=0.15)
    assert city.cost == pytest.approx(0.5 * city.km)
    assert abs(city.duration - np.maximum(km * 180 / 900, 1)).max() < 1


def test_travel_times_vary_by_slot_only_where_the_records_show_it():
    rng = np.random.default_rng(0)
    origin, destination, slot = rng.integers(0, 4, (3, 6000))
    usual = np.where(origin == 3, 1350, 900) * rng.normal(1, 0.15, 6000)  # 1,350 s is on the edge of 2 slots
    steady, _ = estimate(make_trips(origin, destination, slot=slot, seconds=usual), 4)
    assert not np.ptp(steady.duration.reshape(4, -1), axis=0).any()

    jam = np.where((origin == 0) & (slot == 1), 2, 1)
    city, _ = estimate(make_trips(origin, destination, slot=slot, seconds=usual * jam), 4)
    assert city.duration.reshape(4, 4, 4)[:, :2].mean(axis=2).tolist() == [[1, 1], [2, 1], [1, 1], [1, 1]]


@pytest.mark.parametrize(("minutes", "rounded", "better"), [(9, 15, 10), (14, 15, None), (4, 15, 4)])
def test_a_slot_is_advised_that_stretches_trips_little(minutes, rounded, better):
    trips, zones = make_trips([0] * 9, [0] * 9, seconds=60.0 * minutes), Zones(["a"], np.full((1, 2), np.nan))
    found = estimate_city(trips, zones, Window(480, 4, 15), 1).rounding
    assert (found.recorded_minutes, found.rounded_minutes, found.better_slot) == (minutes, rounded, better)


@given(st.floats(0.05, 10), st.floats(0.05, 0.98), st.floats(0.5, 500))
def test_calibrated_demand_gives_the_trips_and_the_elasticity(elasticity, acceptance, fare):
    demand = Calibration(elasticity, acceptance).demand(np.array([7.0]), np.array([fare]))
    today, dearer = (demand.rate * demand.acceptance(fare * factor) for factor in (1, 1 + 1e-6))
    assert today == pytest.approx(7) and demand.rate == pytest.approx(7 / acceptance)
    assert (1 - dearer / today) / 1e-6 == pytest.approx(elasticity, rel=1e-3)


@pytest.mark.parametrize("mapped", [True, False])
def test_near_zones_are_merged_by_position_or_else_by_trips(mapped):
    place = np.array([0, 20, 1, 21, 40, 2.0])  # km along a road
    origin, destination = np.tile(np.indices((6, 6)).reshape(2, -1), 3)
    origin[:6] = 5  # the busiest of its group
    trips = make_trips(origin, destination, km=abs(place[origin] - place[destination]) + 0.5, seconds=1200.0)
    positions = np.column_stack([place / 111, np.zeros(6)]) if mapped else np.full((6, 2), np.nan)
    merged, zones = merge_zones(trips, Zones(list("abcdef"), positions), 3)
    assert zones.members == dict(zip("abcdef", "fbfbef", strict=True))
    assert [zones.ids[zone] for zone in merged.zone[:, 0]] == [
        zones.members["abcdef"[zone]] for zone in origin
    ]


def test_an_unseen_pair_is_as_far_as_the_way_through_seen_ones():
    city, _ = estimate(make_trips([0, 1] * 50, [1, 2] * 50, km=[4.0, 6.0] * 50, seconds=[900.0, 1350.0] * 50))
    assert city.km[[2, 6]] == pytest.approx(10, rel=0.02)
    assert city.duration[[2, 6]].tolist() == [2, 2]


def test_drivers_start_at_their_first_pickup_of_each_day():
    trips = make_trips(
        [0, 1, 1, 0, 1, 0], [1] * 6, day=[0, 0, 0, 1, 1, 1], slot=[0, 1, 1] * 2, driver=[7, 7, 8, 8, 9, 8]
    )
    assert estimate(trips, 2, 2)[0].drivers.tolist() == [[1, 0], [0, 1]]
    assert estimate(trips, 2, 2, drivers=10)[0].drivers.tolist() == [[5, 0], [0, 5]]


def test_without_ids_the_fleet_grows_with_the_trips_under_way():
    zone = [0] * 30 + [1] * 45 + [0] * 15
    city, _ = estimate(make_trips(zone, zone, slot=[0] * 30 + [1] * 45 + [2] * 15), 3)
    assert city.drivers.tolist() == [[40, 0], [0, 20], [0, 0]]


_TRIP = st.tuples(
    *[st.integers(0, 3)] * 3, st.floats(30, 14_400), st.floats(0, 500) | st.just(np.nan), st.floats(0.01, 1e5)
)


@given(st.lists(_TRIP, min_size=1, max_size=12))
def test_any_trips_give_a_whole_city(rows):
    origin, destination, slot, seconds, km, fare = map(np.array, zip(*rows, strict=True))
    city, demand = estimate(make_trips(origin, destination, slot=slot, seconds=seconds, km=km, fare=fare), 4)
    for values in (city.km, city.duration, demand.value_mean, demand.value_sd, city.drivers.sum()):
        assert np.isfinite(values).all() and (values > 0).all()
    assert (demand.rate[city.find_arcs(origin, destination, slot)] > 0).all()
    assert demand.rate.sum() == pytest.approx(len(rows), rel=1e-3)


@pytest.mark.parametrize(
    ("all_day", "in_window", "observed"),
    [
        ({-5000: 1, 0: 900, 1: 300, 2: 4}, {-5000: 1, 0: 200, 1: 60, 2: 1}, [0, 1]),
        ({0: 900, 1: 200}, {0: 200}, [0]),  # the file ends at dawn
        ({-5000: 1, 0: 2, 3: 1, 9: 1}, {-5000: 1, 0: 1}, [0, 3, 9]),  # a thin sample
        (
            {0: 600, 365: 900, 366: 900},
            {0: 150, 365: 200, 366: 200},
            [0, 365, 366],
        ),  # a full day, long before
    ],
)
def test_only_days_that_were_recorded_count(all_day, in_window, observed):
    days, rows = np.array(sorted(all_day.items())).T
    assert observed_days(days, rows, np.array(list(Counter(in_window).elements()))).tolist() == observed


@given(st.floats(-170, 170), st.floats(-60, 60), st.floats(0.2, 5))
def test_points_find_their_cells_again_from_the_centres_alone(lon, lat, km):
    lons, lats = np.round(np.random.default_rng(0).normal([lon, lat], 0.1, (200, 2)), 3).T
    ids, centres, cell = Grid.covering(lons, lats, km).cells(lons, lats)
    expected = np.where(cell == 0, -1, cell - 1)
    assert (make_locator(ids[1:], centres[1:])(lons, lats) == expected).all()


def test_other_zones_take_the_points_near_them():
    locate = make_locator(["a", "b", "c"], np.array([[0, 50], [np.nan, np.nan], [0.1, 50]]))
    assert locate(np.array([0.02, 0.13, 0.5]), np.full(3, 50)).tolist() == [0, 2, -1]
