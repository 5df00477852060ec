"""Checks on a day's accepts and declines."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date

import numpy as np

from ...arrays import Bools, Ints
from ...city.responses import Responses
from ..pooled.fixed_values import FixedValuePosterior
from ..trust import is_trusted, outside_share
from .recent_days import (
    LOG_ODDS,
    MIN_EXPECTED,
    RARE_SHARE,
    SILENT_SHARE,
    STRONG_LOG_ODDS,
    TIED_LOG_ODDS,
    UNTRIED_FACTOR,
    RecentDays,
    Suspicion,
    thinned,
)

# A miss must exceed this many sds. Chance then trips one of four tests about once in 70,000 days.
_SIGMAS = 4.5
# The log likelihood ratio by which swapped answers must beat a change in values. At worst, one real change in
# 140 reaches it on its first day.
_AGAINST_CHANGE = 3.0
_RISE = 1.01  # Prices have risen if their level is up by this factor. The mix of a day's arcs moves it less.
_SHIFT = 1.25  # The largest overnight change in riders' values in the simulated scenarios, as a factor.
# A part is flagged only if it lacks answers for this share of the day's quotes. Losing fewer moves no price
# by 3%.
_PART = 0.025
# A quote is among the dearest if its chance of an accept is at most this, and among the cheapest if its
# chance of a decline is.
_TAIL = 0.15
_MAX_CHANGED = 0.15  # Where values are only nearly fixed, up to this share declines a price that it took.
# Between tried and untried prices, demand may prove this many times steeper or flatter than forecast.
_STEEPER = 4.0

CHANGED_MINDS = "changed minds"  # Riders with fixed values declined a price that they used to accept.
# The faults that a wrong forecast can mimic, at prices higher than those tried and at lower ones.
TOO_FEW_ACCEPTS = {"none accepted", "few accepted", "too many declined", "inverted"}
TOO_MANY_ACCEPTS = {"none declined", "few declined", "too many accepted", "inverted"}


def no_accepts(past: RecentDays, day: Responses) -> Iterator[Suspicion]:
    """Flag a day without a single accept, as when an outage records every quote as declined."""
    if day.accepts.any() or _priced_out(past, day):
        return
    rise = max(past.price_over_tried(day), 1.0)
    share = past.acceptance(day)
    if rise > 1:
        steeper = past.with_another_slope(day, _STEEPER)
        share = np.minimum(share, past.forecast.demand.take(day.arc).acceptance(steeper.price))
    expected_count = (day.requests * share).sum()
    reliable = past.has_enough_days and rise < UNTRIED_FACTOR
    unlikely = reliable and -past.log_likelihood(thinned(day)).either > STRONG_LOG_ODDS
    if _too_many_missing(past, day, expected_count) or unlikely:
        cause = f"none of its {day.requests.sum():,} quotes was accepted, as in an outage"
        yield Suspicion("none accepted", cause)


def no_declines(past: RecentDays, when: date, day: Responses) -> Iterator[Suspicion]:
    """Flag a day without a single decline, as when an export keeps only the accepted quotes.

    If riders' values are alike, they may all accept a low price. Such a day has the usual number of quotes,
    whereas a filtered day has fewer.
    """
    recent = [one for one in past.recent.values() if len(one.arc)]
    if (day.accepts < day.requests).any() or any((one.accepts == one.requests).all() for one in recent):
        return
    shrunk = recent and past.size(day) < (1 + np.average(past.acceptance(day), weights=day.requests)) / 2
    if not shrunk and past.price_over_tried(day) < 1 / UNTRIED_FACTOR:
        return
    expected_count = (day.requests * (1 - past.acceptance(day, 1.0 if shrunk else _SHIFT))).sum()
    fit = past.log_likelihood(thinned(day))
    unlikely = -fit.either > LOG_ODDS or (past.of_same_type(when) and -fit.steady > STRONG_LOG_ODDS)
    if _too_many_missing(past, day, expected_count) or (past.has_enough_days and shrunk and unlikely):
        cause = f"none of its {day.requests.sum():,} quotes was declined, as if the rows were filtered"
        yield Suspicion("none declined", cause)


def one_answer_in_part(past: RecentDays, day: Responses) -> Iterator[Suspicion]:
    """Flag slots or zones with almost no accepts, or almost no declines.

    The expected counts are scaled down if the whole day has fewer such answers than forecast.
    """
    forecast, sample = day.requests * past.acceptance(day), thinned(day)
    for seen, expected, word, guess in (
        (day.accepts, forecast, "accepted", "as in an outage"),
        (day.requests - day.accepts, day.requests - forecast, "declined", "as if the rows were filtered"),
    ):
        expected = expected * min(seen.sum() / max(expected.sum(), 1e-9), 1.0)
        for part in past.silent_parts(past.totals(day.arc, seen), past.totals(day.arc, expected)):
            if part.share * expected.sum() < _PART * day.requests.sum():
                continue
            if word == "accepted" and _part_priced_out(past, day, part.holds):
                continue
            rest = sample.take(~part.holds(sample.arc))
            if past.log_likelihood(rest).either - past.log_likelihood(sample).either > STRONG_LOG_ODDS:
                yield Suspicion(f"few {word}", f"next to no quote was {word} {part.words}, {guess}")


def inverted(past: RecentDays, when: date, day: Responses) -> Iterator[Suspicion]:
    """Flag a day whose accepts and declines seem to have been swapped.

    The swapped answers must fit the forecast far better than the given ones do, even allowing for a change in
    riders' values. If all arcs have the same acceptance, a real change can look just like a swap. Such a tie
    is settled as follows. A fall in acceptance is believed, and so is a rise on a type of day that has not
    been seen recently. Any other rise is flagged, because a mistake would raise riders' prices. A collapse
    from nearly full acceptance is flagged too, because it is as unusual as an outage.
    """
    if past.untried(day):
        return
    sample = thinned(day)
    given = past.log_likelihood(sample)
    swapped = past.log_likelihood(replace(sample, accepts=sample.requests - sample.accepts))
    acceptance = np.average(past.acceptance(day), weights=day.requests)
    rose = day.accepts.sum() > acceptance * day.requests.sum()
    flag_ties = acceptance > 1 - _TAIL or (past.of_same_type(when) and rose)
    needed = max(given.steady + LOG_ODDS, given.changed + (-TIED_LOG_ODDS if flag_ties else _AGAINST_CHANGE))
    if swapped.either > needed and not _priced_out(past, day):
        cause = "its answers fit the forecast only the other way round, as if yes meant no"
        yield Suspicion("inverted", cause)


def beyond_any_change(past: RecentDays, day: Responses) -> Iterator[Suspicion]:
    """Flag answers that no plausible change in riders' values explains, overall or at the extreme prices.

    At untried prices of ours, demand may also be much steeper or flatter than forecast. A first day of
    outside quotes is believed, since the prior's acceptance is only an assumption.
    """
    if not past.recent and outside_share(day) > 0.5:
        return
    highest, lowest = [past.acceptance(day, past.value_factor)], [past.acceptance(day, 1 / past.value_factor)]
    if not 1 / UNTRIED_FACTOR < past.price_over_tried(day) < UNTRIED_FACTOR:
        demand = past.forecast.demand.take(day.arc)
        for price in (past.with_another_slope(day, factor).price for factor in (1 / _STEEPER, _STEEPER)):
            highest.append(demand.acceptance(np.minimum(price, price / past.value_factor)))
            lowest.append(demand.acceptance(price * past.value_factor))
    most_accepts, most_declines = np.max(highest, axis=0), 1 - np.min(lowest, axis=0)
    for word, seen, most, tail in (
        ("accepted", day.accepts, most_accepts, "dearest "),
        ("declined", day.requests - day.accepts, most_declines, "cheapest "),
    ):
        for rows, which in ((most >= 0, ""), (most < _TAIL, tail)):
            quotes, excess = day.requests[rows], (seen - day.requests * most)[rows].sum()
            chance = np.sqrt((quotes * most[rows] * (1 - most[rows])).sum() + 1)
            if excess > max(_SIGMAS * chance, RARE_SHARE * day.requests.sum()):
                forecast = np.average(past.acceptance(day)[rows], weights=quotes)
                yield Suspicion(
                    f"too many {word}",
                    f"{day.accepts[rows].sum() / quotes.sum():.0%} of its {which}quotes were accepted, "
                    f"where {forecast:.0%} were expected at those prices",
                )


def declined_safe_prices(forecast: FixedValuePosterior, day: Responses) -> Iterator[Suspicion]:
    """Flag many declines of prices that all riders used to accept, in a city with fixed values."""
    known = day.take(day.price <= np.exp(forecast.low[day.arc]) * (1 + 1e-9))
    declines = int(known.requests[known.accepts == 0].sum())
    if declines >= max(MIN_EXPECTED, _MAX_CHANGED * day.requests.sum()):
        cause = f"{declines:,} quotes were declined at prices that all riders used to accept, as in an outage"
        yield Suspicion(CHANGED_MINDS if day.accepts.any() else "none accepted", cause)


def _priced_out(past: RecentDays, day: Responses) -> bool:
    """Return whether a rise in our prices could explain the loss of all riders.

    If nearly all riders accept, their values are alike, and a price above any tried may lose them all. If
    such a day were set aside, the plans would keep those prices.
    """
    if not past.recent or np.average(past.acceptance(day), weights=day.requests) <= 1 - _TAIL:
        return False
    return past.price_over_tried(day) > _RISE


def _part_priced_out(past: RecentDays, day: Responses, holds: Callable[[Ints], Bools]) -> bool:
    """Return whether our lower prices in some slots or zones recently lost most of their riders already.

    Silence there is then no surprise, whatever the forecast says. An experiment's control blocks hide such
    prices in the day's level, and if the day were set aside, the plans would keep them.
    """

    def ours(quotes: Responses) -> Responses:
        return quotes.take(holds(quotes.arc) & is_trusted(quotes))

    def level(quotes: Responses) -> float:
        return float(np.average(quotes.price / past.value_scale(quotes.arc), weights=quotes.requests))

    return bool((today := ours(day)).requests.any()) and any(
        part.accepts.sum() < _TAIL * part.requests.sum() and level(today) > _RISE * level(part)
        for part in map(ours, past.recent.values())
        if part.requests.sum() >= MIN_EXPECTED / _TAIL
    )


def _too_many_missing(past: RecentDays, day: Responses, expected_count: float) -> bool:
    """Return whether the absence of this many expected answers is beyond chance and a poor prior."""
    least = MIN_EXPECTED * (1 if past.recent else past.value_factor)
    return bool(expected_count >= max(least, SILENT_SHARE * day.requests.sum()))
