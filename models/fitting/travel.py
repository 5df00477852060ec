"""Distance and travel time between every two zones, also those that no trip joins."""

import logging

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from ..arrays import Floats, Ints, sums
from .grid import straight_km
from .pooling import pooled_means
from .trips import Trips

logger = logging.getLogger(__name__)

_DETOUR = 1.3  # road over straight line, where no trip has a recorded distance
_SPEED = 20  # km/h, where there is neither a distance nor a position
_SLOWEST, _FASTEST = 1.5, 150  # km/h; beyond them the odometer is at fault
_LEAST_KM = 0.1


def fit_distances(trips: Trips, positions: Floats) -> Floats:
    """Zones x zones, in km: the mean of each pair's trips, drawn towards a guess from the map."""
    zones = len(positions)
    lon, lat = positions.T
    straight = straight_km(lon[:, None], lat[:, None], lon, lat)
    km = _trip_km(trips, straight)
    known = ~np.isnan(km)
    (origin, destination), km = trips.zone[known].T, km[known]
    guess = _by_way_of_others(origin, destination, km, zones)
    if (mapped := straight[origin, destination] > _LEAST_KM).any():
        # Each pair counts once: most trips join neighbours, whose riders cross little more than the border.
        pair = (origin * zones + destination)[mapped]
        share = 1 / np.bincount(pair)[pair]
        detour = np.quantile(km[mapped] / straight.ravel()[pair], 0.5, weights=share, method="inverted_cdf")
        guess = np.where(straight > _LEAST_KM, detour * straight, guess)
    inside = origin == destination
    nearest = np.min(guess, axis=1, where=~np.eye(zones, dtype=bool), initial=guess.max())
    np.fill_diagonal(guess, np.median(km[inside]) if inside.any() else np.median(nearest) / 2)
    both_ways = np.minimum(origin, destination) * zones + np.maximum(origin, destination)
    effect = pooled_means(both_ways, _damped(km / guess[origin, destination]), zones**2).reshape(zones, zones)
    guess *= 1 + effect + np.triu(effect, 1).T
    return np.maximum(_refine(guess, origin, destination, km), _LEAST_KM)


def fit_seconds(trips: Trips, km: Floats) -> Floats:
    """Zones x zones: a power of the distance, corrected for slow zones and then by each pair's own trips."""
    origin, destination = trips.zone.T
    distance, time = np.log(km[origin, destination]), np.log(trips.seconds)
    spread = distance - distance.mean()
    # A few trips of about one length say little, so the power starts from the 0.7 of most cities.
    power = np.clip(((spread * time).sum() + 0.7) / ((spread**2).sum() + 1), 0.3, 1.0)
    guess = km**power
    guess *= np.mean(trips.seconds / guess[origin, destination])
    for zone, shape in ((origin, (-1, 1)), (destination, (1, -1))):
        guess *= 1 + pooled_means(zone, _damped(trips.seconds / guess[origin, destination]), len(km)).reshape(
            shape
        )
    return _refine(guess, origin, destination, trips.seconds)


def _trip_km(trips: Trips, straight: Floats) -> Floats:
    """Recorded distances that can be true, or else the best stand-in; NaN for the rest."""
    crow = straight_km(trips.lon[:, 0], trips.lat[:, 0], trips.lon[:, 1], trips.lat[:, 1])
    speed = trips.km / trips.seconds * 3600
    sound = (speed >= _SLOWEST) & (speed <= _FASTEST) & ~(trips.km < crow / 2)
    if sound.any():
        return np.where(sound, trips.km, np.nan)
    crow = np.where(np.isnan(crow), straight[trips.zone[:, 0], trips.zone[:, 1]], crow)
    if (crow > _LEAST_KM).any():
        return np.where(crow > _LEAST_KM, _DETOUR * crow, np.nan)
    logger.warning(
        f"The trips have no usable distances or positions, so distances assume {_SPEED} km/h. "
        "Name a column with --column km=NAME, or give positions with --zones."
    )
    return trips.seconds / 3600 * _SPEED


def _by_way_of_others(origin: Ints, destination: Ints, km: Floats, zones: int) -> Floats:
    """The shortest chain of seen pairs between two zones; the longest such chain where there is none."""
    pair = np.minimum(origin, destination) * zones + np.maximum(origin, destination)
    count = np.bincount(pair, minlength=zones**2)
    seen = np.flatnonzero(count)
    mean = sums(pair, km, zones**2)[seen] / count[seen]
    # Shortest paths seek out pairs that happen to be measured short, so those of few trips count as longer.
    graph = csr_array((mean * (1 + 0.15 / count[seen]), np.divmod(seen, zones)), shape=(zones, zones))
    chain = shortest_path(graph, directed=False)
    chain.flat[seen] = np.minimum(chain.flat[seen], mean)
    chain = np.minimum(chain, chain.T)
    return np.where(np.isfinite(chain), chain, max(chain[np.isfinite(chain)].max(), mean.max()))


def _refine(guess: Floats, origin: Ints, destination: Ints, measured: Floats) -> Floats:
    pair = origin * len(guess) + destination
    for _ in range(2):  # the second pass finishes what damping held back
        effect = pooled_means(pair, _damped(measured / guess[origin, destination]), guess.size)
        guess = guess * (1 + effect.reshape(guess.shape))
    return guess


def _damped(ratio: Floats) -> Floats:
    """A relative error, bounded so that one round trip or traffic jam cannot set a pair's figure."""
    return np.clip(ratio, 1 / 3, 3) - 1
