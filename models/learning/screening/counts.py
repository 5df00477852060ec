"""Faults in how many quotes a day has, and where."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from ...arrays import Floats, Ints, merged, sums
from ...city.responses import Responses
from .past import LARGE_PART, ODDS, SURPRISE, WEAK_ODDS, Past, Suspicion

_SIZES = 1 / 3, 2.5  # over the usual; the day after Thanksgiving has 0.4 of a weekday's taxi trips
_PRIOR_SIZES = 1 / 20, 20.0  # the prior's total is only a guess
_SIMILAR_SIZE = 1.5  # a day within this factor of an earlier one's size has a precedent
_COPY_CELLS = 12  # with fewer counts than this, two days may agree by chance
_COPY_DISTANCE = 0.1  # chi-square per count between two days, where independent days have about 1


def copy(past: Past, day: Responses) -> Suspicion | None:
    """The same prices and nearly the same counts, as when an export is run again with the wrong date."""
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
    return Suspicion("copy", f"it is a copy of {earlier}")


def is_distinctive(responses: Responses) -> bool:
    """Whether another day with these very responses must be a copy."""
    return _cells(responses) >= _COPY_CELLS


def size(past: Past, day: Responses, holiday: bool) -> Suspicion | None:
    ours, usual = past.size(day), past.usual_requests(day)
    sizes = np.array([past.size(other) for other in past.recent.values()] or [1.0])
    ratio = ours / max(float(np.median(sizes)), 1e-9)
    chance = np.sqrt(past.forecast.dispersion * (1 + 1 / len(sizes)) / max(usual, 1e-9)) / 2
    if abs(np.sqrt(ours) - np.sqrt(np.median(sizes))) < np.sqrt(2 * ODDS) * chance:  # roots vary steadily
        return None
    if ((sizes / _SIMILAR_SIZE <= ours) & (ours <= sizes * _SIMILAR_SIZE)).any():
        return None
    quotes = int(day.requests[past.known[day.arc]].sum())
    against = f"where {usual * np.median(sizes):,.0f} are {'usual' if past.recent else 'expected'}"
    least, most = _SIZES if past.recent else _PRIOR_SIZES
    if not quotes:
        return Suspicion("small", f"it holds no quotes, {against}")
    if not (holiday or least <= ratio <= most):
        return Suspicion("large" if ratio > 1 else "small", f"it holds {quotes:,} quotes, {against}")
    return None


def missing(past: Past, when: date, day: Responses) -> Iterator[Suspicion]:
    """Against days of its own type, since a weekday's rush hour may be silent on a Sunday.

    Against other days, a gap must be twice as sure.
    """
    alike, exposure = past.alike(when), np.broadcast_to(day.exposed, past.city.arc_count)
    others, quotes = alike or list(past.recent.values()), int(day.requests.sum())
    usual = np.mean([past.totals(one.arc, one.requests * exposure[one.arc]) for one in others], axis=0)
    expected = usual * min(quotes / max(usual[: past.city.slots].sum(), 1e-9), 1.0)
    # The usual is itself a mean of a few days, and quotes that come in clusters leave gaps more often.
    spread = past.forecast.dispersion * (1 + 1 / len(others))
    trials = quotes * np.log(spread) / (spread - 1) / (1 if alike else 2)
    for part in past.silent_parts(past.totals(day.arc, day.requests), expected):
        if part.share >= LARGE_PART and -trials * np.log1p(-min(part.share, 0.99)) > SURPRISE:
            yield Suspicion("missing", f"it has next to no quotes {part.words}, as if a part were missing")


def repeated(past: Past, day: Responses) -> Iterator[Suspicion]:
    """A day of twice the usual size may be real, but not if each of its counts is even."""
    times = int(np.gcd.reduce(np.append(day.requests, day.accepts)))
    if _cells(day) * np.log(times) > (WEAK_ODDS if past.size(day) > _SIMILAR_SIZE else ODDS):
        yield Suspicion("repeated", f"every quote seems to be there {times} times")


def _cells(day: Responses) -> int:
    """How many of its counts of yeses and of noes are not 0."""
    return int(np.count_nonzero([day.accepts, day.requests - day.accepts]))


def _answers(day: Responses, place: Ints, arcs: int) -> Floats:
    return np.concatenate([sums(place, count, arcs) for count in (day.accepts, day.requests - day.accepts)])
