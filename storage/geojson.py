"""Reading and writing the polygons of zones as GeoJSON."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models.errors import InputError
from ..models.fitting.outlines import Outline
from .tables.text import find_zones, shown

# A feature with this property was drawn by fairfare from the zones' ids or centres. It is for maps, and
# points are located by the rule that it was drawn from.
DRAWN_FROM = "drawn_from"
# Properties in order of preference, in lower case. In New York's own file, `zone` is the name.
_ID_PROPERTIES = ("locationid", "location_id", "zone", "zone_id", "id", "name")
_NAME_PROPERTIES = ("name", "zone")


@dataclass(frozen=True)
class ZonePolygons:
    """The polygons that a user gave, and the names that came with them, both by zone id."""

    outlines: dict[str, Outline]
    names: dict[str, str]


def parse_polygons(content: bytes, source: object, zones: tuple[str, ...] = ()) -> ZonePolygons:
    """Read a GeoJSON FeatureCollection of zones. Features that share an id are parts of one zone.

    Args:
        content: The bytes of the file.
        source: The file's name, for messages.
        zones: Known zone ids, whose spelling is used where the file has the same number, as `7` for `007`.

    Raises:
        InputError: The file is not such a collection. The message names the first faulty feature.
    """
    features = _features(content, source)
    properties = [_properties(feature) for feature in features]
    key = next((key for key in _ID_PROPERTIES if any(key in given for given in properties)), "zone")
    ids = [given.get(key, "") for given in properties]
    found, listed = find_zones(ids, zones), set(ids)
    ids = [text if at < 0 or zones[at] in listed else zones[at] for text, at in zip(ids, found, strict=True)]
    polygons = ZonePolygons({}, {})
    for number, (feature, given, zone) in enumerate(zip(features, properties, ids, strict=True), 1):
        if not zone:
            raise InputError(f'{source}, feature {number}: it has no id. Give it the property "{key}".')
        if DRAWN_FROM in given or feature.get("geometry") is None:
            continue
        try:
            outline = _outline(feature["geometry"])
        except InputError as error:
            raise InputError(f"{source}, feature {number} (zone {shown(zone)}): {error}") from None
        polygons.outlines.setdefault(zone, []).extend(outline)
        if names := [given[name] for name in _NAME_PROPERTIES if name in given and name != key]:
            polygons.names.setdefault(zone, names[0])
    return polygons


def _features(content: bytes, source: object) -> list[dict[str, Any]]:
    try:
        document = json.loads(content)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}: it is not valid JSON ({error.msg}). Export it again as GeoJSON."
        ) from None
    except (ValueError, RecursionError):
        raise InputError(f"{source}: it is not JSON in UTF-8. Export it again as GeoJSON.") from None
    features = document.get("features") if isinstance(document, dict) else None
    if not (isinstance(features, list) and features and all(isinstance(one, dict) for one in features)):
        raise InputError(
            f"{source}: it holds no features. Give a GeoJSON FeatureCollection with a polygon for each zone."
        )
    return features


def _properties(feature: Mapping[str, Any]) -> dict[str, str]:
    """Return a feature's id and its properties that are text or numbers, as text under lower-case names."""
    given = feature.get("properties")
    values = {"id": feature.get("id")} | (given if isinstance(given, dict) else {})
    return {
        name.lower(): text
        for name, value in values.items()
        if isinstance(value, str | int | float)
        and (text := str(int(value) if isinstance(value, float) and value.is_integer() else value).strip())
    }


def _outline(geometry: Any) -> Outline:
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind not in ("Polygon", "MultiPolygon"):
        raise InputError(f"its geometry is {shown(str(kind))}. Give a Polygon or a MultiPolygon.")
    try:
        parts = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
        outline = [[np.array(ring, float)[:, [0, 1]] for ring in rings] for rings in parts]
    except (KeyError, TypeError, ValueError, IndexError, OverflowError):
        outline = []
    rings = [ring for rings in outline for ring in rings]
    if not (outline and all(outline)) or any(ring.ndim != 2 or len(ring) < 3 for ring in rings):
        raise InputError("its coordinates are not rings of three or more [longitude, latitude] pairs.")
    corners = np.concatenate(rings)
    if not (np.abs(corners) <= (180, 90)).all():
        raise InputError(
            "its coordinates are not longitude and latitude in degrees. "
            "Export the file in WGS 84 (EPSG:4326), with longitude first."
        )
    if not np.ptp(corners, axis=0).all():
        raise InputError("its polygon has no area. Correct it, or remove the feature.")
    return outline
