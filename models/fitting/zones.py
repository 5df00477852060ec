"""Putting both ends of every trip in a zone."""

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
_NEAR_KM = 60  # a point this close to the middle of the trips is never far off
_RARE_SHARE = 0.002  # of all trip ends: what is lost with the quietest zones, to save their many arcs


@dataclass(frozen=True, eq=False)
class Zones:
    ids: list[str]
    positions: Floats  # zones x (lon, lat); NaN where unknown
    names: tuple[str, ...] | None = None
    members: Mapping[str, str] | None = None  # if ids were merged: the zone of each


def assign_zones(
    recorded: RecordedDays,
    places: Places | None,
    left_out: LeftOut,
    *,
    grid_km: float | None,
    busiest: int | None,
    merged: int | None,
) -> tuple[Trips, Zones]:
    """A new city's zones, which are the records' ids or else squares, and the trips among them."""
    trips = recorded.trips
    if recorded.zone_ids is None:
        if merged is not None:
            raise InputError("--merge-zones joins zone ids, but these trips go on a grid. Use --grid-km.")
        trips, zones = on_grid(trips, grid_km or _GRID_KM, left_out)
        return keep_busiest(trips, zones, busiest or count_common(trips), left_out)
    if grid_km is not None:
        logger.warning("The trips have zone ids and no coordinates, so --grid-km has no effect.")
    zones = by_id(trips, recorded.zone_ids)
    trips, zones = keep_busiest(trips, zones, busiest or len(zones.ids), left_out)
    zones = _described(zones, places) if places else zones
    return merge_zones(trips, zones, merged) if merged and len(trips) else (trips, zones)


def _described(zones: Zones, places: Places) -> Zones:
    names, lon, lat = zip(*(places.get(zone, ("", np.nan, np.nan)) for zone in zones.ids), strict=True)
    given = np.transpose([lon, lat])
    names = tuple(name or zone for name, zone in zip(names, zones.ids, strict=True))
    return Zones(zones.ids, np.where(np.isnan(given), zones.positions, given), names)


def on_grid(trips: Trips, km: float, left_out: LeftOut) -> tuple[Trips, Zones]:
    away = straight_km(trips.lon, trips.lat, float(np.median(trips.lon)), float(np.median(trips.lat)))
    far = away.max(axis=1) > max(_NEAR_KM, 5 * float(np.quantile(away, 0.75)))
    trips = trips.without(far, "coordinates are far from the city", left_out)
    ids, centres, zone = Grid.covering(trips.lon, trips.lat, km).cells(trips.lon, trips.lat)
    return replace(trips, zone=zone), Zones(ids, centres)


def by_id(trips: Trips, ids: list[str]) -> Zones:
    """Zones that lie at the mean of their trips' coordinates, where the records have any."""
    known = ~np.isnan(trips.lon + trips.lat)
    zone = trips.zone[known]
    count = np.bincount(zone, minlength=len(ids))
    totals = [sums(zone, degrees[known], len(ids)) for degrees in (trips.lon, trips.lat)]
    return Zones(ids, np.round(np.transpose(totals / np.where(count, count, np.nan)), 6))


def count_common(trips: Trips) -> int:
    """How many zones are left without the quietest, which add many arcs and next to no trips."""
    ends = np.sort(np.bincount(trips.zone.ravel()))
    rare = ends[np.cumsum(ends) <= _RARE_SHARE * ends.sum()]
    return int((ends >= ends[len(rare)]).sum())


def keep_busiest(trips: Trips, zones: Zones, count: int, left_out: LeftOut) -> tuple[Trips, Zones]:
    """The `count` zones with the most trip ends, and the trips among them."""
    ends = np.bincount(trips.zone.ravel(), minlength=len(zones.ids))
    kept = np.sort(np.argsort(-ends, kind="stable")[: min(count, np.count_nonzero(ends))])
    place = np.full(len(ends), -1)
    place[kept] = np.arange(len(kept))
    trips = replace(trips, zone=place[trips.zone])
    trips = trips.without(trips.zone.min(axis=1) < 0, f"outside the {len(kept)} busiest zones", left_out)
    return trips, Zones([zones.ids[zone] for zone in kept], zones.positions[kept])


def merge_zones(trips: Trips, zones: Zones, count: int) -> tuple[Trips, Zones]:
    """At most `count` zones, each a group of near ones that goes by the id of its busiest.

    Distance is the straight line between positions, or else what the trips show. Quiet zones join first.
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
    total = sums(group, weight, count)
    centres = [sums(group, weight * np.nan_to_num(degrees), count) for degrees in (lon, lat)]
    positions = np.round(np.transpose(centres / np.where(total, total, np.nan)), 6)
    ids, names = [zones.ids[zone] for zone in kept], zones.names or zones.ids
    others = np.bincount(group) - 1
    labels = tuple(
        f"{names[zone]} and {more} more" if more else names[zone]
        for zone, more in zip(kept, others, strict=True)
    )
    members = {member: ids[place] for member, place in zip(zones.ids, group, strict=True)}
    return replace(trips, zone=group[trips.zone]), Zones(ids, positions, labels, members)


def _ward(km: Floats, weight: Floats, count: int) -> Ints:
    """Each zone's group, as the group's heaviest zone, by Ward's method with weights, which SciPy's lacks.

    Each step joins the two groups that add least to the weighted squared distance from groups' centres.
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
    """The zone of each point, or -1: its cell if the zones are a grid, or else the nearest zone.

    A zone reaches only as far as its nearest neighbour is.
    """
    if grid := Grid.behind(zones.ids, zones.positions):
        cells, _, cell = grid.cells(lon, lat)
        places = {zone: place for place, zone in enumerate(zones.ids)}
        return np.array([places.get(name, -1) for name in cells], int)[cell]
    known = np.flatnonzero(~np.isnan(zones.positions[:, 0]))
    scale = np.array([np.cos(np.radians(zones.positions[known, 1].mean())), 1])
    tree = KDTree(zones.positions[known] * scale)
    reach = tree.query(tree.data, k=2)[0][:, 1]
    distance, nearest = tree.query(np.stack([lon, lat], axis=-1) * scale)
    return np.where(distance <= reach[nearest], known[nearest], -1)
