"""The state of a workspace's plans, data and metrics, read without its lock."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

from ...models.city.events import Event
from ...models.errors import InputError
from ..cities import read_zone_map
from .events import BadRow, Calendar
from .folder import Home, Workspace
from .inbox import InboxFile, file_fingerprint, scan_inbox
from .journal import DayRecord, read_journal
from .ledger import Ledger, read_ledger
from .outbox import read_outbox
from .published import held_plans, published_days, replaced_plans
from .retention import pruned_days


@dataclass(frozen=True)
class Status:
    """What `fairfare status` reports.

    Attributes:
        plans: The days with a published plan.
        unplanned: The days without a plan between the first plan and the last.
        replaced: The days whose plan has replaced an earlier one.
        pruned: The days whose plan's tables have been deleted.
        held: The records of the plans that are waiting for approval.
        latest: The record of the last plan, published or held.
        outdated: The days whose history, fleet file or events have changed since they were planned.
        observed: The days whose responses count.
        set_aside: The days that screening has set aside.
        excluded: The days that the operator has excluded.
        unobserved: The days for which no response file has been ingested.
        corrected: The days whose responses have been changed.
        rejected_rows: The number of invalid rows, for each day that has any.
        fleets: The days that have their own fleet file.
        events: The events that each published plan allowed for, if it had any.
        coming_events: The valid events that fall after the last plan.
        bad_events: The message for each row of `events.csv` that cannot be used.
        refused: The reason for each refused file that is still in the inbox, by file name.
        misnamed: The inbox's entries whose names are not recognised.
        waiting: The files that no run has read yet.
        undelivered: The days with metrics that MLflow has not received.
        unattached: The last plan's day, if MLflow lacks its files.
    """

    plans: list[date]
    unplanned: list[date]
    replaced: list[date]
    pruned: list[date]
    held: list[DayRecord]
    latest: DayRecord | None
    outdated: list[date]
    observed: list[date]
    set_aside: list[date]
    excluded: list[date]
    unobserved: list[date]
    corrected: list[date]
    rejected_rows: dict[date, int]
    fleets: list[date]
    events: dict[date, list[Event]]
    coming_events: list[Event]
    bad_events: list[str]
    refused: dict[str, str]
    misnamed: list[str]
    waiting: list[str]
    undelivered: list[date]
    unattached: date | None


def read_status(workspace: Workspace) -> Status:
    """Return the workspace's status, without changing anything or waiting for a run to end."""
    ledger, journal, inbox = read_ledger(workspace), read_journal(workspace), scan_inbox(workspace.inbox)
    plans = sorted({*journal, *published_days(workspace)})
    known = sorted({*plans, *ledger.days})
    unread = [file for file in inbox.files if _is_unread(ledger, file)]
    unread_fleets = {file.day for file in unread if file.is_fleet}
    present = {file.path.name for file in inbox.files} - {file.path.name for file in unread}
    outbox, held = read_outbox(workspace), held_plans(workspace)
    calendar, last_plan = ledger.calendar, max(plans, default=date.min)
    faults = _event_faults(workspace, calendar)
    usable = calendar.rows.keys() - {fault.event for fault in faults}
    return Status(
        plans=plans,
        unplanned=missing(plans, plans[0], plans[-1]) if plans else [],
        replaced=[day for day in plans if replaced_plans(workspace, day)],
        pruned=pruned_days(workspace),
        held=held,
        latest=max([*journal.values(), *held], key=lambda record: record.day, default=None),
        outdated=sorted({*ledger.outdated_days(journal.values()), *(unread_fleets & journal.keys())}),
        observed=[day for day, _ in ledger.history(date.max)],
        set_aside=[day for day in sorted(ledger.days) if ledger.suspicion(day)],
        excluded=sorted(ledger.decisions.excluded),
        unobserved=missing({*ledger.days, *ledger.decisions.excluded}, known[0], known[-1]) if known else [],
        corrected=[day for day, seen in sorted(ledger.days.items()) if seen.corrections],
        rejected_rows={
            day: one.rejected_rows for day, one in sorted(ledger.days.items()) if one.rejected_rows
        },
        fleets=sorted({one.day for one in ledger.receipts.values() if one.is_fleet} | unread_fleets),
        events={day: record.events for day, record in journal.items() if record.events},
        coming_events=sorted(one for one in usable if any(day > last_plan for day in calendar.days_of(one))),
        bad_events=[fault.message for fault in faults],
        refused={name: one.reason for name, one in sorted(ledger.refusals.items()) if name in present},
        misnamed=inbox.misnamed,
        waiting=[file.path.name for file in unread],
        undelivered=outbox.undelivered(journal),
        unattached=outbox.unattached(workspace, journal),
    )


def missing(days: Iterable[date], first: date, before: date) -> list[date]:
    """Return the dates from `first` up to, but not including, `before` that are not in `days`."""
    return sorted({first + timedelta(later) for later in range((before - first).days)} - set(days))


def spans(days: Iterable[date]) -> str:
    """Format dates as ranges, such as `2026-03-01 to 2026-03-04, 2026-03-09`."""
    runs = groupby(enumerate(sorted(days)), lambda pair: pair[1].toordinal() - pair[0])
    stretches = ([day for _, day in run] for _, run in runs)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in stretches)


def _event_faults(workspace: Workspace, calendar: Calendar) -> list[BadRow]:
    """Return the unusable rows. The city, which may be large, is read only if an event names a zone."""
    if any(event.zone for event in calendar.rows):
        with suppress(InputError):  # The status must be available even while the city's files are invalid.
            city = workspace.read_city()
            return calendar.faults(city.zones, read_zone_map(Home(workspace.home).city, city))
    return list(calendar.bad_rows)


def _is_unread(ledger: Ledger, file: InboxFile) -> bool:
    """Return whether the file is new, or has changed since it was ingested or refused."""
    if refusal := ledger.refusals.get(file.path.name):
        return refusal.stamp not in ("", file.stamp)
    known = ledger.receipts.get(file.part)
    if known is None or known.name != file.path.name:
        return True
    try:
        return known.stamp != file.stamp and known.content != file_fingerprint(file.path)
    except OSError:
        return True
