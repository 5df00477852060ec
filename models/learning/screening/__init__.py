"""Checks that tell a day of faulty responses from a day of changed demand, before anything is learned.

A check flags a day only if it differs from the forecast by more than chance explains, and by more than demand
changes overnight. The thresholds leave room for the changes in the simulated scenarios.
`benchmarks/screening.py` counts the clean days that are still flagged.
"""

from collections.abc import Iterator, Mapping
from datetime import date

from ...arrays import Floats
from ...city.network import City
from ...city.responses import Responses
from ..pooled.fixed_values import FixedValuePosterior
from ..posterior import Posterior
from ..settings import DEFAULT_SETTINGS, LearningSettings
from . import answers, counts, prices
from .recent_days import RecentDays, Suspicion

RECENT_DAYS = 14  # A day is compared with this many earlier days: two of each day of the week.


def screen_day(
    city: City,
    day: date,
    responses: Responses,
    forecast: Posterior,
    recent: Mapping[date, Responses],
    published: Floats | None = None,
    settings: LearningSettings = DEFAULT_SETTINGS,
    previous_suspicion: Suspicion | None = None,
) -> Suspicion | None:
    """Check one day's responses for faults, such as an outage, a copied file or prices in cents.

    Args:
        city: The city whose arcs the responses name.
        day: The date of the responses. A holiday may have any number of quotes above 0.
        responses: The day's quotes, after `mark_trusted`.
        forecast: The posterior from before the day.
        recent: The last days that the forecast learned from, oldest first.
        published: The day's price on each arc, shape (arcs,), or None if the day had no plan.
        settings: The learner's settings, which give the day types and the days with random prices.
        previous_suspicion: Why the previous observed day was set aside, or None if it was not.

    Returns:
        The first fault that was found, or None if the day can be learned from.
    """
    past = RecentDays(city, forecast, recent, settings)
    if found := counts.copied_day(past, responses):
        return found
    if faults := list(_faults(past, day, responses, published)):
        # A pattern is not flagged if a recently accepted day had it too. Either the operator approved that
        # day, or the forecast is wrong.
        week = list(past.recent.items())[-7:]
        excused = {found.kind for earlier in week for found in _faults(past, *earlier, None)}
        # Surprising answers to untried prices of ours are believed if they come twice in a row, in the
        # direction that the change in price suggests. Otherwise the plans would never leave those prices.
        if previous_suspicion and past.untried(responses):
            sides = zip(
                (answers.TOO_FEW_ACCEPTS, answers.TOO_MANY_ACCEPTS),
                past.dearer_or_cheaper(responses),
                strict=True,
            )
            excused.update(
                *(kinds for kinds, possible in sides if possible and previous_suspicion.kind in kinds)
            )
        # If riders twice decline prices that they used to accept, their values were not fixed after all.
        if previous_suspicion and previous_suspicion.kind == answers.CHANGED_MINDS:
            excused.add(previous_suspicion.kind)
        if found := next((fault for fault in faults if fault.kind not in excused), None):
            return found
    return counts.unusual_size(past, responses, day in settings.holidays)


def _faults(past: RecentDays, when: date, day: Responses, published: Floats | None) -> Iterator[Suspicion]:
    """Yield the day's faults, the clearest first, because the operator is told only of the first."""
    yield from prices.other_units(past, day, published)
    quoted = day.take(past.observed_arcs[day.arc])
    if not len(quoted.arc):
        return
    day = past.likeliest_reading(when, quoted)
    if isinstance(past.forecast, FixedValuePosterior):
        # All riders of an arc then answer alike, so checks that take answers as independent do not apply.
        yield from answers.declined_safe_prices(past.forecast, day)
        if past.has_enough_days:
            yield from counts.missing(past, when, day)
        if past.recent:
            yield from counts.repeated(past, day)
        return
    yield from answers.no_accepts(past, day)
    yield from answers.no_declines(past, when, day)
    if past.has_enough_days:
        yield from answers.one_answer_in_part(past, day)
        yield from counts.missing(past, when, day)
        yield from prices.mispriced(past, quoted, published)
    if past.recent:
        yield from counts.repeated(past, day)
        yield from answers.inverted(past, when, day)
    yield from answers.beyond_any_change(past, day)
