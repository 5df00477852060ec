"""Faults in a day's yeses and noes."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np

from ...city.responses import Responses
from ..pooled.fixed_values import FixedValuePosterior
from ..trust import outside_share
from .past import MIN_EXPECTED, NEW_PRICES, ODDS, RARE, SILENT, SURPRISE, TIE, Past, Suspicion, thinned

_SIGMAS = 4.5  # so that chance trips one of four tests about once in 70,000 days
_AGAINST_CHANGE = 3.0  # log odds; at worst, a change reaches them on one of its first days in 140
_RISE = 1.01  # in the prices' level; it varies less than this with the mix of a day's arcs
_SHIFT = 1.25  # the largest overnight change in values that the scenarios hold
_PART = 0.025  # of the day's quotes; losing fewer answers moves no price by 3%
_TAIL = 0.15  # a quote is dear if its chance of a yes is at best this, and cheap if that of a no is
_MAX_CHANGED = 0.15  # Where values are only nearly fixed, up to this share declines a price that it took.
# How many times steeper than forecast demand may prove to be, between the prices tried and untried ones.
_STEEPER = 4.0

CHANGED_MINDS = "changed minds"  # Riders with fixed values declined a price that they used to accept.
# The faults that a wrong forecast can mimic, at prices higher than those tried and at lower ones.
TOO_FEW_ACCEPTS = {"none accepted", "few accepted", "too many declined", "inverted"}
TOO_MANY_ACCEPTS = {"none declined", "few declined", "too many accepted", "inverted"}


def no_yes(past: Past, day: Responses) -> Iterator[Suspicion]:
    """An outage turns every answer into a no."""
    if day.accepts.any() or _priced_out(past, day):
        return
    rise = max(past.beyond_tried(day), 1.0)
    share = past.share(day)
    if rise > 1:
        steeper = past.with_another_slope(day, _STEEPER)
        share = np.minimum(share, past.forecast.demand.take(day.arc).acceptance(steeper.price))
    due = (day.requests * share).sum()
    unlikely = past.settled and rise < NEW_PRICES and -past.fit(thinned(day)).either > SURPRISE
    if _many(past, day, due) or unlikely:
        cause = f"none of its {day.requests.sum():,} quotes was accepted, as in an outage"
        yield Suspicion("none accepted", cause)


def no_no(past: Past, when: date, day: Responses) -> Iterator[Suspicion]:
    """A filter leaves only the yeses.

    Where values are alike, all riders may well take a low price. But then the day keeps its size.
    """
    recent = [one for one in past.recent.values() if len(one.arc)]
    if (day.accepts < day.requests).any() or any((one.accepts == one.requests).all() for one in recent):
        return
    shrunk = recent and past.size(day) < (1 + np.average(past.share(day), weights=day.requests)) / 2
    if not shrunk and past.beyond_tried(day) < 1 / NEW_PRICES:
        return
    due = (day.requests * (1 - past.share(day, 1.0 if shrunk else _SHIFT))).sum()
    fit = past.fit(thinned(day))
    unlikely = -fit.either > ODDS or (past.alike(when) and -fit.steady > SURPRISE)
    if _many(past, day, due) or (past.settled and shrunk and unlikely):
        cause = f"none of its {day.requests.sum():,} quotes was declined, as if the rows were filtered"
        yield Suspicion("none declined", cause)


def one_answer_in_part(past: Past, day: Responses) -> Iterator[Suspicion]:
    """Either fault in some slots or zones. The rest of the day says how many yeses or noes they were due."""
    due, some = day.requests * past.share(day), thinned(day)
    for seen, expected, word, guess in (
        (day.accepts, due, "accepted", "as in an outage"),
        (day.requests - day.accepts, day.requests - due, "declined", "as if the rows were filtered"),
    ):
        expected = expected * min(seen.sum() / max(expected.sum(), 1e-9), 1.0)
        for part in past.silent_parts(past.totals(day.arc, seen), past.totals(day.arc, expected)):
            if part.share * expected.sum() < _PART * day.requests.sum():
                continue
            if past.fit(some.take(~part.holds(some.arc))).either - past.fit(some).either > SURPRISE:
                yield Suspicion(f"few {word}", f"next to no quote was {word} {part.words}, {guess}")


def inverted(past: Past, when: date, day: Responses) -> Iterator[Suspicion]:
    """Swapped back, the answers fit the forecast far better, and better than a change in values does.

    Where all arcs have the same acceptance, some change looks just like a swap. A fall is then followed, as
    is a rise on a type of day that the forecast has yet to see. Any other rise waits for the operator, since
    riders would pay for a mistake; and so does a collapse from nearly all yeses, as odd as an outage.
    """
    if past.untried(day):
        return
    some = thinned(day)
    given, swapped = past.fit(some), past.fit(replace(some, accepts=some.requests - some.accepts))
    due = np.average(past.share(day), weights=day.requests)
    waits = due > 1 - _TAIL or (past.alike(when) and day.accepts.sum() > due * day.requests.sum())
    needed = max(given.steady + ODDS, given.changed + (-TIE if waits else _AGAINST_CHANGE))
    if swapped.either > needed and not _priced_out(past, day):
        cause = "its answers fit the forecast only the other way round, as if yes meant no"
        yield Suspicion("inverted", cause)


def beyond_any_change(past: Past, day: Responses) -> Iterator[Suspicion]:
    """Answers that no plausible change in riders' values explains, overall or at the extreme prices.

    At untried prices of ours, demand may also be much steeper or flatter than forecast. A first day of
    outside quotes is believed, since the prior's acceptance is only an assumption.
    """
    if not past.recent and outside_share(day) > 0.5:
        return
    highest, lowest = [past.share(day, past.factor)], [past.share(day, 1 / past.factor)]
    if not 1 / NEW_PRICES < past.beyond_tried(day) < NEW_PRICES:
        demand = past.forecast.demand.take(day.arc)
        for price in (past.with_another_slope(day, factor).price for factor in (1 / _STEEPER, _STEEPER)):
            highest.append(demand.acceptance(np.minimum(price, price / past.factor)))
            lowest.append(demand.acceptance(price * past.factor))
    most_accepts, most_declines = np.max(highest, axis=0), 1 - np.min(lowest, axis=0)
    for word, seen, most, tail in (
        ("accepted", day.accepts, most_accepts, "dearest "),
        ("declined", day.requests - day.accepts, most_declines, "cheapest "),
    ):
        for rows, which in ((most >= 0, ""), (most < _TAIL, tail)):
            quotes, excess = day.requests[rows], (seen - day.requests * most)[rows].sum()
            chance = np.sqrt((quotes * most[rows] * (1 - most[rows])).sum() + 1)
            if excess > max(_SIGMAS * chance, RARE * day.requests.sum()):
                forecast = np.average(past.share(day)[rows], weights=quotes)
                yield Suspicion(
                    f"too many {word}",
                    f"{day.accepts[rows].sum() / quotes.sum():.0%} of its {which}quotes were accepted, "
                    f"where {forecast:.0%} were expected at those prices",
                )


def declined_though_known(forecast: FixedValuePosterior, day: Responses) -> Iterator[Suspicion]:
    """Where values are fixed, riders accept again any price that they have all accepted before."""
    known = day.take(day.price <= np.exp(forecast.low[day.arc]) * (1 + 1e-9))
    declines = int(known.requests[known.accepts == 0].sum())
    if declines >= max(MIN_EXPECTED, _MAX_CHANGED * day.requests.sum()):
        cause = f"{declines:,} quotes were declined at prices that all riders used to accept, as in an outage"
        yield Suspicion(CHANGED_MINDS if day.accepts.any() else "none accepted", cause)


def _priced_out(past: Past, day: Responses) -> bool:
    """Where nearly all riders accept, their values are alike, and prices above any tried may lose them all.

    Were such a day set aside, the plans would keep those prices.
    """
    if not past.recent or np.average(past.share(day), weights=day.requests) <= 1 - _TAIL:
        return False
    return past.beyond_tried(day) > _RISE


def _many(past: Past, day: Responses, due: float) -> bool:
    """Whether a whole day could not lack this many answers of one kind by chance, or by a poor prior."""
    return bool(due >= max(MIN_EXPECTED * (1 if past.recent else past.factor), SILENT * day.requests.sum()))
