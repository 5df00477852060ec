"""The state of a workspace's plans, data and metrics, read without its lock."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from itertools import groupby

from ...models.errors import InputError
from ..cities import read_zone_map
from .events import BadRow, Calendar
from .folder import Home, Workspace
from .inbox import InboxFile, file_fingerprint, scan_inbox
from .journal import read_journal
from .ledger import Ledger, read_ledger
from .outbox import read_outbox
from .published import held_plans, pruned_days, published_days, replaced_plans


class Status:
    """What `fairfare status` reports.

    Attributes:
        plans: The days for which a plan was published.
        deleted: Those of them whose folder is no longer in `plans/`.
        last_plan: The last day whose plan has its folder, if there is one.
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

    def __init__(self, workspace: Workspace) -> None:
        journal, self.held = read_journal(workspace), held_plans(workspace)
        self.plans = plans = sorted({*journal, *published_days(workspace)})
        self.deleted = sorted(journal.keys() - set(published_days(workspace)))
        self.last_plan = max(set(plans) - set(self.deleted), default=None)
        last_plan = self.last_plan or date.min
        self.unplanned = missing(plans, plans[0], last_plan) if plans else []
        self.replaced = [day for day in plans if replaced_plans(workspace, day)]
        self.pruned = pruned_days(workspace)
        records = [record for day, record in journal.items() if day <= last_plan]
        self.latest = max([*records, *self.held], key=lambda record: record.day, default=None)

        ledger = read_ledger(workspace)
        days = sorted(ledger.days.items())
        known = sorted({*(day for day in plans if day <= last_plan), *ledger.days})
        self.observed = [day for day, _ in ledger.history(date.max)]
        self.set_aside = [day for day, _ in days if ledger.suspicion(day)]
        self.excluded = sorted(ledger.decisions.excluded)
        self.unobserved = missing({*ledger.days, *self.excluded}, known[0], known[-1]) if known else []
        self.corrected = [day for day, seen in days if seen.corrections]
        self.rejected_rows = {day: seen.rejected_rows for day, seen in days if seen.rejected_rows}

        inbox = scan_inbox(workspace.inbox)
        unread = [file for file in inbox.files if _is_unread(ledger, file)]
        unread_fleets = {file.day for file in unread if file.is_fleet}
        self.misnamed, self.waiting = inbox.misnamed, [file.path.name for file in unread]
        present = {file.path.name for file in inbox.files} - set(self.waiting)
        self.refused = {name: one.reason for name, one in sorted(ledger.refusals.items()) if name in present}
        self.fleets = sorted({one.day for one in ledger.receipts.values() if one.is_fleet} | unread_fleets)
        self.outdated = sorted({*ledger.outdated_days(journal.values()), *(unread_fleets & journal.keys())})

        calendar = ledger.calendar
        faults = _event_faults(workspace, calendar)
        usable = calendar.rows.keys() - {fault.event for fault in faults}
        self.events = {day: record.events for day, record in journal.items() if record.events}
        self.coming_events = sorted(
            one for one in usable if any(day > last_plan for day in calendar.days_of(one))
        )
        self.bad_events = [fault.message for fault in faults]

        outbox = read_outbox(workspace)
        self.undelivered = outbox.undelivered(journal)
        self.unattached = outbox.unattached(workspace, journal)


def read_status(workspace: Workspace) -> Status:
    """Return the workspace's status, without changing anything or waiting for a run to end."""
    return Status(workspace)


def files_awaited(workspace: Workspace, ledger: Ledger, day: date) -> list[str]:
    """Return the names of the inbox's files that bear on the day's plan, and that no run has taken in.

    They are the unread responses of earlier days, unless the day is excluded, and the day's fleet file if it
    is unread or refused.
    """
    files = scan_inbox(workspace.inbox).files
    parts = Counter(file.part for file in files)

    def is_awaited(file: InboxFile) -> bool:
        refusal = ledger.refusals.get(file.path.name)
        if file.is_fleet:
            return file.day == day and (refusal is not None or _is_unread(ledger, file))
        # A refusal has no stamp if the file was still being written, or if a namesake was read in its place.
        is_retried = refusal is not None and not refusal.stamp and parts[file.part] == 1
        counts = file.day < day and file.day not in ledger.decisions.excluded
        return counts and (is_retried or _is_unread(ledger, file))

    return [file.path.name for file in files if is_awaited(file)]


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
