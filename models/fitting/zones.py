"""Define a city's zones, and assign the pickup and drop-off of every trip to them."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, sums
from ..city.size_limits import check_size
from ..errors import InputError
from . import hexagons
from .grid import Grid, straight_km
from .locating import make_locator, occupied_hexagons
from .outlines import Outlines
from .travel import fit_distances
from .trips import LeftOut, RecordedDays, Trips

logger = logging.getLogger(__name__)

Places = Mapping[str, tuple[str, float, float]]  # a zone id's name, lon and lat

_GRID_KM = 2.0  # smaller squares place riders better, and leave each arc fewer of them
_NEAR_KM = 60  # A point within this distance of the trips' median position is never an outlier.
# The quietest squares are dropped, up to this share of all pickups and drop-offs, since each adds many arcs.
_RARE_SHARE = 0.002


@dataclass(frozen=True, eq=False)
class Zones:
    """The zones of a city that is being fitted."""

    ids: list[str]
    positions: Floats  # zones x (lon, lat); NaN where unknown
    names: tuple[str, ...] | None = None
    members: Mapping[str, str] | None = None  # after merging, the merged zone of each original id
    grid: Grid | None = None  # the grid, if the zones are its squares

    @property
    def record_ids(self) -> list[str]:
        """The ids that trip records may use: the zones' own, and those of their members."""
        return list(dict.fromkeys([*self.ids, *(self.members or ())]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Zoning:
    """How to divide a city into zones.

    Attributes:
        grid_km: The side of a square, or None for the default.
        h3: The resolution of H3 cells, if the zones are such cells.
        busiest: The number of busiest zones to keep. By default, only the quietest cells are dropped.
        merged: The number of zones to merge the zones into.
        places: Names and positions for the zone ids.
        outlines: Polygons for the zone ids.
        earlier: The zones of an earlier fit, which are all kept as they are.
        grid: The grid of that fit.
        replaced: The squares of the city that this fit replaces. If the new zones are squares of their size
            and in their area, they lie on the same grid, so that a place keeps its id.
    """

    grid_km: float | None = None
    h3: int | None = None
    busiest: int | None = None
    merged: int | None = None
    places: Places | None = None
    outlines: Outlines | None = None
    earlier: Zones | None = None
    grid: Grid | None = None
    replaced: Zones | None = None

    @property
    def prefers_coordinates(self) -> bool:
        """Whether records that have both zone ids and coordinates are placed by their coordinates."""
        return bool(self.grid_km or self.h3 or self.grid or self.outlines)


def assign_zones(recorded: RecordedDays, zoning: Zoning, left_out: LeftOut) -> tuple[Trips, Zones]:
    """Define zones from the records' zone ids or, if there are none, from polygons or cells.

    Args:
        recorded: The trip records.
        zoning: The user's choices.
        left_out: The count of dropped rows by reason, which is updated in place.

    Returns:
        The trips that begin and end in the zones, with their zone indices, and the zones.

    Raises:
        InputError: The choices do not suit the records, or there are too many zones to merge.
    """
    trips, earlier, count = recorded.trips, zoning.earlier, zoning.busiest
    if recorded.zone_ids is not None:
        if zoning.h3 is not None and not earlier:
            raise InputError(
                "--h3 needs coordinates, but the trips have only zone ids. Leave it out, or name the columns "
                "with --column pickup_lon=NAME, and likewise pickup_lat, dropoff_lon and dropoff_lat."
            )
        if zoning.grid_km is not None:
            logger.warning("The trips have zone ids and no coordinates, so --grid-km has no effect.")
        zones = _zones_from_ids(trips, recorded.zone_ids)
    elif zoning.outlines or (earlier and not zoning.h3 and not zoning.grid):
        trips, zones = _given_zones(trips, zoning, left_out)
    else:
        if zoning.merged is not None:
            raise InputError(
                "--merge-zones joins zone ids or polygons, but these trips go on a grid. "
                "Use --grid-km or --h3 to choose the size of its cells."
            )
        trips, zones = _cell_zones(trips, zoning, left_out)
        count = count or _count_busy_zones(trips)
    always = set(earlier.record_ids) if earlier else ()
    trips, zones = _keep_busiest(trips, zones, count or len(zones.ids), always, left_out)
    if not len(trips):
        return trips, zones
    if earlier:
        return _added_to(earlier, trips, zones)
    zones = _with_places(zones, zoning.places) if zoning.places else zones
    return merge_zones(trips, zones, zoning.merged) if zoning.merged else (trips, zones)


def in_order(trips: Trips, zones: Zones, key: Callable[[str], Any]) -> tuple[Trips, Zones]:
    """Sort the zones by `key(id)`, and return the reindexed trips and the zones."""
    order = sorted(range(len(zones.ids)), key=lambda zone: key(zones.ids[zone]))
    if order == sorted(order):
        return trips, zones
    names = zones.names and tuple(zones.names[zone] for zone in order)
    zones = replace(
        zones, ids=[zones.ids[zone] for zone in order], positions=zones.positions[order], names=names
    )
    return replace(trips, zone=np.argsort(order)[trips.zone]), zones


def _added_to(earlier: Zones, trips: Trips, zones: Zones) -> tuple[Trips, Zones]:
    """Return the reindexed trips and the `earlier` zones, followed by those of `zones` that are new."""
    known = set(earlier.record_ids)
    new = [place for place, zone in enumerate(zones.ids) if zone not in known]
    added = [zones.ids[place] for place in new]
    index = {zone: place for place, zone in enumerate([*earlier.ids, *added])}
    merged = {**(earlier.members or {}), **{zone: zone for zone in index}}
    place = np.array([index[merged[zone]] for zone in zones.ids])
    return replace(trips, zone=place[trips.zone]), Zones(
        list(index),
        np.concatenate([earlier.positions, zones.positions[new]]),
        earlier.names and (*earlier.names, *added),
        earlier.members and merged,
        zones.grid,
    )


def _with_places(zones: Zones, places: Places) -> Zones:
    names, lon, lat = zip(*(places.get(zone, ("", np.nan, np.nan)) for zone in zones.ids), strict=True)
    given = np.transpose([lon, lat])
    names = tuple(name or zone for name, zone in zip(names, zones.ids, strict=True))
    return Zones(zones.ids, np.where(np.isnan(given), zones.positions, given), names)


def _given_zones(trips: Trips, zoning: Zoning, left_out: LeftOut) -> tuple[Trips, Zones]:
    """Assign the trips to polygons or to an earlier city's zones, and drop those that leave them."""
    ids = list(zoning.outlines or ())
    zones = zoning.earlier or Zones(ids, np.full((len(ids), 2), np.nan))
    locate = make_locator(zones.ids, zones.positions, zoning.outlines, zones.members)
    if locate is None:
        raise InputError(
            "The trips have coordinates, but the city in --zones has no positions. "
            "Add zones.geojson to it, or lon and lat to its zones.csv."
        )
    zone = locate(trips.lon, trips.lat)
    if (zone < 0).all():
        raise InputError(
            f"No trip begins or ends in the zones of --zones. The trips are around longitude "
            f"{np.median(trips.lon):.2f}, latitude {np.median(trips.lat):.2f}. Check that the zones are of "
            "the same city, and that longitude and latitude are not swapped in either."
        )
    trips = replace(trips, zone=zone).without(zone.min(axis=1) < 0, "outside the given zones", left_out)
    return trips, zones


def _cell_zones(trips: Trips, zoning: Zoning, left_out: LeftOut) -> tuple[Trips, Zones]:
    """Drop the trips with outlying coordinates, and assign the rest to H3 cells or to squares."""
    away = straight_km(trips.lon, trips.lat, float(np.median(trips.lon)), float(np.median(trips.lat)))
    far = away.max(axis=1) > max(_NEAR_KM, 5 * float(np.quantile(away, 0.75)))
    trips = trips.without(far, "coordinates are far from the city", left_out)
    if zoning.h3 is not None:
        ids, zone = occupied_hexagons(trips.lon, trips.lat, zoning.h3)
        zones = Zones(ids, hexagons.centres(ids))
    else:
        grid = zoning.grid or _grid_for(trips, zoning.grid_km or _GRID_KM, zoning.replaced)
        ids, centres, zone = grid.cells(trips.lon, trips.lat)
        zones = Zones(ids, centres, grid=grid)
    if zoning.earlier and set(ids).isdisjoint(zoning.earlier.record_ids):
        raise InputError(
            "No trip begins or ends in the zones of --zones. Check that they are of the same city."
        )
    return replace(trips, zone=zone), zones


def _grid_for(trips: Trips, km: float, replaced: Zones | None) -> Grid:
    if replaced and (grid := replaced.grid) and grid.has_side(km):
        inside = grid.find(trips.lon[:, 0], trips.lat[:, 0], replaced.ids) >= 0
        if inside.any():
            return grid
    return Grid.covering(trips.lon, trips.lat, km)


def _zones_from_ids(trips: Trips, ids: list[str]) -> Zones:
    """Position each zone at the mean of its trips' coordinates, where the records have any."""
    known = ~np.isnan(trips.lon + trips.lat)
    weight = np.ones(np.count_nonzero(known))
    return Zones(
        ids, _mean_positions(trips.zone[known], trips.lon[known], trips.lat[known], weight, len(ids))
    )


def _mean_positions(group: Ints, lon: Floats, lat: Floats, weight: Floats, groups: int) -> Floats:
    """Return each group's weighted mean position, shape (groups, 2); NaN for a group with no weight."""
    total = sums(group, weight, groups)
    centres = [sums(group, weight * degrees, groups) for degrees in (lon, lat)]
    return np.round(np.transpose(centres / np.where(total, total, np.nan)), 6)


def _count_busy_zones(trips: Trips) -> int:
    """Count the zones that remain after dropping the quietest, which add many arcs but almost no trips."""
    ends = np.sort(np.bincount(trips.zone.ravel()))
    rare = ends[np.cumsum(ends) <= _RARE_SHARE * ends.sum()]
    return int((ends >= ends[len(rare)]).sum())


def _keep_busiest(
    trips: Trips, zones: Zones, count: int, always: Collection[str], left_out: LeftOut
) -> tuple[Trips, Zones]:
    """Keep the `count` zones with the most trip ends, those whose ids are in `always`, and their trips."""
    ends = np.bincount(trips.zone.ravel(), minlength=len(zones.ids))
    busiest = np.argsort(-ends, kind="stable")[: min(count, np.count_nonzero(ends))]
    kept = np.union1d(busiest, np.flatnonzero([zone in always for zone in zones.ids]))
    place = np.full(len(ends), -1)
    place[kept] = np.arange(len(kept))
    trips = replace(trips, zone=place[trips.zone])
    trips = trips.without(trips.zone.min(axis=1) < 0, f"outside the {len(kept)} busiest zones", left_out)
    return trips, Zones([zones.ids[zone] for zone in kept], zones.positions[kept], grid=zones.grid)


def merge_zones(trips: Trips, zones: Zones, count: int) -> tuple[Trips, Zones]:
    """Merge nearby `zones` into at most `count`, and return the reindexed trips and the new zones.

    A merged zone takes the id of its busiest member, and quiet zones are merged first. Distances are straight
    lines, or are estimated from the trips if any position is unknown.
    """
    if count >= len(zones.ids):
        return trips, zones
    check_size("The zones to merge (see --busiest)", zones=len(zones.ids))
    lon, lat = zones.positions.T
    km = straight_km(lon[:, None], lat[:, None], lon, lat)
    if np.isnan(km).any():
        km = fit_distances(trips, zones.positions)
    ends = np.bincount(trips.zone.ravel(), minlength=len(zones.ids))
    kept, group = np.unique(_ward((km + km.T) / 2, np.maximum(ends, 1.0), count), return_inverse=True)

    weight = np.where(np.isnan(lon), 0, ends)
    positions = _mean_positions(group, np.nan_to_num(lon), np.nan_to_num(lat), weight, count)
    ids, names = [zones.ids[zone] for zone in kept], zones.names or zones.ids
    others = np.bincount(group) - 1
    labels = tuple(
        f"{names[zone]} and {more} more" if more else names[zone]
        for zone, more in zip(kept, others, strict=True)
    )
    members = {member: ids[place] for member, place in zip(zones.ids, group, strict=True)}
    return replace(trips, zone=group[trips.zone]), Zones(ids, positions, labels, members)


def _ward(km: Floats, weight: Floats, count: int) -> Ints:
    """Cluster zones by Ward's method with weights, which SciPy's implementation does not support.

    Each step joins the two clusters that add least to the weighted squared distance from cluster centres.

    Returns:
        For each zone, the index of the heaviest zone in its cluster.
    """
    cost = km**2 / (1 / weight[:, None] + 1 / weight)
    np.fill_diagonal(cost, np.inf)
    group, mass = np.arange(len(km)), weight.copy()
    for _ in range(len(km) - count):
        pair = np.unravel_index(np.argmin(cost), cost.shape)
        stays, goes = sorted(map(int, pair), key=lambda zone: -weight[zone])
        # The update of Lance and Williams.
        joined = (mass + mass[stays]) * cost[stays] + (mass + mass[goes]) * cost[goes] - mass * cost[pair]
        mass[stays] += mass[goes]
        cost[stays] = cost[:, stays] = joined / (mass + mass[stays])
        cost[goes] = cost[:, goes] = np.inf
        group[group == goes] = stays
    return group
