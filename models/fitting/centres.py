"""Zones that are known only by their centres."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Floats, Ints
from .grid import KM_PER_DEGREE
from .outlines import Outline, as_outline

_LONE_REACH_KM = 60  # A city's only zone has no neighbour. `fit` takes points this near to be in one city.
_SEGMENTS = 16  # for a quarter of a circle, which is then drawn to within 0.12% of its radius
_DIGITS = 6  # Six decimals of a degree are about 10 cm.


class NearestCentre:
    """A point belongs to the nearest centre, if it is within that centre's reach.

    A centre reaches as far as the next centre, and at least the median of those distances. Without that
    minimum, two close centres leave a gap around them. With New York's taxi zones, 12.6% of pickups would lie
    in no zone, and with it 0.2% do.

    Args:
        positions: Longitude and latitude, shape (zones, 2); NaN where unknown. At least one is known. Of
            zones that share a centre, the first gets the points.
        gaps: Whether to leave out the minimum, as `orders` and recorded days are documented to do.
    """

    def __init__(self, positions: Floats, *, gaps: bool = False) -> None:
        self._known = np.flatnonzero(~np.isnan(positions[:, 0]))
        self._scale = np.array([np.cos(np.radians(positions[self._known, 1].mean())), 1])
        if not gaps:
            self._known = self._known[
                np.sort(np.unique(positions[self._known], axis=0, return_index=True)[1])
            ]
        self._tree = KDTree(positions[self._known] * self._scale)
        reach = self._tree.query(self._tree.data, k=2)[0][:, 1]
        reach[np.isinf(reach)] = _LONE_REACH_KM / KM_PER_DEGREE
        self._reach = reach if gaps else np.maximum(reach, np.median(reach))

    def find(self, lon: Floats, lat: Floats) -> Ints:
        """Return the zone index of each finite point, or -1."""
        distance, nearest = self._tree.query(np.stack([lon, lat], axis=-1) * self._scale)
        return np.where(distance <= self._reach[nearest], self._known[nearest], -1)

    def outlines(self, zones: Sequence[str]) -> dict[str, Outline]:
        """Draw the area that `find` gives to each zone: its Voronoi cell, cut to a circle."""
        import shapely

        centres = self._tree.data
        areas = shapely.buffer(shapely.points(centres), self._reach, quad_segs=_SEGMENTS)
        if len(centres) > 1:
            frame = shapely.box(*shapely.total_bounds(areas))
            cells = shapely.voronoi_polygons(shapely.MultiPoint(centres), extend_to=frame, ordered=True)
            areas = shapely.intersection(areas, shapely.make_valid(shapely.get_parts(cells)))
        areas = shapely.transform(areas, lambda points: (points / self._scale).clip((-180, -90), (180, 90)))
        areas = shapely.set_precision(shapely.make_valid(areas), 10.0**-_DIGITS)
        drawn = zip(self._known.tolist(), areas, strict=True)
        return {zones[zone]: as_outline(area) for zone, area in drawn if area.area}
