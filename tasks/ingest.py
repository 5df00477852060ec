"""The task that takes in the inbox, and the day's data that it gives to the other tasks."""

import logging
from dataclasses import dataclass
from datetime import date, timedelta

from ..models.city.events import Event
from ..models.city.network import City
from ..models.dispatch.registry import warn_of_ignored_shifts
from ..models.errors import InputError
from ..models.experiment.rollout import rolled_out
from ..models.pricing.limits import warn_of_forced_moves
from ..storage.fleets import read_fleet
from ..storage.workspace.assignments import RecordedDay, assignment_for
from ..storage.workspace.events import EVENTS, Calendar
from ..storage.workspace.folder import Workspace
from ..storage.workspace.inbox import fleet_part
from ..storage.workspace.ledger import Days, Ledger, kept_copy
from ..storage.workspace.previous import with_previous_prices
from ..storage.workspace.published import published_days
from ..storage.workspace.status import missing, spans
from .experiment import sum_days
from .inbox_reader import InboxReader
from .job import Job
from .screen import screen
from .step import step

logger = logging.getLogger(__name__)

_LISTED_ROWS = 10  # A message names at most this many bad rows, as for other tables.


@dataclass(frozen=True, eq=False)
class DayData:
    """The inputs of a day's plan, apart from the settings.

    Attributes:
        day: The date to plan.
        history: The earlier days that the policy learns from, each with the fingerprint of its responses.
        basis: The fingerprint of that history.
        answered: The earlier days whose plans can be scored. Each maps the fingerprint of a network (its own,
            and today's) to the fingerprint of its responses on that network.
        city: The city with the day's fleet, roll-out and arms, and with the previous prices if `max_move` is
            set.
        fleet: The fingerprint of the day's fleet file, if it has one.
        taken: The names of the files that this run took in.
        calendar: The known events of all days.
        zone_map: The current id of each renamed or merged zone, which an event may name by its old id.
        assignment: The day's arms, if it is to be planned in an experiment.
    """

    day: date
    history: Days
    basis: str
    answered: dict[date, dict[str, str]]
    city: City
    fleet: str | None
    taken: list[str]
    calendar: Calendar
    zone_map: dict[str, str]
    assignment: RecordedDay | None = None

    @property
    def events(self) -> list[Event]:
        return self.calendar.on(self.day)

    def history_before(self, day: date) -> Days:
        return [entry for entry in self.history if entry[0] < day]


@step
def ingest(job: Job, day: date, planning: bool = False) -> DayData:
    """Take in the inbox's new and changed files, screen the new days, and return the day's data.

    Args:
        job: The open workspace.
        day: Only responses dated before this day are read.
        planning: Whether a plan will be made, which needs the day's fleet and the previous prices.
    """
    job.seconds = {}
    with job.timed("ingest"):
        reader = InboxReader(job.workspace, job.city)
        reader.run(day)
        _check_events(job.city, reader.ledger, day, planning)
    with job.timed("screen"):
        ledger, city = screen(job, reader.ledger, day), job.city
    sum_days(job, ledger)
    if not job.workspace.role.simulated:
        _warn_of_gaps(job.workspace, ledger, day)
    if planning:
        _check_fleet(ledger, day)
    if (fleet := ledger.receipts.get(fleet_part(day))) and planning:
        city = read_fleet(kept_copy(job.workspace, fleet), city)
    assignment = None
    if planning:
        city = rolled_out(city, job.settings.rollout)
        if not job.workspace.role.shadow and (assignment := assignment_for(job.workspace, day, city)):
            city = assignment.applied(city, ledger.zone_map)
        city = with_previous_prices(job.workspace, day, city)
        warn_of_forced_moves(city, job.settings.prices)
    if planning and not job.workspace.role.simulated:  # a replay warns once
        warn_of_ignored_shifts(city, job.settings.dispatch)
    history = ledger.history(day)
    answered = {
        earlier: {ledger.network: seen.content, ledger.networks[earlier]: seen.recorded}
        for earlier, seen in ledger.days.items()
        # Simulated responses are never faulty, so they are scored even if the day is set aside.
        if earlier < day and (ledger.counts(earlier) or job.workspace.role.simulated)
    }
    basis, fleet_content = ledger.basis(day), fleet.content if fleet else None
    return DayData(
        day,
        history,
        basis,
        answered,
        city,
        fleet_content,
        reader.taken,
        ledger.calendar,
        ledger.zone_map,
        assignment,
    )


def _check_events(city: City, ledger: Ledger, day: date, planning: bool) -> None:
    """Stop at a bad row that may concern the plan, and warn of the others, which are left out.

    A row without a readable date stops any run, because it may belong to a day that is about to be screened.
    """
    calendar = ledger.calendar
    faults = calendar.faults(city.zones, ledger.zone_map)
    if fatal := [one for one in faults if one.event is None or (planning and calendar.concerns(one, day))]:
        heading = f"The run for {day} stops until {EVENTS} is corrected."
        raise InputError("\n".join([heading, *(one.message for one in fatal[:_LISTED_ROWS])]))
    if faults:
        more = f" So are {len(faults) - 1} more, which fairfare status lists." if len(faults) > 1 else ""
        logger.warning(f"{faults[0].message} The row is left out.{more}")
    for event, row in calendar.rows.items():
        if event.day == day and not calendar.days_of(event):
            words = event.describe(dict(zip(city.zones, city.names or (), strict=False)))
            logger.warning(f"{EVENTS}, row {row}: {words} is outside the planned hours, and has no effect.")


def _check_fleet(ledger: Ledger, day: date) -> None:
    """Refuse to plan if the day's fleet file was refused, since the plan would be for the wrong drivers."""
    for name, refusal in ledger.refusals.items():
        if name.lower().startswith("drivers") and refusal.day == day:
            raise InputError(
                f"No plan for {day}, since its fleet file is refused. {refusal.reason} "
                f"To plan without {name}, take it out of the inbox."
            )


def _warn_of_gaps(workspace: Workspace, ledger: Ledger, day: date) -> None:
    """Warn of days without responses since the last plan. `fairfare status` lists older gaps."""
    observed = [seen for seen in ledger.days if seen < day]
    planned = [earlier for earlier in published_days(workspace) if earlier < day]
    since = planned[-1] if planned else min(observed, default=day - timedelta(1))
    if gaps := missing([*observed, *ledger.decisions.excluded], since, day):
        basis = "the other days" if ledger.history(day) else "the prior alone"
        logger.warning(
            f"No responses for {spans(gaps)}: missing days count as unobserved. Planning on {basis}."
        )
