"""Telling a day of faulty responses from a day of changed demand, before anything is learned from it.

Each check asks for a miss that is beyond chance, and also larger than demand moves overnight. The constants
leave room for the scenarios' changes; `benchmarks/screening.py` counts the clean days that they still cost.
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
from .past import Past, Suspicion

RECENT_DAYS = 14  # two of each day of the week


def screen_day(
    city: City,
    day: date,
    responses: Responses,
    forecast: Posterior,
    recent: Mapping[date, Responses],
    published: Floats | None = None,
    settings: LearningSettings = DEFAULT_SETTINGS,
    doubted: Suspicion | None = None,
) -> Suspicion | None:
    """Why the day's responses should not be believed, or None.

    Args:
        city: The city whose arcs the responses name.
        day: Its date. A holiday may be of any size.
        responses: Its quotes, with those that were not at our prices marked.
        forecast: The posterior from before the day.
        recent: The last days that the forecast learned from, in order.
        published: The day's price on each arc, if it had a plan.
        settings: Those of the learner.
        doubted: Why the observed day before this one was set aside, if it was.
    """
    past = Past(city, forecast, recent, settings)
    if found := counts.copy(past, responses):
        return found
    if faults := list(_faults(past, day, responses, published)):
        # What a day that counts shows too is usual here: the operator vouched for it, or the forecast is off.
        week = list(past.recent.items())[-7:]
        usual = {found.kind for earlier in week for found in _faults(past, *earlier, None)}
        # Surprising answers to untried prices of ours are real if they come twice in a row, and go the way
        # that the change in price suggests. Otherwise the plans would never leave those prices.
        if doubted and past.untried(responses):
            sides = zip(
                (answers.TOO_FEW_ACCEPTS, answers.TOO_MANY_ACCEPTS),
                past.dearer_or_cheaper(responses),
                strict=True,
            )
            usual.update(*(kinds for kinds, possible in sides if possible and doubted.kind in kinds))
        # If riders twice decline prices that they used to accept, their values were not fixed after all.
        if doubted and doubted.kind == answers.CHANGED_MINDS:
            usual.add(doubted.kind)
        if found := next((fault for fault in faults if fault.kind not in usual), None):
            return found
    return counts.size(past, responses, day in settings.holidays)


def _faults(past: Past, when: date, day: Responses, published: Floats | None) -> Iterator[Suspicion]:
    """The more telling signs come first, since the first fault is the one that the operator hears of."""
    yield from prices.other_units(past, day, published)
    quoted = day.take(past.known[day.arc])
    if not len(quoted.arc):
        return
    day = past.likeliest_reading(when, quoted)
    if isinstance(past.forecast, FixedValuePosterior):
        # All riders of an arc then answer alike, so the checks that weigh each answer would be far too sure.
        yield from answers.declined_though_known(past.forecast, day)
        if past.settled:
            yield from counts.missing(past, when, day)
        if past.recent:
            yield from counts.repeated(past, day)
        return
    yield from answers.no_yes(past, day)
    yield from answers.no_no(past, when, day)
    if past.settled:
        yield from answers.one_answer_in_part(past, day)
        yield from counts.missing(past, when, day)
        yield from prices.mispriced(past, quoted, published)
    if past.recent:
        yield from counts.repeated(past, day)
        yield from answers.inverted(past, when, day)
    yield from answers.beyond_any_change(past, day)
