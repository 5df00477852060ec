"""Reading the `--zones` option of `fit`, and giving the fitted city its `zones.geojson`."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..models.city.network import City
from ..models.errors import InputError
from ..models.fitting import hexagons
from ..models.fitting.grid import Grid, are_cells
from ..models.fitting.locating import draw_zones
from ..models.fitting.outlines import Outlines, centre_of, joined, without_overlaps
from ..models.fitting.trips import RecordedDays
from ..models.fitting.zones import Zones, Zoning
from ..storage.cities import read_city, read_places
from ..storage.geojson import format_polygons, is_geojson, parse_polygons
from ..storage.locator import given_outlines, with_geojson
from ..storage.tables.text import find_zones, listed, shown

logger = logging.getLogger(__name__)


def open_zones(path: Path | None, zoning: Zoning) -> Zoning:
    """Add to `zoning` what must be known before the trips are read: polygons, or an earlier city's zones.

    Args:
        path: The `--zones` option: a table, a GeoJSON file or a city's folder.
        zoning: The other options.

    Raises:
        InputError: The zones cannot be read, or conflict with the other options.
    """
    if zoning.h3 is not None and zoning.grid_km is not None:
        raise InputError("--h3 and --grid-km both define the zones. Leave one out.")
    if path is None:
        return zoning
    if path.is_dir():
        return _like_city(path, zoning)
    if not is_geojson(path):
        return zoning
    if zoning.h3 is not None or zoning.grid_km is not None:
        raise InputError(f"The polygons in {path} define the zones. Leave out --h3 and --grid-km.")
    return _with_polygons(path, zoning, ())


def match_zones(path: Path | None, zoning: Zoning, recorded: RecordedDays) -> tuple[Zoning, RecordedDays]:
    """Complete `zoning` now that the trips are read, so that both spell the zone ids alike.

    Raises:
        InputError: The zones in `path` have nothing to do with the trips.
    """
    ids = recorded.zone_ids
    if path is None or (ids is None and (zoning.outlines or zoning.earlier)):
        return zoning, recorded
    if ids is None:
        raise InputError(
            "--zones describes zone ids, but these trips go on a grid. Leave it out, or give it polygons."
        )
    if zoning.earlier:
        known = zoning.earlier.record_ids
        found = zip(ids, find_zones(ids, known), strict=True)
        ids = [text if at < 0 else known[at] for text, at in found]
    else:
        if is_geojson(path):
            zoning = _with_polygons(path, zoning, tuple(ids))
        else:
            zoning = replace(zoning, places=read_places(path, tuple(ids)))
        known = list(zoning.places or ())
    if set(known).isdisjoint(ids):
        raise InputError(
            f"{path}: it lists none of the trips' zones, such as {shown(ids[0])}. Check its ids."
        )
    return zoning, replace(recorded, zone_ids=ids)


def with_outlines(city: City, zoning: Zoning, zones: Zones) -> City:
    """Return a fitted city with its `zones.geojson`, or unchanged if its zones have no positions."""
    outlines: Outlines
    if zoning.outlines:
        outlines, drawn_from = joined(zoning.outlines, city.zones, city.members), None
        if lacking := [zone for zone in city.zones if zone not in outlines]:
            logger.warning(f"No coordinates can be placed in the zones without a polygon: {listed(lacking)}.")
    elif city.positions is None:
        return city
    else:
        outlines, drawn_from = draw_zones(city.zones, city.positions, city.members, zones.grid)
    names = dict(zip(city.zones, city.names or (), strict=False))
    return with_geojson(city, format_polygons(outlines, names, drawn_from)) if outlines else city


def squares_in(folder: Path) -> Zones | None:
    """Return the zones of the city in `folder` with their grid, or None unless they are squares."""
    if (folder / "zones.csv").is_file():
        with suppress(InputError):  # A broken city may be replaced.
            places = read_places(folder / "zones.csv")
            ids, centres = list(places), np.array([place[1:] for place in places.values()])
            if ids and (grid := Grid.from_cells(ids, centres)):
                return Zones(ids, centres, grid=grid)
    return None


def warn_if_ids_move(folder: Path, city: City) -> None:
    """Warn if `city` is about to replace the one in `folder`, and gives its squares' ids to other places."""
    if city.positions is None or not are_cells(city.zones) or not (folder / "zones.csv").is_file():
        return
    with suppress(InputError):  # A broken city may be replaced.
        before = read_places(folder / "zones.csv")
        pairs = [
            (before[zone][1:], at)
            for zone, at in zip(city.zones, city.positions, strict=True)
            if zone in before
        ]
        if not all(np.allclose(*pair, rtol=0, atol=1e-6) for pair in pairs):
            logger.warning(
                f"The squares' ids now stand for other places than they did in {folder}, so a workspace's "
                "history would not fit them. To keep the ids, add --zones with the workspace's city folder."
            )


def _with_polygons(path: Path, zoning: Zoning, ids: tuple[str, ...]) -> Zoning:
    polygons = parse_polygons(path.read_bytes(), path, ids)
    outlines = without_overlaps(polygons.outlines) if polygons.outlines else {}
    if zoning.places is None and (covered := [zone for zone in polygons.outlines if zone not in outlines]):
        logger.warning(
            f"{path}: these zones are left out, as others cover all of their area: {listed(covered)}."
        )
    centres = {zone: centre_of(outline) for zone, outline in outlines.items()} | polygons.points
    places = {zone: (polygons.names.get(zone, ""), *centre) for zone, centre in centres.items()}
    return replace(zoning, outlines=outlines, places=places)


def _like_city(folder: Path, zoning: Zoning) -> Zoning:
    city = read_city(folder)
    positions = np.full((len(city.zones), 2), np.nan) if city.positions is None else city.positions
    earlier = Zones(list(city.zones), positions, city.names, city.members)
    outlines = given_outlines(city)
    h3 = None if outlines else hexagons.resolution_of(earlier.record_ids)
    grid = None if outlines else Grid.from_cells(city.zones, positions)
    # The command that fitted the city can be repeated as it was, with only --zones added.
    other_squares = zoning.grid_km is not None and not (
        grid.has_side(zoning.grid_km) if grid else are_cells(city.zones)
    )
    if other_squares or zoning.h3 not in (None, h3):
        raise InputError(
            f"--zones keeps the zones of {folder}, which are not those that "
            f"{'--grid-km' if other_squares else '--h3'} asks for. Leave one of the two options out."
        )
    if zoning.merged is not None and not city.members:
        raise InputError(
            f"--zones keeps the zones of {folder}, which are not merged. Leave out --merge-zones."
        )
    return replace(zoning, earlier=earlier, outlines=outlines, h3=h3, grid=grid, grid_km=None, merged=None)
