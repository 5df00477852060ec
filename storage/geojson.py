"""Reading and writing the polygons of zones as GeoJSON."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..models.arrays import Floats
from ..models.errors import InputError
from ..models.fitting.outlines import Outline, Outlines
from .tables.arrow import EXACT_INTEGERS, from_texts
from .tables.lost_digits import rounded_ids
from .tables.source import other_map
from .tables.text import find_zones, listed, shown, tidy

# A feature with this property was drawn by `fit` from the zones' ids or centres.
_DRAWN_FROM = "drawn_from"
# Properties in order of preference, in lower case. In New York's own file, `zone` is the name.
_ID_PROPERTIES = ("locationid", "location_id", "zone", "zone_id", "id", "name")
_NAME_PROPERTIES = ("name", "zone")
_OTHER_MAPS = {".shp": "a shapefile", ".gpkg": "a GeoPackage", ".kml": "a KML file", ".kmz": "a KML file"}
_SNIFFED_BYTES = 4096  # enough to reach the first feature, past a name and a coordinate system


@dataclass(frozen=True)
class ZonePolygons:
    """The contents of a GeoJSON file.

    Attributes:
        outlines: The polygons, by zone id.
        points: The longitude and latitude of the zones that are given as a point, by id.
        names: The names of the zones that have one, by id.
        drawn: Whether `fit` drew all of the polygons. They then only picture the rule that defines the zones.
    """

    outlines: dict[str, Outline]
    points: dict[str, tuple[float, float]]
    names: dict[str, str]
    drawn: bool


def is_geojson(path: Path) -> bool:
    """Return whether a file is meant as GeoJSON and not as a table, by its name or its first bytes.

    Raises:
        InputError: The file's name shows a map in another format.
    """
    if kind := _OTHER_MAPS.get(path.suffix.lower()):
        raise other_map(path, kind)
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES).replace(b"\0", b"")  # This also reads UTF-16.
    found = re.match(rb'(?s)\W*\{.*("features"\s*:\s*\[|"type"\s*:\s*"Feature)', start)
    return path.suffix.lower() == ".geojson" or bool(found)


def parse_polygons(content: bytes, source: object, zones: tuple[str, ...] = ()) -> ZonePolygons:
    """Read a GeoJSON FeatureCollection of zones. Features that share an id are parts of one zone.

    Args:
        content: The bytes of the file.
        source: The file's name, for messages.
        zones: Known zone ids. They decide between several properties that could be the id, and their spelling
            is used where the file has the same number, as `7` for `007`.

    Raises:
        InputError: The file is not such a collection. The message names the first faulty feature.
    """
    features = _features(content, source)
    properties = [_properties(feature) for feature in features]
    key = _id_property(properties, source, zones)
    ids = [given.get(key, "") for given in properties]
    if (rounded := rounded_ids(from_texts(ids)) & ~np.isin(ids, zones)).any():
        first = int(rounded.argmax())
        raise InputError(
            f"{source}, feature {first + 1}: its id {shown(ids[first])} has lost digits. "
            "Export the file again, with the ids as text."
        )
    found, spelled = find_zones(ids, zones), set(ids)
    ids = [text if at < 0 or zones[at] in spelled else zones[at] for text, at in zip(ids, found, strict=True)]
    polygons = ZonePolygons({}, {}, {}, all(_DRAWN_FROM in given for given in properties))
    for number, (feature, given, zone) in enumerate(zip(features, properties, ids, strict=True), 1):
        if feature.get("geometry") is None:
            continue
        if not zone:
            raise InputError(f'{source}, feature {number}: it has no id. Give it the property "{key}".')
        try:
            if _kind(feature["geometry"]) == "Point":
                polygons.points[zone] = _point(feature["geometry"])
            else:
                polygons.outlines.setdefault(zone, []).extend(_outline(feature["geometry"]))
        except InputError as error:
            raise InputError(f"{source}, feature {number} (zone {shown(zone)}): {error}") from None
        if names := [given[name] for name in _NAME_PROPERTIES if name in given and name != key]:
            polygons.names.setdefault(zone, names[0])
    if not polygons.outlines and not polygons.points:
        raise InputError(f"{source}: no feature has a geometry. Export it again with its polygons.")
    return polygons


def format_polygons(outlines: Outlines, names: Mapping[str, str], drawn_from: str | None) -> bytes:
    """Return a GeoJSON FeatureCollection with one line for each zone.

    Args:
        outlines: The polygons, by zone id.
        names: The names of some zones, by id.
        drawn_from: The rule that the polygons picture, or None if they define the zones themselves.
    """
    lines = []
    for zone, outline in outlines.items():
        parts = [[_closed(ring) for ring in rings] for rings in outline]
        kind, coordinates = ("Polygon", parts[0]) if len(parts) == 1 else ("MultiPolygon", parts)
        properties = {"zone": zone, "name": names.get(zone), _DRAWN_FROM: drawn_from}
        feature = {
            "type": "Feature",
            "properties": {name: value for name, value in properties.items() if value},
            "geometry": {"type": kind, "coordinates": coordinates},
        }
        lines.append(json.dumps(feature, ensure_ascii=False, separators=(",", ":")))
    return ('{"type":"FeatureCollection","features":[\n' + ",\n".join(lines) + "\n]}\n").encode()


def _closed(ring: Floats) -> list[list[float]]:
    points = ring.tolist()
    return points if points[0] == points[-1] else [*points, points[0]]


def _id_property(properties: list[dict[str, str]], source: object, zones: tuple[str, ...]) -> str:
    """Return the property that names most of the known zones, or else the most preferred one."""
    present = dict.fromkeys(name for given in properties for name in given)
    if not (keys := [key for key in _ID_PROPERTIES if key in present]):
        have = f"only the properties {listed(present)}" if present else "no properties"
        raise InputError(f'{source}: its features have {have}. Put each one\'s id in the property "zone".')
    return max(
        keys, key=lambda key: len(set(find_zones([one.get(key, "") for one in properties], zones)) - {-1})
    )


def _features(content: bytes, source: object) -> list[dict[str, Any]]:
    try:
        document = json.loads(content)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}: it is not valid JSON ({error.msg}). Export it again as GeoJSON."
        ) from None
    except (ValueError, RecursionError):
        raise InputError(f"{source}: it is not JSON in UTF-8. Export it again as GeoJSON.") from None
    features = None
    if isinstance(document, dict):
        features = [document] if document.get("type") == "Feature" else document.get("features")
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
        if isinstance(value, str | int | float) and (text := _as_text(value))
    }


def _as_text(value: str | float) -> str:
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < EXACT_INTEGERS
    return tidy(str(int(value) if is_whole else value))


def _kind(geometry: Any) -> object:
    return geometry.get("type") if isinstance(geometry, dict) else None


def _point(geometry: Mapping[str, Any]) -> tuple[float, float]:
    try:
        lon, lat = map(float, geometry["coordinates"][:2])
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError("its coordinates are not a [longitude, latitude] pair.") from None
    _check_degrees(np.array([lon, lat]))
    return lon, lat


def _check_degrees(points: Floats) -> None:
    if not (np.abs(points) <= (180, 90)).all():
        raise InputError(
            "its coordinates are not longitude and latitude in degrees. "
            "Export the file in WGS 84 (EPSG:4326), with longitude first."
        )


def _outline(geometry: Any) -> Outline:
    kind = _kind(geometry)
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
    _check_degrees(corners)
    if np.linalg.matrix_rank(corners - corners[0]) < 2:
        raise InputError("its polygon has no area. Correct it, or remove the feature.")
    return outline
