"""Estimate the distance and travel time between every two zones, including pairs without a recorded trip."""

import logging
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from ..arrays import Floats, Ints, sums
from ..city.size_limits import MAX_ARCS
from .days import Window
from .grid import straight_km
from .shrinkage import groups_differ, pooled_means
from .trips import Trips

logger = logging.getLogger(__name__)

_DETOUR = 1.3  # the ratio of road distance to straight-line distance, used if no trip records a distance
_SPEED = 20  # km/h, assumed if the trips have neither distances nor positions
_SLOWEST, _FASTEST = 1.5, 150  # km/h; beyond them the odometer is at fault
_LEAST_KM = 0.1  # A shorter distance is within the error of a position, and logarithms need a positive one.
_USUAL_SLOTS = (60, 30, 20, 15, 12, 10, 6, 5, 4, 3, 2, 1)  # minutes: those that divide an hour
# Rounding may stretch the mean trip by this much before shorter slots are advised. A fleet is busy for
# about three quarters of its time at the peak, so a stretch of a third would use up all that is spare.
_TOLERATED_STRETCH = 1.15


@dataclass(frozen=True)
class SlotRounding:
    """The effect of rounding travel times to whole slots.

    Attributes:
        recorded_minutes: The mean duration of the recorded trips.
        rounded_minutes: Their mean duration in the fitted city.
        better_slot: The longest slot, in minutes, that keeps the two close. It is None if the current slot
            already does, or if no shorter one would.
    """

    recorded_minutes: float
    rounded_minutes: float
    better_slot: int | None


def fit_distances(trips: Trips, positions: Floats) -> Floats:
    """Estimate road distances, shrinking each pair's mean trip towards an initial guess.

    The guess is a multiple of the straight-line distance or, for zones without a position, the shortest path
    through pairs that have trips.

    Args:
        trips: The trips.
        positions: Longitude and latitude, shape (zones, 2); NaN where unknown.

    Returns:
        Distances in km, shape (zones, zones).
    """
    zones = len(positions)
    lon, lat = positions.T
    straight = straight_km(lon[:, None], lat[:, None], lon, lat)
    km = _trip_km(trips, straight)
    known = ~np.isnan(km)
    (origin, destination), km = trips.zone[known].T, km[known]
    guess = _shortest_paths(origin, destination, km, zones)
    if (mapped := straight[origin, destination] > _LEAST_KM).any():
        # Weight each pair equally. Most trips join neighbouring zones and only just cross the border, so they
        # would understate the detour.
        pair = (origin * zones + destination)[mapped]
        share = 1 / np.bincount(pair)[pair]
        detour = np.quantile(km[mapped] / straight.ravel()[pair], 0.5, weights=share, method="inverted_cdf")
        guess = np.where(straight > _LEAST_KM, detour * straight, guess)
    inside = origin == destination
    nearest = np.min(guess, axis=1, where=~np.eye(zones, dtype=bool), initial=guess.max())
    np.fill_diagonal(guess, np.median(km[inside]) if inside.any() else np.median(nearest) / 2)
    both_ways = np.minimum(origin, destination) * zones + np.maximum(origin, destination)
    error = _clipped_error(km / guess[origin, destination])
    effect = pooled_means(both_ways, error, zones**2).reshape(zones, zones)
    guess *= 1 + effect + np.triu(effect, 1).T
    return np.maximum(_refine(guess, origin, destination, km), _LEAST_KM)


def fit_seconds(trips: Trips, km: Floats) -> Floats:
    """Estimate travel times in seconds from distances `km`. Both have shape (zones, zones).

    Time is modelled as a power of distance, and then corrected by origin, by destination and by pair.
    """
    origin, destination = trips.zone.T
    distance, time = np.log(km[origin, destination]), np.log(trips.seconds)
    spread = distance - distance.mean()
    # Shrink the exponent towards 0.7, which is typical of cities, because a few trips of similar length
    # cannot determine it.
    power = np.clip(((spread * time).sum() + 0.7) / ((spread**2).sum() + 1), 0.3, 1.0)
    guess = km**power
    guess *= np.mean(trips.seconds / guess[origin, destination])
    for zone, shape in ((origin, (-1, 1)), (destination, (1, -1))):
        error = _clipped_error(trips.seconds / guess[origin, destination])
        guess *= 1 + pooled_means(zone, error, len(km)).reshape(shape)
    return _refine(guess, origin, destination, trips.seconds)


