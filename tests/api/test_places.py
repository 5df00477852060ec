"""Fitting cities on H3 cells, squares, polygons and centres, and fitting them again."""

import json
from datetime import date

import h3
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely.geometry import mapping, shape

import fairfare
from fairfare.models.city.edits import CityChange
from fairfare.models.errors import InputError
from fairfare.models.fitting.locating import occupied_hexagons
from fairfare.storage.cities import read_city
from fairfare.storage.locator import locator_of
from fairfare.storage.responses import LogLayout, read_responses
from fairfare.storage.trips.orders import orders_from_trips
from fairfare.storage.workspace.folder import create_workspace
from fairfare.storage.workspace.ledger import load_responses
from fairfare.tasks.inbox_reader import InboxReader

DAY = date(2026, 3, 2)
AREAS = {
    "west": shapely.box(13.30, 52.46, 13.40, 52.56),
    "east": shapely.box(13.40, 52.46, 13.50, 52.56),
    "Messe": shapely.box(13.37, 52.49, 13.39, 52.51),  # inside west
}


def trips(count=600, seed=0, centre=(13.4, 52.5), spread=0.015):
    rng = np.random.default_rng(seed)
    columns = {
        "pickup_time": pd.Timestamp("2026-03-02 08:00") + pd.to_timedelta(rng.integers(0, 1800, count), "s")
    }
    for end in ("pickup", "dropoff"):
        columns[f"{end}_lon"], columns[f"{end}_lat"] = rng.normal(centre, spread, (count, 2)).T
    return pd.DataFrame(
        columns | {"seconds": rng.integers(400, 900, count), "fare": rng.uniform(8, 15, count)}
    )


