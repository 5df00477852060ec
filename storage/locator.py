"""Finding the zones of points in a city that is stored in a folder."""

from pathlib import Path

from ..models.city.network import City
from ..models.errors import InputError
from ..models.fitting.locating import Locator, make_locator
from .geojson import parse_polygons


def read_locator(folder: Path, city: City) -> Locator:
    """Return a function from arrays of longitude and latitude to indices into `city.zones`.

    The function gives -1 for a point that is outside every zone, or is NaN.

    Args:
        folder: The city's folder, which may hold `zones.geojson`.
        city: The city whose zones are wanted: the one in `folder`, or an earlier version of it.

    Raises:
        InputError: Nothing says where the zones are, or `zones.geojson` is invalid.
    """
    path = folder / "zones.geojson"
    outlines = parse_polygons(path.read_bytes(), path, city.zones).outlines if path.exists() else None
    if locator := make_locator(city.zones, city.positions, outlines, city.members):
        return locator
    raise InputError(
        f"{folder}: the zones have no positions, so coordinates cannot be placed in them. "
        "Add zones.geojson, or lon and lat to zones.csv; or give zone ids in place of coordinates."
    )
