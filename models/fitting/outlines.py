"""The polygons of zones, as plain arrays. Shapely is imported only to compute with them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats

Polygon = list[Floats]  # the outer ring and then any holes, each of shape (corners, 2): lon and lat
Outline = list[Polygon]  # the parts of one zone, such as its islands
Outlines = Mapping[str, Outline]  # by zone id

_DIGITS = 7  # Seven decimals of a degree are about 1 cm.


def as_shape(outline: Outline) -> Any:
    """Return an outline as a valid Shapely geometry. Parts that overlap or cross themselves are repaired."""
    import shapely

    shape = shapely.MultiPolygon([(rings[0], rings[1:]) for rings in outline])
    return shape if shape.is_valid else shapely.make_valid(shape, method="structure", keep_collapsed=False)


def as_outline(shape: Any) -> Outline:
    """Return the polygons in a Shapely geometry, with outer rings anticlockwise, as GeoJSON requires."""
    import shapely

    return [
        [shapely.get_coordinates(ring) for ring in shapely.get_rings(part)]
        for part in shapely.get_parts(shapely.orient_polygons(shape))
        if part.area
    ]


def centre_of(outline: Outline) -> tuple[float, float]:
    """Return the longitude and latitude of the centroid or, if that lies outside, of a point inside."""
    shape = as_shape(outline)
    point = shape.centroid if shape.contains(shape.centroid) else shape.representative_point()
    return round(point.x, _DIGITS), round(point.y, _DIGITS)


def without_overlaps(outlines: Outlines) -> dict[str, Outline]:
    """Leave each area that several zones cover to the smallest of them, or to the last of equal ones.

    A zone with nothing left is omitted. Zones can then be dropped or joined without moving any border.
    """
    import shapely

    ids, shapes = list(outlines), np.array([as_shape(outline) for outline in outlines.values()])
    rank = np.argsort(np.argsort(-shapely.area(shapes), kind="stable"))
    larger, smaller = shapely.STRtree(shapes).query(shapes, "intersects")
    pairs = rank[larger] < rank[smaller]
    rest = shapes.copy()
    for large, small in sorted(zip(larger[pairs], smaller[pairs], strict=True)):
        if not shapes[large].touches(shapes[small]):
            rest[large] = rest[large].difference(shapes[small])
    return {zone: as_outline(shape) for zone, shape in zip(ids, rest, strict=True) if shape.area}


def joined(outlines: Outlines, zones: Sequence[str], members: Mapping[str, str] | None) -> dict[str, Outline]:
    """Return the outline of each of `zones` that has one. A merged zone gets the union of its `members`."""
    import shapely

    parts = defaultdict(list)
    for member, outline in outlines.items():
        parts[(members or {}).get(member, member)].append(outline)
    return {
        zone: own[0] if len(own) == 1 else as_outline(shapely.union_all([as_shape(one) for one in own]))
        for zone in zones
        if (own := parts[zone])
    }
