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

_NEXT_TO_NONE = 0.02  # of the expected requests, which leaves room for a few quotes placed in the wrong zone
_REAL_SHARE = 0.05  # of the city's requests; a smaller gap hardly changes a plan
_PRIOR_ERROR = 3.0  # the factor by which a prior may overrate a zone or a slot that is merely quiet
_CHANCE = 1e-4  # per test; a run makes up to 50, so a whole log is doubted on well under 1% of days
_LEAST_EARLY_DAYS = 5  # of a log that later became whole; a shorter lull may be a long weekend
_QUIET_REQUESTS = 5.0  # hours that should have had fewer are empty too often to be left out of the setting
_TILTS = np.geomspace(0.1, 3_000, 40)  # Chernoff's bound holds for each, and the best of them is used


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
    """Slots x zones: how the `prior` spreads requests, in any unit.

    Without a table of demand, zones are taken to be as busy as the drivers who start there are many.
    """
    if prior is not None and prior.rate.any():
        by_state = sums(city.tail, prior.rate, city.state_count)
    else:
        by_state = 1.0 * np.tile(city.drivers.sum(axis=0), city.slots) * (np.diff(city.first_arc) > 0)
    return by_state.reshape(city.slots, -1)


def partial_log(
    city: City, expected: Floats, days: Mapping[date, Responses], coverage: Coverage
) -> PartialLog | None:
    """The zones or hours in which the log has had next to no quotes, beyond chance; None if it looks whole.

    Args:
        city: The city whose arcs the responses name.
        expected: Slots x zones, as `expected_requests` gives it.
        days: The observed days, oldest first. If only the earliest look partial, the result has `until`.
        coverage: What the operator has already said. Nothing is expected outside it.
    """
    dates, totals, seen, due = list(days), [], np.zeros(expected.shape), np.zeros(expected.shape)
    for day, responses in days.items():
        share = expected * coverage.covered_states(city, day) * _exposed(city, responses)
        quotes = sums(city.tail[responses.arc], responses.requests, city.state_count).reshape(seen.shape)
        # The day's own total sets the scale, so that neither a quiet day nor the prior's total matters.
        seen, due = seen + quotes, due + share * quotes.sum() / (share.sum() or 1.0)
        totals.append([(seen.sum(axis=axis), due.sum(axis=axis)) for axis in (0, 1)])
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
    """Slots x zones: the share of the arcs that existed on the day, and lay within the log's coverage."""
    if responses.exposure is None:
        return 1.0
    arcs = np.maximum(np.diff(city.first_arc), 1)
    return (sums(city.tail, responses.exposure, city.state_count) / arcs).reshape(city.slots, -1)


def _logged(seen: Floats, due: Floats) -> Bools | None:
    """Which zones, or slots, have had quotes; None unless the others are beyond chance.

    In a thin city many are silent by chance, so the test is on the total expected share of the silent ones.
    It is a sum of independent terms, whose tail is bounded by Chernoff's inequality.
    """
    if not due.any():
        return None
    share, limit = due / due.sum(), np.floor(_NEXT_TO_NONE * due)
    silent, chance = seen <= limit, pdtr(limit, due / _PRIOR_ERROR)
    if share[silent].sum() - (share * chance).sum() < _REAL_SHARE:
        return None
    with np.errstate(divide="ignore"):  # a chance may be 0 or 1
        terms = np.logaddexp(np.log1p(-chance), np.log(chance) + _TILTS[:, None] * share)
    log_chance = (terms.sum(axis=1) - _TILTS * share[silent].sum()).min()
    return ~silent if log_chance < np.log(_CHANCE) else None


def _hours(city: City, logged: Bools, due: Floats) -> tuple[str, ...]:
    """The `logged` slots as ranges of the clock. They are joined across gaps in which little was `due`."""
    ranges: list[list[int]] = []
    for first, stop in np.flatnonzero(np.diff(np.r_[False, logged, False])).reshape(-1, 2).tolist():
        if ranges and 0 < due[ranges[-1][1] : first].sum() < _PRIOR_ERROR * _QUIET_REQUESTS:
            ranges[-1][1] = stop
        else:
            ranges.append([first, stop])
    return tuple(clock_range(city, first, stop) for first, stop in ranges)
