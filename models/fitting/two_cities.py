"""Detect trip records that mix two separate cities."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, Ints
from .grid import straight_km
from .trips import Trips

_SAMPLE = 100_000  # A sample of this many trips reveals any cluster that is large enough to matter.
_CITY_KM = 30  # the radius of a cluster; two lie at least twice as far apart
_LEAST_SHARE, _LEAST_TRIPS = 0.02, 5  # a smaller cluster is put down to GPS errors


def far_clusters(trips: Trips) -> list[tuple[int, float, float]]:
    """Look for two distant clusters of `trips` with almost no trips between them.

    Returns:
        The approximate number of trips, the longitude and the latitude of each cluster, the larger first. The
        list is empty if there are no such clusters.
    """
    every = max(len(trips) // _SAMPLE, 1)
    lon, lat = trips.lon[::every], trips.lat[::every]
    known = ~np.isnan(lon + lat).any(axis=1)
    lon, lat = lon[known], lat[known]
    if not len(lon):
        return []
    first = _densest(lon[:, 0], lat[:, 0])
    from_first = straight_km(lon, lat, *first)
    if not (far := from_first.min(axis=1) > 2 * _CITY_KM).any():
        return []
    second = _densest(lon[far, 0], lat[far, 0])
    from_second = straight_km(lon, lat, *second)
    at_first, at_second = ((away < _CITY_KM).all(axis=1).sum() for away in (from_first, from_second))
    linking = ((from_first < _CITY_KM).any(axis=1) & (from_second < _CITY_KM).any(axis=1)).sum()
    apart = float(straight_km(np.array(first[0]), np.array(first[1]), *second))
    midway = (np.maximum(from_first, from_second) < 0.6 * apart).any(axis=1).sum()
    if at_second < max(_LEAST_SHARE * len(lon), _LEAST_TRIPS) or linking + midway > at_second / 10:
        return []
    return sorted([(int(at_first) * every, *first), (int(at_second) * every, *second)], reverse=True)


def unlinked_zones(trips: Trips) -> list[Ints]:
    """Look for two groups of zones that no trip connects, each with at least a tenth of the `trips`.

    Returns:
        The zone indices of each group, or an empty list. A group must have several zones.
    """
    zones = int(trips.zone.max()) + 1
    links = coo_array((np.ones(len(trips), bool), tuple(trips.zone.T)), shape=(zones, zones))
    count, group = connected_components(links, directed=False)
    sizes = np.bincount(group[trips.origin], minlength=count) * (np.bincount(group) > 1)
    largest = np.argsort(-sizes, kind="stable")[:2]
    if count < 2 or sizes[largest[1]] < max(len(trips) / 10, _LEAST_TRIPS):
        return []
    return [np.flatnonzero(group == one) for one in largest]


def _densest(lon: Floats, lat: Floats) -> tuple[float, float]:
    """Return the median longitude and latitude of the points near the busiest half-degree square."""
    _, square, counts = np.unique(
        np.round(2 * lon) + 1j * np.round(2 * lat), return_inverse=True, return_counts=True
    )
    fullest = square == counts.argmax()
    centre = float(np.median(lon[fullest])), float(np.median(lat[fullest]))
    near = straight_km(lon, lat, *centre) < 2 * _CITY_KM
    return float(np.median(lon[near])), float(np.median(lat[near]))
