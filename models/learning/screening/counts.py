"""Checks on how many quotes a day has, and where."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from ...arrays import Floats, Ints, merged, sums
from ...city.events import EventResponses, discounted_requests
from ...city.responses import Responses
from .recent_days import LARGE_PART, LOG_ODDS, STRONG_LOG_ODDS, WEAK_LOG_ODDS, RecentDays, Suspicion

# The plausible range of a day's requests over the usual number. The day after Thanksgiving has 0.4 of a
# weekday's taxi trips.
_SIZES = 1 / 3, 2.5
_PRIOR_SIZES = 1 / 20, 20.0  # The same range before any day has been seen, when the total is only a guess.
_SIMILAR_SIZE = 1.5  # A day's size is not flagged if it is within this factor of a recent day's.
_COPY_CELLS = 12  # With fewer nonzero counts than this, two days may agree by chance.
# Two days are copies if their chi-square per count is below this. Independent days have about 1.
_COPY_DISTANCE = 0.1


def copied_day(past: RecentDays, day: Responses) -> Suspicion | None:
    """Flag a day with a recent day's prices and nearly its counts, as when an export has the wrong date."""
    for earlier, other in past.recent.items():
        arcs, *places = merged(day.arc, other.arc)
        ours, theirs = (
            _answers(one, place, len(arcs)) for one, place in zip((day, other), places, strict=True)
        )
        cells = np.flatnonzero(ours + theirs)
        if len(cells) < _COPY_CELLS:
            continue
        distance = ((ours - theirs)[cells] ** 2 / (ours + theirs)[cells]).mean()
        if distance < _COPY_DISTANCE and np.isin(day.price.round(2), other.price.round(2)).mean() > 0.9:
            return copy_of(earlier)
    return None


def copy_of(earlier: date) -> Suspicion:
    """Return the suspicion that a day is a copy of the day `earlier`."""
    return Suspicion("copy", f"it is a copy of {earlier}")


def is_distinctive(responses: Responses) -> bool:
    """Return whether the `responses` have so many counts that an identical day must be a copy."""
    return _cells(responses) >= _COPY_CELLS


def unusual_size(past: RecentDays, day: Responses, holiday: bool) -> Suspicion | None:
    """Flag a day with far more or far fewer quotes than usual. A holiday is flagged only if it has none."""
    size, usual = past.size(day), past.usual_requests(day)
    # A day that an event closed entirely has no size. Taken as 0, it would excuse a later outage.
    others = [
        one for one in past.recent.values() if not isinstance(one, EventResponses) or np.any(one.exposed)
    ]
    sizes = np.array([past.size(other) for other in others] or [1.0])
    ratio = size / max(float(np.median(sizes)), 1e-9)
    root_sd = np.sqrt(past.forecast.dispersion * (1 + 1 / len(sizes)) / max(usual, 1e-9)) / 2
    # The square root of a Poisson count has about the same variance whatever its mean.
    if abs(np.sqrt(size) - np.sqrt(np.median(sizes))) < np.sqrt(2 * LOG_ODDS) * root_sd:
        return None
    if ((sizes / _SIMILAR_SIZE <= size) & (size <= sizes * _SIMILAR_SIZE)).any():
        return None
    quotes = int(day.requests[past.observed_arcs[day.arc]].sum())
    against = f"where {usual * np.median(sizes):,.0f} are {'usual' if past.recent else 'expected'}"
    if isinstance(day, EventResponses):
        against += " with its events"
    least, most = _SIZES if past.recent else _PRIOR_SIZES
    if not quotes:
        return Suspicion("small", f"it holds no quotes, {against}")
    if not (holiday or least <= ratio <= most):
        return Suspicion("large" if ratio > 1 else "small", f"it holds {quotes:,} quotes, {against}")
    return None


def missing(past: RecentDays, when: date, day: Responses) -> Iterator[Suspicion]:
    """Flag slots or zones that have almost no quotes, although they usually hold a large share.

    The day is compared with days of its own type, since a weekday's rush hour may be silent on a Sunday. If
    there are none, it is compared with all recent days, and twice the evidence is required.
    """
    alike, exposure = past.of_same_type(when), np.broadcast_to(day.exposed, past.city.arc_count)
    others, quotes = alike or list(past.recent.values()), int(day.requests.sum())
    usual = np.mean(
        [past.totals(one.arc, discounted_requests(one) * exposure[one.arc]) for one in others], axis=0
    )
    expected = usual * min(quotes / max(usual[: past.city.slots].sum(), 1e-9), 1.0)
    # Gaps are likelier than for Poisson counts: `usual` is a mean of few days, and quotes come in clusters.
    spread = past.forecast.dispersion * (1 + 1 / len(others))
    trials = quotes * np.log(spread) / (spread - 1) / (1 if alike else 2)
    for part in past.silent_parts(past.totals(day.arc, day.requests), expected):
        if part.share >= LARGE_PART and -trials * np.log1p(-min(part.share, 0.99)) > STRONG_LOG_ODDS:
            yield Suspicion("missing", f"it has next to no quotes {part.words}, as if a part were missing")


def repeated(past: RecentDays, day: Responses) -> Iterator[Suspicion]:
    """Flag a day whose counts all share a factor, as when every row was exported twice."""
    times = int(np.gcd.reduce(np.append(day.requests, day.accepts)))
    if _cells(day) * np.log(times) > (WEAK_LOG_ODDS if past.size(day) > _SIMILAR_SIZE else LOG_ODDS):
        yield Suspicion("repeated", f"every quote seems to be there {times} times")


def _cells(day: Responses) -> int:
    """Return how many of the day's counts of accepts and of declines are not 0."""
    return int(np.count_nonzero([day.accepts, day.requests - day.accepts]))


def _answers(day: Responses, place: Ints, arcs: int) -> Floats:
    """Return the accepts by arc followed by the declines by arc, where `place` gives each row's arc."""
    return np.concatenate([sums(place, count, arcs) for count in (day.accepts, day.requests - day.accepts)])
