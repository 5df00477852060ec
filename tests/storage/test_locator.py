import json

import h3
import numpy as np
import pytest

from fairfare.models.city.network import City
from fairfare.models.errors import InputError
from fairfare.storage.locator import locator_of, read_locator

MANY = 120_000  # enough for the raster to be used


def city_of(zones, positions=None, members=None):
    return City(tuple(zones), 1, *[np.zeros(0, int)] * 7, positions=positions, members=members)


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def feature(zone, *rings):
    geometry = {"type": "Polygon", "coordinates": list(rings)}
    return {"type": "Feature", "properties": {"zone": zone}, "geometry": geometry}


def write(folder, *features):
    (folder / "zones.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))


@pytest.mark.parametrize(("lon", "lat"), [(-73.95, 40.75), (18.95, 69.65), (179.99, -16.8)])
def test_points_get_the_cells_that_h3_gives(tmp_path, lon, lat):
    zones = h3.grid_disk(h3.latlng_to_cell(lat, lon, 7), 3)[::2]
    x, y = np.random.default_rng(0).normal([lon, lat], 0.05, (MANY, 2)).T
    x = (x + 180) % 360 - 180
    index = {zone: place for place, zone in enumerate(zones)}
    expected = [index.get(h3.latlng_to_cell(*point, 7), -1) for point in zip(y, x, strict=True)]
    assert read_locator(tmp_path, city_of(zones))(x, y).tolist() == expected


@pytest.mark.parametrize("count", [2000, MANY])
def test_polygons_may_have_holes_islands_and_zones_inside_them(tmp_path, count):
    write(
        tmp_path,
        feature("airport", box(3, 3, 3.5, 3.5)),
        feature(7, box(0, 0, 4, 4), box(1, 1, 2, 2)),
        feature(7, [[5, 0], [7, 0], [5, 2], [5, 0]]),
        feature("not in the city", box(5, 3, 6, 4)),
    )
    x, y = np.random.default_rng(0).uniform(-1, 8, (2, count))

    def within(low, high):
        return (np.minimum(x, y) > low) & (np.maximum(x, y) < high)

    island = (x > 5) & (y > 0) & (x + y < 7)
    expected = np.select([within(3, 3.5), within(0, 4) & ~within(1, 2) | island], [1, 0], -1)
    assert (read_locator(tmp_path, city_of(["007", "airport"]))(x, y) == expected).all()


def test_points_that_are_not_on_earth_are_in_no_zone(tmp_path):
    locate = read_locator(tmp_path, city_of("ab", np.array([[0.0, 50], [0.1, 50]])))
    assert locate(np.array([np.nan, 0.09, np.inf, 360, 0.5]), np.full(5, 50)).tolist() == [-1, 1, -1, -1, -1]


def test_close_centres_leave_no_gap_except_for_trip_records():
    city = city_of("abcde", np.array([[east, 0.0] for east in (0, 0.1, 0.101, 0.2, 0.3)]))
    assert locator_of(city)([0.06, 0.14, 0.5], [0, 0, 0]).tolist() == [1, 2, -1]
    assert locator_of(city, gaps=True)([0.06, 0.14, 0.5], [0, 0, 0]).tolist() == [-1, -1, -1]


def test_a_city_without_positions_says_what_to_add(tmp_path):
    with pytest.raises(InputError, match=r"no positions.*Add zones\.geojson"):
        read_locator(tmp_path, city_of("ab"))


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (feature(None, box(0, 0, 1, 1)), "feature 2: it has no id"),
        (feature("b", box(913175, 120121, 1067382, 272844)), r"feature 2 \(zone .b.\).*WGS 84"),
        (feature("b", [[0, 0], [1, 1]]), "three or more"),
        (feature("b", [0, 0]), "three or more"),
        (feature("b", box(0, 0, 0, 1)), "no area"),
        (
            feature("b") | {"geometry": {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}},
            "Give a Polygon",
        ),
    ],
)
def test_a_faulty_feature_is_named(tmp_path, faulty, message):
    write(tmp_path, feature("a", box(0, 0, 1, 1)), faulty)
    with pytest.raises(InputError, match=message):
        read_locator(tmp_path, city_of("ab"))
