"""Noticing that a quote log seems to cover only some of the city's zones or hours."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.special import pdtr

from ...arrays import Bools, Floats, sums
from ...city.coverage import Coverage, clock_range
from ...city.demand import Demand
from ...city.network import City
from ...city.responses import Responses

# A zone or slot is silent if it has at most this share of its expected requests. That leaves room for a few
# quotes placed in the wrong zone.
_NEXT_TO_NONE = 0.02
_REAL_SHARE = 0.05  # A gap must cover this share of the city's requests. A smaller one hardly changes a plan.
_PRIOR_ERROR = 3.0  # A prior may overrate a zone or a slot that is merely quiet by this factor.
# The significance level of each test. A run makes up to 50, so a complete log is flagged on well
# under 1% of days.
_CHANCE = 1e-4
# A log that later became complete must have been partial for this many days. A shorter lull may be a long
# weekend.
_LEAST_EARLY_DAYS = 5
# Hours that expect fewer requests than this are often empty by chance, so they are not reported as a gap.
_QUIET_REQUESTS = 5.0
# Values of the free parameter in Chernoff's bound. The bound holds for each, and the tightest is used.
_TILTS = np.geomspace(0.1, 3_000, 40)


@dataclass(frozen=True)
class PartialLog:
    """A log that looks partial.

    Attributes:
        coverage: The setting that describes it.
        missing_share: The share of the expected requests that lies outside that setting.
        days: How many observed days show it.
    """

    coverage: Coverage
    missing_share: float
    days: int


def expected_requests(city: City, prior: Demand | None) -> Floats:
    """Return how requests are expected to be spread over the slots and zones.

    Args:
        city: The city.
        prior: The prior's demand. If it is None or has no requests, each zone's requests are taken to be
            proportional to the drivers who start there.

    Returns:
        Relative numbers of requests, in no particular unit, shape (slots, zones).
    """
    if prior is not None and prior.rate.any():
        by_state = sums(city.tail, prior.rate, city.state_count)
    else:
        by_state = 1.0 * np.tile(city.drivers.sum(axis=0), city.slots) * (np.diff(city.first_arc) > 0)
    return by_state.reshape(city.slots, -1)


def partial_log(
    city: City, expected: Floats, days: Mapping[date, Responses], coverage: Coverage
) -> PartialLog | None:
    """Look for zones or hours in which the log has had too few quotes for chance to explain.

    Args:
        city: The city whose arcs the responses name.
        expected: The result of `expected_requests`, shape (slots, zones).
        days: The observed days, oldest first.
        coverage: The coverage that the operator has already declared. No quotes are expected outside it.

    Returns:
        What the log seems to cover, or None if it looks complete. If only the earliest days look partial, the
        coverage has `until` set.
    """
    dates, totals, seen, expected_quotes = list(days), [], np.zeros(expected.shape), np.zeros(expected.shape)
    for day, responses in days.items():
        share = expected * coverage.covered_states(city, day) * _exposed(city, responses)
        quotes = sums(city.tail[responses.arc], responses.requests, city.state_count).reshape(seen.shape)
        # The day's own total sets the scale, so that neither a quiet day nor the prior's total matters.
        seen, expected_quotes = seen + quotes, expected_quotes + share * quotes.sum() / (share.sum() or 1.0)
        totals.append([(seen.sum(axis=axis), expected_quotes.sum(axis=axis)) for axis in (0, 1)])
    for count in range(len(dates), 0, -1):
        if count < min(len(dates), _LEAST_EARLY_DAYS):
            break
        by_zone, by_slot = totals[count - 1]
        zones, slots = _logged(*by_zone), _logged(*by_slot)
        if zones is None and slots is None:
            continue
        stated = coverage if dates[0] <= (coverage.until or date.max) else Coverage()
        found = Coverage(
            zones=stated.zones if zones is None else tuple(city.zones[at] for at in np.flatnonzero(zones)),
            hours=stated.hours if slots is None else _hours(city, slots, by_slot[1]),
            until=None if count == len(dates) else dates[count - 1],
        )
        if found:
            covered = expected[found.covered_states(city, dates[0])].sum() / expected.sum()
            return PartialLog(found, float(1 - covered), count)
    return None


def _exposed(city: City, responses: Responses) -> Floats | float:
    """Return the share of each slot's and zone's arcs that the day's log covers, shape (slots, zones)."""
    if responses.exposure is None:
        return 1.0
    arcs = np.maximum(np.diff(city.first_arc), 1)
    return (sums(city.tail, responses.exposure, city.state_count) / arcs).reshape(city.slots, -1)


def _logged(seen: Floats, expected_quotes: Floats) -> Bools | None:
    """Return which zones, or slots, have had quotes, or None if chance explains the silent ones.

    In a thin city many are silent by chance, so the test is on the total expected share of the silent ones.
    It is a sum of independent terms, whose tail is bounded by Chernoff's inequality.
    """
    if not expected_quotes.any():
        return None
    share, limit = expected_quotes / expected_quotes.sum(), np.floor(_NEXT_TO_NONE * expected_quotes)
    silent, chance = seen <= limit, pdtr(limit, expected_quotes / _PRIOR_ERROR)
    if share[silent].sum() - (share * chance).sum() < _REAL_SHARE:
        return None
    with np.errstate(divide="ignore"):  # a chance may be 0 or 1
        terms = np.logaddexp(np.log1p(-chance), np.log(chance) + _TILTS[:, None] * share)
    log_chance = (terms.sum(axis=1) - _TILTS * share[silent].sum()).min()
    return ~silent if log_chance < np.log(_CHANCE) else None


def _hours(city: City, logged: Bools, expected_quotes: Floats) -> tuple[str, ...]:
    """Return the `logged` slots as ranges of clock time, joined across gaps with few expected requests."""
    ranges: list[list[int]] = []
    for first, stop in np.flatnonzero(np.diff(np.r_[False, logged, False])).reshape(-1, 2).tolist():
        if ranges and 0 < expected_quotes[ranges[-1][1] : first].sum() < _PRIOR_ERROR * _QUIET_REQUESTS:
            ranges[-1][1] = stop
        else:
            ranges.append([first, stop])
    return tuple(clock_range(city, first, stop) for first, stop in ranges)
