"""The outlines on the maps: the zones' own polygons, or cells around their centres."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...models.arrays import Floats, Ints
from ...models.fitting.grid import KM_PER_DEGREE
from ...models.fitting.outlines import Outline, as_outline, as_shape

_NEIGHBOURS = 12  # the number of neighbours that can clip an outline; a Voronoi cell has six on average
_SQUARE = np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]) / 2
_ANGLES = np.linspace(0, -2 * np.pi, 20, endpoint=False)  # clockwise, as Plotly wants outlines
_ROUND = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_SMALLEST = 1 / 150  # of the map's extent, so that a far-off zone cannot make the rest vanish
_FINEST_DETAIL = 1 / 1000  # of the map's extent, which is under a pixel. A coastline has far more corners.


def in_km(positions: Floats) -> Floats:
    """Project (longitude, latitude) `positions`, shape (zones, 2), to km east and north of the first."""
    east = (positions[:, 0] - positions[0, 0] + 180) % 360 - 180
    squeeze = np.cos(np.radians(np.median(positions[:, 1])))
    return KM_PER_DEGREE * np.column_stack([east * squeeze, positions[:, 1] - positions[0, 1]])


def polygons(shapes: Mapping[int, Outline]) -> tuple[dict[str, Any], Floats]:
    """Project and simplify the polygons of some zones, which are given by the zones' indices.

    Returns:
        A feature collection like that of `outlines`, and its width and height in km.
    """
    import shapely

    found = np.array([as_shape(outline) for outline in shapes.values()])
    km = in_km(shapely.get_coordinates(found))
    span = np.ptp(km, axis=0)
    scaled = shapely.set_coordinates(found, (km - km.min(axis=0) - span / 2) / span.max())
    features = []
    for zone, shape in zip(shapes, shapely.simplify(scaled, _FINEST_DETAIL), strict=True):
        # Plotly wants outer rings clockwise, unlike GeoJSON.
        parts = [[ring[::-1].round(6).tolist() for ring in part] for part in as_outline(shape)]
        features.append(
            {"type": "Feature", "id": zone, "geometry": {"type": "MultiPolygon", "coordinates": parts}}
        )
    return {"type": "FeatureCollection", "features": features}, span


def outlines(zones: Ints, centres: Floats) -> dict[str, Any]:
    """Draw each zone as its Voronoi cell, limited to the typical distance between neighbouring centres.

    Centres that lie on a grid get the grid's squares.

    Args:
        zones: The zone indices, which become the features' ids, shape (n,).
        centres: At least two distinct points in a plane, shape (n, 2).

    Returns:
        A GeoJSON feature collection. It is scaled to about one degree on the equator, where map projections
        do not distort it.
    """
    centres = (centres - centres.mean(axis=0)) / np.ptp(centres, axis=0).max()
    distance, nearest = KDTree(centres).query(centres, min(len(centres), _NEIGHBOURS + 1))
    spacing = np.median(distance[:, 1])
    aligned = np.abs(centres[nearest[:, 1]] - centres).min(axis=1) < 0.02 * spacing
    shape = max(spacing, _SMALLEST) * (1.02 * _SQUARE if aligned.mean() > 0.8 else _ROUND)
    features = []
    for zone, centre, neighbours in zip(zones.tolist(), centres, nearest, strict=True):
        corners = shape
        for toward in centres[neighbours[1:]] - centre:
            corners = _clipped(corners, toward)
        ring = (np.vstack([corners, corners[:1]]) + centre).round(5).tolist()
        features.append(
            {"type": "Feature", "id": zone, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        )
    return {"type": "FeatureCollection", "features": features}


def _clipped(corners: Floats, toward: Floats) -> Floats:
    """Clip a convex polygon to the half-plane that is nearer to the origin than to the point `toward`."""
    beyond = corners @ toward - toward @ toward / 2
    if (beyond <= 0).all():
        return corners
    kept = []
    for here in range(len(corners)):
        there = (here + 1) % len(corners)
        if beyond[here] <= 0:
            kept.append(corners[here])
        if beyond[here] * beyond[there] < 0:
            share = beyond[here] / (beyond[here] - beyond[there])
            kept.append(corners[here] + share * (corners[there] - corners[here]))
    return np.array(kept)
