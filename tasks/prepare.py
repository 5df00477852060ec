"""Preparing a day's responses for the learner: marking our own prices, and applying coverage and events."""

from dataclasses import replace
from datetime import date

from ..models.city.edits import CityChange
from ..models.city.events import EventResponses
from ..models.city.network import City
from ..models.city.responses import Responses
from ..models.learning.trust import is_trusted, mark_trusted
from ..storage.workspace.cities import stored_city
from ..storage.workspace.documents import digest
from ..storage.workspace.ledger import Ledger, Prepared, load_responses, store_responses
from ..storage.workspace.quoted import quoted_plans, quoted_prices
from .job import Job


def prepared(job: Job, ledger: Ledger, day: date) -> Prepared:
    """Store the day's responses as the learner reads them, unless nothing that they depend on has changed."""
    seen, coverage = ledger.days[day], job.settings.coverage
    scope = coverage.model_dump(exclude={"until"}) if coverage and day <= (coverage.until or day) else None
    basis = digest(seen.content, sorted(quoted_plans(job.workspace, day)), scope)
    factor = job.event_factors(day, ledger.calendar.on(day), ledger.zone_map)
    if factor is not None:
        basis = digest(ledger.with_events(day, basis), factor)
    if seen.prepared and seen.prepared.basis == basis:
        return seen.prepared
    responses, own_network = load_responses(job.workspace, seen.recorded), ledger.networks[day]
    # An edit of the city may merge arcs, so quotes are matched with prices on the day's own arcs.
    own = None if own_network == job.network else stored_city(job.workspace, own_network)
    responses = _marked(job, own or job.city, day, responses)
    marks = digest(int(responses.requests[is_trusted(responses)].sum()), scope)
    if own:
        responses = CityChange(own, job.city, ledger.zone_map).responses(responses, day)
    if scope and (covered := coverage.covered(job.city, day)) is not None:
        responses = replace(responses.take(covered[responses.arc]), exposure=covered * responses.exposed)
    if factor is not None:
        responses, marks = EventResponses.of(responses, factor[job.city.tail]), ledger.with_events(day, marks)
    unchanged = responses.trusted is None and not scope and factor is None
    content = seen.content if unchanged else store_responses(job.workspace, responses)
    return Prepared(basis=basis, content=content, marks=marks)


def _marked(job: Job, city: City, day: date, responses: Responses) -> Responses:
    prices = quoted_prices(job.workspace, day, city)
    if job.workspace.role.simulated and not prices and quoted_plans(job.workspace, day):
        # A replay deletes old prices. Only an earlier release's days get here, and all their quotes were
        # ours.
        return responses
    return mark_trusted(city, responses, prices)