def with_ids(frame):
    """Replace the coordinates with the number of a strip from west to east."""
    strips = {
        end: ((frame[f"{at}_lon"] - 13.3) // 0.02).astype(int)
        for end, at in [("origin", "pickup"), ("destination", "dropoff")]
    }
    return frame[["pickup_time", "seconds", "fare"]].assign(km=3, **strips)


def fit(folder, frame, **options):
    city, demand = fairfare.fit_city(frame, end="08:30", **options)
    fairfare.save_city(city, demand, out=folder)
    assert read_city(folder).zones == city.zones
    return read_city(folder)


def areas_file(folder, areas=AREAS):
    features = [
        {"type": "Feature", "properties": {"zone": zone}, "geometry": mapping(area)}
        for zone, area in areas.items()
    ]
    (folder / "areas.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return folder / "areas.json"


def polygons(folder):
    features = json.loads((folder / "zones.geojson").read_text("utf-8"))["features"]
    return {feature["properties"]["zone"]: shape(feature["geometry"]) for feature in features}


def zones_at(city, lon, lat):
    return np.array([*city.zones, ""])[locator_of(city)(lon, lat)]


def test_h3_zones_get_the_trips_that_begin_in_their_cells(tmp_path):
    frame = trips()
    frame.to_csv(tmp_path / "trips.csv")
    city = fit(tmp_path / "city", frame, h3=7, busiest=100)
    cells = pd.Series(
        [h3.latlng_to_cell(*at, 7) for at in zip(frame.pickup_lat, frame.pickup_lon, strict=True)]
    )
    orders = orders_from_trips([tmp_path / "trips.csv"], city).orders
    assert sorted(np.array(city.zones)[city.origin[orders.arc]]) == sorted(cells)
    assert [h3.latlng_to_cell(lat, lon, 7) for lon, lat in city.positions] == list(city.zones)


def test_many_points_get_their_cells_even_if_the_sample_misses_some():
    lon, lat = np.random.default_rng(0).laplace([13.4, 52.5], 0.02, (110_000, 2, 2)).transpose(2, 0, 1)
    names, cell = occupied_hexagons(lon, lat, 8)
    assert np.array(names)[cell].ravel().tolist() == [
        h3.latlng_to_cell(*at, 8) for at in zip(lat.flat, lon.flat, strict=True)
    ]


@pytest.mark.parametrize(
    "kind", ["h3", "grid", "one square", "polygons", "merged polygons", "centres", "one centre"]
)
def test_the_file_draws_each_zone_where_its_points_are_placed(tmp_path, kind):
    centres = pd.DataFrame({"zone": range(10), "lon": 13.31 + 0.02 * np.arange(10), "lat": [52.5, 52.51] * 5})
    frame, options = {
        "h3": (trips(), {"h3": 7}),
        "grid": (trips(), {}),
        "one square": (trips(), {"busiest": 1}),
        "polygons": (trips(), {"zones": areas_file(tmp_path)}),
        "merged polygons": (trips(), {"zones": areas_file(tmp_path), "merge_zones": 2}),
        "centres": (with_ids(trips()), {"zones": centres}),
        "one centre": (with_ids(trips()), {"zones": centres, "busiest": 1}),
    }[kind]
    city = fit(tmp_path / "city", frame, **options)
    drawn = polygons(tmp_path / "city")
    assert tuple(drawn) == city.zones
    assert all(
        area.is_valid and area.convex_hull.contains(shapely.Point(at))
        for area, at in zip(drawn.values(), city.positions, strict=True)
    )
    lon, lat = np.random.default_rng(1).normal([13.4, 52.5], 0.04, (3000, 2)).T
    inside = np.array([shapely.contains_xy(area, lon, lat) for area in drawn.values()])
    assert inside.sum(axis=0).max() == 1
    expected = np.where(inside.any(axis=0), inside.argmax(axis=0), -1)
    assert (locator_of(city)(lon, lat) != expected).sum() <= 2  # Circles are drawn with straight edges.


def test_a_zone_inside_another_is_cut_out_of_it(tmp_path):
    fit(tmp_path / "city", trips(), zones=areas_file(tmp_path))
    drawn = polygons(tmp_path / "city")
    assert drawn["west"].equals(AREAS["west"] - AREAS["Messe"]) and drawn["east"].equals(AREAS["east"])


def test_polygons_give_positions_to_zone_ids(tmp_path):
    strips = {f"0{n}": shapely.box(13.3 + 0.02 * n, 52.4, 13.32 + 0.02 * n, 52.6) for n in range(10)}
    city = fit(tmp_path / "city", with_ids(trips()), zones=areas_file(tmp_path, strips))
    assert city.positions[city.zones.index("4")] == pytest.approx([13.39, 52.5])
    assert zones_at(city, [13.395, 13.405], [52.59, 52.41]).tolist() == ["4", "5"]


def test_points_give_positions_too(tmp_path):
    points = areas_file(tmp_path, {4: shapely.Point(13.39, 52.5), 5: shapely.Point(13.41, 52.5)})
    city = fit(tmp_path / "city", with_ids(trips()), zones=points)
    assert zones_at(city, [13.399, 13.401, 13.5], [52.5] * 3).tolist() == ["4", "5", ""]


def test_a_city_without_positions_gets_no_file(tmp_path):
    fit(tmp_path / "city", with_ids(trips()))
    assert not (tmp_path / "city/zones.geojson").exists()


@pytest.mark.parametrize("options", [{"grid_km": 2}, {"h3": 7}])
def test_cells_keep_their_ids_when_the_city_grows(tmp_path, options):
    old = fit(tmp_path / "old", trips(centre=(13.4, 52.76)), **options)
    # The new median latitude alone would give squares of another width.
    newer = trips(seed=1, centre=(13.37, 52.73))
    new = fit(tmp_path / "new", newer, zones=tmp_path / "old", **options)
    before, after = polygons(tmp_path / "old"), polygons(tmp_path / "new")
    assert set(old.zones) < set(new.zones) and all(after[zone].equals(before[zone]) for zone in before)
    assert (zones_at(new, newer.pickup_lon, newer.pickup_lat) != "").mean() > 0.99


def test_merged_zones_keep_their_members(tmp_path):
    old = fit(tmp_path / "old", with_ids(trips()), merge_zones=3)
    new = fit(
        tmp_path / "new", with_ids(trips(seed=1, centre=(13.43, 52.5))), merge_zones=3, zones=tmp_path / "old"
    )
    assert old.members.items() < new.members.items()
    assert set(new.zones) - set(old.zones) == new.members.keys() - old.members.keys()


def test_the_command_warns_when_ids_would_move(cli, tmp_path):
    trips().to_csv(tmp_path / "old.csv")
    trips(centre=(13.35, 52.47)).to_csv(tmp_path / "new.csv")
    options = ["--out", tmp_path / "city", "--end", "08:30", "--force"]
    assert "add --zones" in cli("fit", tmp_path / "old.csv", *options).out
    kept = cli("fit", tmp_path / "new.csv", *options, "--zones", tmp_path / "city")
    assert kept.code == 0 and "other places" not in kept.err
    assert "other places" in cli("fit", tmp_path / "new.csv", *options, "--grid-km", 1).err


def test_squares_keep_their_ids_in_the_same_folder_and_their_history_in_another(cli, tmp_path):
    trips(centre=(13.4, 52.76)).to_csv(tmp_path / "old.csv")
    trips(seed=1, centre=(13.37, 52.73)).to_csv(tmp_path / "new.csv")
    cities, shapes = [], []
    for records, folder in (("old", "city"), ("new", "city"), ("new", "fresh")):
        options = ["--out", tmp_path / folder, "--end", "08:30", "--force"]
        assert "other places" not in cli("fit", tmp_path / f"{records}.csv", *options).err
        cities.append(read_city(tmp_path / folder))
        shapes.append(polygons(tmp_path / folder))
    old, again, fresh = cities
    shared = set(old.zones) & set(again.zones)
    assert len(shared) > 3 and all(shapes[0][zone].equals(shapes[1][zone]) for zone in shared)

    # Each arc carries the number of its old origin, which must lie in the polygon of its new one.
    carried = CityChange(old, fresh, {}).prices(1.0 * old.origin)
    pairs = {(round(was), now) for was, now in zip(carried, fresh.origin, strict=True) if np.isfinite(was)}
    assert any(old.zones[was] != fresh.zones[now] for was, now in pairs)
    assert all(shapes[2][fresh.zones[now]].contains(shapes[0][old.zones[was]].centroid) for was, now in pairs)


def test_options_that_do_not_suit_are_refused(tmp_path):
    fit(tmp_path / "city", trips(), h3=7)
    far = trips(centre=(52.5, 13.4))
    for frame, options, message in [
        (trips(), {"h3": 16}, "from 4 to 15"),
        (trips(), {"h3": 7, "grid_km": 2}, "Leave one out"),
        (trips(), {"h3": 7, "zones": areas_file(tmp_path)}, "Leave out --h3"),
        (trips(), {"h3": 8, "zones": tmp_path / "city"}, "not those that --h3"),
        (with_ids(trips()), {"h3": 7}, "needs coordinates"),
        (with_ids(trips()), {"zones": areas_file(tmp_path)}, "none of the trips' zones"),
        (far, {"zones": areas_file(tmp_path)}, "swapped"),
        (far, {"zones": tmp_path / "city"}, "same city"),
    ]:
        with pytest.raises(InputError, match=message):
            fairfare.fit_city(frame, end="08:30", **options)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A city of polygons, as a workspace keeps it."""
    folder = tmp_path_factory.mktemp("town")
    fit(folder / "city", trips(), zones=areas_file(folder))
    return create_workspace(folder / "live", folder / "city").read_city()


def respond(folder, city, header, *rows, **options):
    (folder / "day.csv").write_text(
        "\n".join([f"{header},slot,price,accepted", *(f"{row},0,9,1" for row in rows)])
    )
    batch = read_responses([folder / "day.csv"], city, DAY, **options)
    arcs = batch.responses.arc
    return [
        (city.zones[a], city.zones[b]) for a, b in zip(city.origin[arcs], city.destination[arcs], strict=True)
    ], batch.rejects


POINTS = "pickup_lon,pickup_lat,dropoff_lon,dropoff_lat"
WEST_TO_EAST = "13.399,52.5,13.401,52.5"  # Both points are nearest to the centre of Messe.


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (POINTS, WEST_TO_EAST),
        ("Start Longitude,Start Latitude,destination_lng,destination_lat", WEST_TO_EAST),
        ("origin,dropoff_lon,dropoff_lat", "west,13.401,52.5"),
        (f"origin,destination,{POINTS}", "west,east,13.38,52.5,13.38,52.5"),
        (f"pickup,dropoff,{POINTS}", f"Main St 1,Station,{WEST_TO_EAST}"),
    ],
)
def test_responses_may_give_coordinates(tmp_path, town, header, row):
    assert respond(tmp_path, town, header, row) == ([("west", "east")], [])


def test_coordinates_may_have_headings_of_their_own(tmp_path, town):
    layout = LogLayout(dict(zip(POINTS.split(","), "abcd", strict=True)))
    assert respond(tmp_path, town, "a,b,c,d", WEST_TO_EAST, layout=layout)[0] == [("west", "east")]


def test_trips_that_leave_the_zones_are_listed_and_do_not_spoil_the_file(tmp_path, town):
    arcs, rejects = respond(tmp_path, town, POINTS, WEST_TO_EAST, "13.399,52.5,13.6,52.5", WEST_TO_EAST)
    assert arcs == [("west", "east")] and [reject.row for reject in rejects] == [3]
    assert "dropoff at longitude 13.60000, latitude 52.50000 is outside every zone" in rejects[0].reason


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["52.5,13.399,52.5,13.401"], "1 of 1 rows begin or end outside.*swapped"),
        ([WEST_TO_EAST, "0,0,13.4,52.5"], "row 3: the pickup is at longitude 0"),
        ([WEST_TO_EAST, ",52.5,13.4,52.5"], "row 3: pickup_lon is empty"),
    ],
)
def test_faulty_coordinates_are_named(tmp_path, town, rows, message):
    with pytest.raises(InputError, match=message):
        respond(tmp_path, town, POINTS, *rows)


def test_a_file_for_an_earlier_version_of_the_city_is_placed_by_the_polygons(tmp_path):
    fit(tmp_path / "city", trips(), zones=areas_file(tmp_path))
    workspace = create_workspace(tmp_path / "live", tmp_path / "city")
    (workspace.inbox / f"{DAY}.csv").write_text(f"{POINTS},slot,price,accepted\n{WEST_TO_EAST},0,9,1\n")
    InboxReader(workspace, workspace.read_city()).run(DAY)  # The file waits for its day to end.
    settings = workspace.folder / "city/city.toml"
    settings.write_text(settings.read_text().replace("slots = 2", "slots = 3"))
    city = workspace.read_city()
    reader = InboxReader(workspace, city)
    reader.run(date(2026, 3, 3))
    (arc,) = load_responses(workspace, reader.ledger.days[DAY].content).arc
    assert (city.slots, city.zones[city.origin[arc]], city.zones[city.destination[arc]]) == (
        3,
        "west",
        "east",
    )
