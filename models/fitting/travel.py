"""Distance and travel time between every two zones, also those that no trip joins."""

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

_DETOUR = 1.3  # road over straight line, where no trip has a recorded distance
_SPEED = 20  # km/h, where there is neither a distance nor a position
_SLOWEST, _FASTEST = 1.5, 150  # km/h; beyond them the odometer is at fault
_LEAST_KM = 0.1  # less is within the error of a position, and logs need more than 0
_USUAL_SLOTS = (60, 30, 20, 15, 12, 10, 6, 5, 4, 3, 2, 1)  # minutes: those that divide an hour
# Rounding may stretch the mean trip by this much before shorter slots are advised. A fleet is busy for
# about three quarters of its time at the peak, so a stretch of a third would use up all that is spare.
_TOLERATED_STRETCH = 1.15


@dataclass(frozen=True)
class SlotRounding:
    """What whole slots do to the mean trip."""

    recorded_minutes: float
    rounded_minutes: float
    better_slot: int | None  # minutes: the longest that stretches trips little, if this one does not


def fit_distances(trips: Trips, positions: Floats) -> Floats:
    """Zones x zones, in km: the mean of each pair's trips, drawn towards a guess from the map."""
    zones = len(positions)
    lon, lat = positions.T
    straight = straight_km(lon[:, None], lat[:, None], lon, lat)
    km = _trip_km(trips, straight)
    known = ~np.isnan(km)
    (origin, destination), km = trips.zone[known].T, km[known]
    guess = _shortest_paths(origin, destination, km, zones)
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
    effect = pooled_means(both_ways, _clipped_error(km / guess[origin, destination]), zones**2).reshape(
        zones, zones
    )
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
        guess *= 1 + pooled_means(
            zone, _clipped_error(trips.seconds / guess[origin, destination]), len(km)
        ).reshape(shape)
    return _refine(guess, origin, destination, trips.seconds)


def seconds_by_slot(trips: Trips, by_pair: Floats, slots: int) -> Floats:
    """Slots x zones x zones: each pair's time, corrected by slot, by each end's own hours, and by arc.

    A correction is made only where the records show it beyond chance. Any other would move the pairs that
    lie near half a slot back and forth.
    """
    zones, (origin, destination) = len(by_pair), trips.zone.T
    arc = (trips.slot * zones + origin) * zones + destination
    seconds = np.tile(by_pair, (slots, 1, 1))
    for group, shape in (
        (trips.slot, (slots, 1, 1)),
        (trips.slot * zones + origin, (slots, zones, 1)),
        (trips.slot * zones + destination, (slots, 1, zones)),
        (arc, seconds.shape),
    ):
        error, groups = _clipped_error(trips.seconds / seconds.ravel()[arc]), int(np.prod(shape))
        error -= _pair_means(trips, error, zones)  # what a pair keeps all day is not an effect of time
        if groups_differ(group, error, groups):
            seconds *= np.maximum(1 + pooled_means(group, error, groups), 1 / 3).reshape(shape)
    return seconds


def whole_slots(seconds: Floats, slot_minutes: int) -> Ints:
    """The nearest number of slots, and at least 1."""
    return np.maximum(np.round(seconds / (60 * slot_minutes)), 1).astype(np.int64)


def rounding(recorded: Floats, fitted: Floats, window: Window, zones: int) -> SlotRounding:
    """From each trip's recorded seconds, and the fitted seconds of its arc."""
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


def _pair_means(trips: Trips, amount: Floats, zones: int) -> Floats:
    """For each trip, the mean over the trips of its pair."""
    pair = trips.zone[:, 0] * zones + trips.zone[:, 1]
    return sums(pair, amount, zones**2)[pair] / np.bincount(pair)[pair]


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


def _shortest_paths(origin: Ints, destination: Ints, km: Floats, zones: int) -> Floats:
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
        effect = pooled_means(pair, _clipped_error(measured / guess[origin, destination]), guess.size)
        guess = guess * (1 + effect.reshape(guess.shape))
    return guess


def _clipped_error(ratio: Floats) -> Floats:
    """A relative error, bounded so that one round trip or traffic jam cannot set a pair's figure."""
    return np.clip(ratio, 1 / 3, 3) - 1
