"""Define a city's zones, and assign the pickup and drop-off of every trip to them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Floats, Ints, sums
from ..city.size_limits import check_size
from ..errors import InputError
from .grid import Grid, straight_km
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


def assign_zones(
    recorded: RecordedDays,
    places: Places | None,
    left_out: LeftOut,
    *,
    grid_km: float | None,
    busiest: int | None,
    merged: int | None,
) -> tuple[Trips, Zones]:
    """Define zones from the records' zone ids or, if there are none, from a square grid.

    Args:
        recorded: The trip records.
        places: Names and positions for the zone ids, if the user gave any.
        left_out: The count of dropped rows by reason, which is updated in place.
        grid_km: The side of a square, or None for the default.
        busiest: The number of busiest zones to keep. By default, only the quietest squares of a grid are
            dropped.
        merged: The number of zones to merge the zone ids into, or None.

    Returns:
        The trips that begin and end in the zones, with their zone indices, and the zones.

    Raises:
        InputError: If merging is requested for trips without zone ids, or for too many zones.
    """
    trips = recorded.trips
    if recorded.zone_ids is None:
        if merged is not None:
            raise InputError("--merge-zones joins zone ids, but these trips go on a grid. Use --grid-km.")
        trips, zones = _grid_zones(trips, grid_km or _GRID_KM, left_out)
        return _keep_busiest(trips, zones, busiest or _count_busy_zones(trips), left_out)
    if grid_km is not None:
        logger.warning("The trips have zone ids and no coordinates, so --grid-km has no effect.")
    zones = _zones_from_ids(trips, recorded.zone_ids)
    trips, zones = _keep_busiest(trips, zones, busiest or len(zones.ids), left_out)
    zones = _with_places(zones, places) if places else zones
    return merge_zones(trips, zones, merged) if merged and len(trips) else (trips, zones)


def _with_places(zones: Zones, places: Places) -> Zones:
    names, lon, lat = zip(*(places.get(zone, ("", np.nan, np.nan)) for zone in zones.ids), strict=True)
    given = np.transpose([lon, lat])
    names = tuple(name or zone for name, zone in zip(names, zones.ids, strict=True))
    return Zones(zones.ids, np.where(np.isnan(given), zones.positions, given), names)


def _grid_zones(trips: Trips, km: float, left_out: LeftOut) -> tuple[Trips, Zones]:
    """Drop the trips with outlying coordinates, and assign the rest to squares with sides of `km`."""
    away = straight_km(trips.lon, trips.lat, float(np.median(trips.lon)), float(np.median(trips.lat)))
    far = away.max(axis=1) > max(_NEAR_KM, 5 * float(np.quantile(away, 0.75)))
    trips = trips.without(far, "coordinates are far from the city", left_out)
    ids, centres, zone = Grid.covering(trips.lon, trips.lat, km).cells(trips.lon, trips.lat)
    return replace(trips, zone=zone), Zones(ids, centres)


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


def _keep_busiest(trips: Trips, zones: Zones, count: int, left_out: LeftOut) -> tuple[Trips, Zones]:
    """Keep the `count` zones with the most pickups and drop-offs, and the trips among them."""
    ends = np.bincount(trips.zone.ravel(), minlength=len(zones.ids))
    kept = np.sort(np.argsort(-ends, kind="stable")[: min(count, np.count_nonzero(ends))])
    place = np.full(len(ends), -1)
    place[kept] = np.arange(len(kept))
    trips = replace(trips, zone=place[trips.zone])
    trips = trips.without(trips.zone.min(axis=1) < 0, f"outside the {len(kept)} busiest zones", left_out)
    return trips, Zones([zones.ids[zone] for zone in kept], zones.positions[kept])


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


def locate(lon: Floats, lat: Floats, zones: Zones) -> Ints:
    """Assign points to existing zones.

    If the zones form a grid, a point belongs to its cell. Otherwise it belongs to the nearest zone, provided
    that it is no further from that zone than the zone's nearest neighbour is.

    Args:
        lon, lat: The points in degrees, of any one shape.
        zones: The zones, with their positions.

    Returns:
        The zone index of each point, or -1 if it lies in no zone.
    """
    if grid := Grid.from_cells(zones.ids, zones.positions):
        cells, _, cell = grid.cells(lon, lat)
        places = {zone: place for place, zone in enumerate(zones.ids)}
        return np.array([places.get(name, -1) for name in cells], int)[cell]
    known = np.flatnonzero(~np.isnan(zones.positions[:, 0]))
    scale = np.array([np.cos(np.radians(zones.positions[known, 1].mean())), 1])
    tree = KDTree(zones.positions[known] * scale)
    reach = tree.query(tree.data, k=2)[0][:, 1]
    distance, nearest = tree.query(np.stack([lon, lat], axis=-1) * scale)
    return np.where(distance <= reach[nearest], known[nearest], -1)
