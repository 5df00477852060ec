"""The polygons of zones, as plain arrays. Shapely is imported only to compute with them."""

from collections.abc import Mapping
from typing import Any

from ..arrays import Floats

Polygon = list[Floats]  # the outer ring and then any holes, each of shape (corners, 2): lon and lat
Outline = list[Polygon]  # the parts of one zone, such as its islands
Outlines = Mapping[str, Outline]  # by zone id


def as_shape(outline: Outline) -> Any:
    """Return an outline as a valid Shapely geometry. Parts that overlap or cross themselves are repaired."""
    import shapely

    shape = shapely.MultiPolygon([(rings[0], rings[1:]) for rings in outline])
    return shape if shape.is_valid else shapely.make_valid(shape, method="structure", keep_collapsed=False)
