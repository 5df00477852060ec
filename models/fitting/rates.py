"""Estimate the expected number of requests a day on every arc."""

import numpy as np

from ..arrays import Floats, sums
from .shrinkage import pooled_ratios
from .trips import Trips

# The number of distance bands, equally wide on a log scale. More bands would follow the effect of distance
# more closely, but leave fewer trips in each.
_BANDS = 12
# Up to this share of all requests is dropped from unobserved arcs, to keep the demand sparse.
_NEGLIGIBLE = 0.002


def fit_rates(trips: Trips, km: Floats, slots: int, days: int) -> Floats:
    """Estimate daily rates by hierarchical shrinkage.

    The estimate starts from a gravity model. It is then corrected in turn by pair of zones, by slot, by
    origin and slot, by destination and slot, and by arc. Each correction is shrunk towards no change.

    Args:
        trips: The trips.
        km: Distances, shape (zones, zones).
        slots: The number of slots in a day.
        days: The number of days that the trips cover.

    Returns:
        Trips a day, shape (slots, zones, zones).
    """
    zones = len(km)
    count = (
        np.bincount(trips.arcs(zones), minlength=slots * zones**2).reshape(slots, zones, zones).astype(float)
    )
    by_pair = _gravity(count.sum(axis=0), km)
    by_pair *= pooled_ratios(count.sum(axis=0), by_pair)
    expected = np.tile(by_pair / slots, (slots, 1, 1))
    for summed in ((1, 2), (2,), (1,), ()):
        expected *= pooled_ratios(count.sum(summed, keepdims=True), expected.sum(summed, keepdims=True))
    # Most arcs without a trip get a tiny rate, which would only enlarge files and slow every plan.
    unseen = np.sort(expected[count == 0])
    dropped = np.searchsorted(np.cumsum(unseen), _NEGLIGIBLE * expected.sum())
    expected[(count == 0) & (expected < np.append(unseen, np.inf)[dropped])] = 0
    return expected * (len(trips) / days / expected.sum())


def _gravity(count: Floats, km: Floats) -> Floats:
    """Fit factors for origin, destination and distance band by iterative proportional fitting."""
    zones, length = len(km), np.log(km)
    band = np.minimum((length - length.min()) / max(np.ptp(length), 1e-9) * _BANDS, _BANDS - 1).astype(int)
    np.fill_diagonal(band, _BANDS)
    origin, destination = np.indices((zones, zones))
    groups = [origin.ravel(), destination.ravel(), band.ravel()]
    expected = np.full(zones**2, count.sum() / zones**2)
    factors = [np.ones(group.max() + 1) for group in groups]
    for _ in range(20):
        for group, factor in zip(groups, factors, strict=True):
            expected /= factor[group]
            # A pseudo-count of half a trip keeps the rate positive for a zone without any trip.
            observed, fitted = (sums(group, trips, len(factor)) + 0.5 for trips in (count.ravel(), expected))
            factor[:] = observed / fitted
            expected *= factor[group]
    return expected.reshape(zones, zones) * (count.sum() / expected.sum())