def seconds_by_slot(trips: Trips, by_pair: Floats, slots: int) -> Floats:
    """Adjust the travel times `by_pair`, shape (zones, zones), for the time of day.

    The corrections are by slot, by origin and slot, by destination and slot, and by arc. Each is applied only
    if it is statistically significant. Otherwise noise would make the rounded durations of some pairs flip
    from slot to slot.

    Returns:
        Travel times in seconds, shape (slots, zones, zones).
    """
    zones, (origin, destination) = len(by_pair), trips.zone.T
    pair, arc = trips.pairs(zones), trips.arcs(zones)
    seconds = np.tile(by_pair, (slots, 1, 1))
    for group, shape in (
        (trips.slot, (slots, 1, 1)),
        (trips.slot * zones + origin, (slots, zones, 1)),
        (trips.slot * zones + destination, (slots, 1, zones)),
        (arc, seconds.shape),
    ):
        error, groups = _clipped_error(trips.seconds / seconds.ravel()[arc]), int(np.prod(shape))
        # Subtract each pair's mean error, which lasts all day and so is not an effect of time.
        error -= sums(pair, error, zones**2)[pair] / np.bincount(pair)[pair]
        if groups_differ(group, error, groups):
            seconds *= np.maximum(1 + pooled_means(group, error, groups), 1 / 3).reshape(shape)
    return seconds


def whole_slots(seconds: Floats, slot_minutes: int) -> Ints:
    """Round `seconds` to the nearest number of slots, and to at least 1."""
    return np.maximum(np.round(seconds / (60 * slot_minutes)), 1).astype(np.int64)


def rounding(recorded: Floats, fitted: Floats, window: Window, zones: int) -> SlotRounding:
    """Measure how whole slots change the mean trip, and look for a better slot length.

    Args:
        recorded: Each trip's recorded duration in seconds, shape (trips,).
        fitted: The fitted duration of its arc in seconds, shape (trips,).
        window: The slots of a day.
        zones: The number of zones, which limits how short a slot can be.
    """
    length, mean = window.slots * window.slot_minutes, float(recorded.mean()) / 60

    def rounded(slot: int) -> float:
        return slot * float(whole_slots(fitted, slot).mean())

    shorter = [
        slot
        for slot in _USUAL_SLOTS
        if slot < window.slot_minutes and length % slot == 0 and zones**2 * length // slot <= MAX_ARCS
    ]
    choices = [window.slot_minutes, *shorter]
    best = next((slot for slot in choices if rounded(slot) <= _TOLERATED_STRETCH * mean), None)
    return SlotRounding(mean, rounded(window.slot_minutes), None if best == window.slot_minutes else best)


def _trip_km(trips: Trips, straight: Floats) -> Floats:
    """Return each trip's distance, or NaN where it is implausible or unknown.

    Recorded distances are preferred. If none is plausible, distances come from positions or else durations.
    """
    direct = straight_km(trips.lon[:, 0], trips.lat[:, 0], trips.lon[:, 1], trips.lat[:, 1])
    speed = trips.km / trips.seconds * 3600
    plausible = (speed >= _SLOWEST) & (speed <= _FASTEST) & ~(trips.km < direct / 2)
    if plausible.any():
        return np.where(plausible, trips.km, np.nan)
    direct = np.where(np.isnan(direct), straight[trips.origin, trips.destination], direct)
    if (direct > _LEAST_KM).any():
        return np.where(direct > _LEAST_KM, _DETOUR * direct, np.nan)
    logger.warning(
        f"The trips have no usable distances or positions, so distances assume {_SPEED} km/h. "
        "Name a column with --column km=NAME, or give positions with --zones."
    )
    return trips.seconds / 3600 * _SPEED


def _shortest_paths(origin: Ints, destination: Ints, km: Floats, zones: int) -> Floats:
    """Return shortest-path distances over the pairs with trips. Unconnected pairs get the longest one."""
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
    """Correct `guess`, shape (zones, zones), by the shrunk mean relative error of each pair's trips."""
    pair = origin * len(guess) + destination
    for _ in range(2):  # the second pass recovers part of what clipping and shrinkage removed
        effect = pooled_means(pair, _clipped_error(measured / guess[origin, destination]), guess.size)
        guess = guess * (1 + effect.reshape(guess.shape))
    return guess


def _clipped_error(ratio: Floats) -> Floats:
    """Return `ratio - 1`, clipped so that one round trip or traffic jam cannot dominate an estimate."""
    return np.clip(ratio, 1 / 3, 3) - 1
