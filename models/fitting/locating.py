"""Find the zone in which each of many points lies, and draw the zones by the same rules."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from . import hexagons
from .centres import NearestCentre
from .grid import Grid
from .outlines import Outlines, as_shape, joined
from .raster import Search, search_by_raster

_MANY_POINTS = 100_000  # With fewer points, building a raster takes longer than it saves.


@dataclass(frozen=True)
class Locator:
    """A function from points to the zones of one city.

    Attributes:
        search: The exact search.
        borders: A function that returns the zones' borders, if a raster makes the search faster.
    """

    search: Search
    borders: Callable[[], Sequence[Floats]] | None = None

    def __call__(self, lon: Floats, lat: Floats) -> Ints:
        """Return the zone index of each point, or -1 for a point that is in no zone, NaN or out of range.

        Args:
            lon, lat: The points in degrees, of any one shape, which is also that of the result.
        """
        lon, lat = np.asarray(lon, float), np.asarray(lat, float)
        valid = (np.abs(lon) <= 180) & (np.abs(lat) <= 90)
        zone, lon, lat = np.full(lon.shape, -1), lon[valid], lat[valid]
        if self.borders and len(lon) >= _MANY_POINTS:
            zone[valid] = search_by_raster(lon, lat, self.borders(), self.search)
        elif len(lon):
            zone[valid] = self.search(lon, lat)
        return zone


def make_locator(
    zones: Sequence[str],
    positions: Floats | None,
    outlines: Outlines | None = None,
    members: Mapping[str, str] | None = None,
    *,
    gaps: bool = False,
) -> Locator | None:
    """Return a locator for `zones`, or None if nothing says where they are.

    The first of these that applies is used: the polygons, H3 cells, squares of a grid, the nearest centre.

    Args:
        zones: The zone ids.
        positions: The zones' centres as longitude and latitude, shape (zones, 2); NaN where unknown.
        outlines: The polygons that the user gave. A point in several belongs to the smallest.
        members: If zones were merged, the merged zone of each original id.
        gaps: As for `NearestCentre`.
    """
    index = {zone: place for place, zone in enumerate(zones)}
    index |= {member: index[zone] for member, zone in (members or {}).items() if member not in index}
    if outlines := {zone: outline for zone, outline in (outlines or {}).items() if zone in index}:
        return _in_polygons(outlines, index)
    if (resolution := hexagons.resolution_of(list(index))) is not None:
        return _in_hexagons(resolution, index)
    if positions is None or np.isnan(positions).all():
        return None
    if grid := Grid.from_cells(zones, positions):
        return Locator(lambda lon, lat: grid.find(lon, lat, zones))
    return Locator(NearestCentre(positions, gaps=gaps).find)


def draw_zones(
    zones: Sequence[str], positions: Floats, members: Mapping[str, str] | None, grid: Grid | None
) -> tuple[Outlines, str | None]:
    """Draw zones for which the user gave no polygons.

    Args:
        zones, positions, members: As for `make_locator`.
        grid: The grid, if the zones are known to be its squares.

    Returns:
        The outlines, and the rule by which `make_locator` finds the same zones without them: "h3", "grid" or
        "centres". It is None for squares in a single row or column, whose size their centres do not show.
    """
    cells = list(dict.fromkeys([*zones, *(members or ())]))
    if hexagons.resolution_of(cells) is not None:
        return joined({cell: [[hexagons.corners(cell)]] for cell in cells}, zones, members), "h3"
    recovered = Grid.from_cells(zones, positions)
    if grid := recovered or grid:
        return {cell: [[grid.corners(cell)]] for cell in zones}, "grid" if recovered else None
    return NearestCentre(positions).outlines(zones), "centres"


def occupied_hexagons(lon: Floats, lat: Floats, resolution: int) -> tuple[list[str], Ints]:
    """Return what `hexagons.cells_at` does, several times faster for millions of points.

    A sample reveals the busy cells, and a raster then finds most points in them.
    """
    step = lon.size // _MANY_POINTS + 1
    if step <= 2:  # The sample would be half of the points or more.
        return hexagons.cells_at(lon, lat, resolution)
    busy, _ = hexagons.cells_at(lon.ravel()[::step], lat.ravel()[::step], resolution)
    cell = _in_hexagons(resolution, {name: place for place, name in enumerate(busy)})(lon, lat)
    missed = cell < 0
    quiet, place = hexagons.cells_at(lon[missed], lat[missed], resolution)
    cell[missed] = len(busy) + place
    names, order = np.unique([*busy, *quiet], return_inverse=True)
    return names.tolist(), order[cell]


def _in_hexagons(resolution: int, index: Mapping[str, int]) -> Locator:
    def search(lon: Floats, lat: Floats) -> Ints:
        cells, cell = hexagons.cells_at(lon, lat, resolution)
        return np.array([index.get(name, -1) for name in cells], int)[cell]

    borders = [hexagons.corners(cell) for cell in index]
    # A raster is flat, so it cannot hold a cell that crosses the 180th meridian.
    return Locator(search, (lambda: borders) if np.abs(np.concatenate(borders)).max() < 180 else None)


def _in_polygons(outlines: Outlines, index: Mapping[str, int]) -> Locator:
    import shapely

    shapes = np.array([as_shape(outline) for outline in outlines.values()])
    order = np.argsort(-shapely.area(shapes), kind="stable")
    shapes, zones = shapes[order], np.array([index[zone] for zone in outlines])[order]
    shapely.prepare(shapes)

    def search(lon: Floats, lat: Floats) -> Ints:
        # Sorting finds the points in each bounding box without making a Shapely object for each point.
        found, by_lon = np.full(len(lon), -1), np.argsort(lon)
        lon, lat = lon[by_lon], lat[by_lon]
        for shape, zone, (west, south, east, north) in zip(
            shapes, zones, shapely.bounds(shapes), strict=True
        ):
            first, last = np.searchsorted(lon, west), np.searchsorted(lon, east, "right")
            boxed = first + np.flatnonzero((lat[first:last] >= south) & (lat[first:last] <= north))
            found[by_lon[boxed[shapely.intersects_xy(shape, lon[boxed], lat[boxed])]]] = zone
        return found

    return Locator(search, lambda: [ring for parts in outlines.values() for rings in parts for ring in rings])
