"""A city's `zones.geojson`, and finding the zones of points with it."""

import logging
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from ..models.city.network import City
from ..models.errors import InputError
from ..models.fitting.locating import Locator, make_locator
from ..models.fitting.outlines import Outlines, joined
from .geojson import parse_polygons
from .tables.text import shown

logger = logging.getLogger(__name__)

ZONES_GEOJSON = "zones.geojson"


@dataclass(frozen=True, eq=False, repr=False)
class MappedCity(City):
    """A city together with its `zones.geojson`.

    No plan depends on the file, and it can be megabytes long. It is therefore parsed only when points are
    located, and is not a field of `City`, which every plan stores.

    Attributes:
        geojson: The file's bytes.
        geojson_source: Its name in messages.
    """

    geojson: bytes = b""
    geojson_source: str = ZONES_GEOJSON


def with_geojson(city: City, content: bytes, source: object = ZONES_GEOJSON) -> City:
    """Return the city with `content` as its `zones.geojson`, which messages call `source`."""
    own = {field.name: getattr(city, field.name) for field in fields(City)}
    return MappedCity(**own, geojson=content, geojson_source=str(source))


def with_geojson_in(folder: Path, city: City) -> City:
    """Return the city with the `zones.geojson` in `folder`, or unchanged if there is none."""
    paths = sorted(path for path in folder.glob("*") if path.name.lower() == ZONES_GEOJSON and path.is_file())
    return with_geojson(city, paths[-1].read_bytes(), paths[-1]) if paths else city


def given_outlines(city: City) -> Outlines:
    """Return the polygons that define the city's zones, by zone id. Those that `fit` drew do not count.

    Raises:
        InputError: `zones.geojson` is invalid.
    """
    if not isinstance(city, MappedCity):
        return {}
    ids = tuple(dict.fromkeys([*city.zones, *(city.members or ())]))
    polygons = parse_polygons(city.geojson, city.geojson_source, ids)
    if polygons.drawn or not polygons.outlines:
        return {}
    if polygons.outlines.keys().isdisjoint(ids):
        logger.warning(
            f"{city.geojson_source} is not used, because it has none of the zones, such as {shown(ids[0])}. "
            'Give each feature the property "zone", spelled as in travel.csv.'
        )
        return {}
    return polygons.outlines


def pictured_outlines(city: City) -> Outlines:
    """Return the polygons to draw the city's zones with, by zone id. An invalid file gives none.

    The file may be newer than the city of a stored plan. So a polygon is left out if its zone's position is
    outside its bounding box.
    """
    if not isinstance(city, MappedCity):
        return {}
    try:
        ids = tuple(dict.fromkeys([*city.zones, *(city.members or ())]))
        found = joined(
            parse_polygons(city.geojson, city.geojson_source, ids).outlines, city.zones, city.members
        )
    except InputError as error:
        logger.warning(f"The zones are drawn without their polygons. {error}")
        return {}
    kept = dict(found)
    for zone, position in zip(city.zones, () if city.positions is None else city.positions, strict=False):
        if zone in found:
            corners = np.vstack([rings[0] for rings in found[zone]])
            if (position < corners.min(axis=0)).any() or (position > corners.max(axis=0)).any():
                del kept[zone]
    return kept


def has_given_outlines(city: City) -> bool:
    """Return whether valid polygons define the city's zones."""
    with suppress(InputError):
        return bool(given_outlines(city))
    return False


def locator_of(city: City, source: object = "The city", *, gaps: bool = False) -> Locator:
    """Return a function from arrays of longitude and latitude to indices into `city.zones`.

    The function gives -1 for a point that is outside every zone, or is NaN. `gaps` is as for `NearestCentre`.

    Raises:
        InputError: `zones.geojson` is invalid, or nothing says where the zones are. The latter message starts
            with `source`.
    """
    if locator := make_locator(city.zones, city.positions, given_outlines(city), city.members, gaps=gaps):
        return locator
    raise InputError(
        f"{source}: coordinates cannot be placed, because the zones have no positions. Add zones.geojson to "
        "the city, or lon and lat to zones.csv; or give zone ids in place of coordinates."
    )


def read_locator(folder: Path, city: City) -> Locator:
    """Like `locator_of`, with the `zones.geojson` in `folder`, for a city that may come from a snapshot."""
    return locator_of(with_geojson_in(folder, city), folder)
