"""Find the zone in which each of many points lies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from . import hexagons
from .grid import Grid
from .outlines import Outlines, as_shape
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
) -> Locator | None:
    """Return a locator for `zones`, or None if nothing says where they are.

    The first of these that applies is used: the polygons, H3 cells, squares of a grid, the nearest centre.

    Args:
        zones: The zone ids.
        positions: The zones' centres as longitude and latitude, shape (zones, 2); NaN where unknown.
        outlines: The polygons that the user gave. A point in several belongs to the smallest.
        members: If zones were merged, the merged zone of each original id.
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
    return _by_nearest_centre(positions)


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


def _by_nearest_centre(positions: Floats) -> Locator:
    """Give a point to the nearest zone, unless it is further from it than that zone's nearest neighbour."""
    from scipy.spatial import KDTree

    known = np.flatnonzero(~np.isnan(positions[:, 0]))
    scale = np.array([np.cos(np.radians(positions[known, 1].mean())), 1])
    tree = KDTree(positions[known] * scale)
    reach = tree.query(tree.data, k=2)[0][:, 1]

    def search(lon: Floats, lat: Floats) -> Ints:
        distance, nearest = tree.query(np.stack([lon, lat], axis=-1) * scale)
        return np.where(distance <= reach[nearest], known[nearest], -1)

    return Locator(search)
