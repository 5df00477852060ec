"""The totals of each day of an experiment, and which days count towards its result.

The totals lie outside `store/`, because a rebuilt store could not sum a day whose plan's tables were deleted.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from enum import Enum, auto
from pathlib import Path

import numpy as np

from ...models.city.network import DAY_MINUTES
from ...models.errors import InputError
from ...models.experiment.blocks import MeasuredDay, Totals
from ...models.experiment.observe import ArmPrices
from .assignments import RecordedDay, read_assignments
from .documents import Document, load
from .folder import Workspace
from .inbox import scan_inbox
from .journal import read_record
from .ledger import Ledger, read_ledger

_NIGHT_MINUTES = 120  # After a shorter pause between days, cars are still where the day before left them.


class SummedDay(Document):
    """What riders did on one day of an experiment.

    Attributes:
        responses, offer: The fingerprints of the responses and of the plan that were summed.
        served: Whether the log says who got a car. If not, rides, income and cost are simulated.
        totals: The fields of `Totals`, by name.
        plan, control: How each arm's quotes compare with its prices.
    """

    responses: str
    offer: str
    served: bool
    totals: dict[str, list[float]]
    plan: ArmPrices
    control: ArmPrices


class LeftOut(Enum):
    """The reasons why a day does not count."""

    EXCLUDED = auto()
    LATE = auto()
    UNPUBLISHED = auto()
    WAITING = auto()
    MISSING = auto()
    UNREADABLE = auto()
    SWAPPED = auto()
    SET_ASIDE = auto()
    UNSERVED = auto()


@dataclass
class Experiment:
    """The days of an experiment so far.

    Attributes:
        assigned: Every day that has arms, from `experiment.since` on.
        summed: The totals of the days that count, and of those that are `SET_ASIDE` or `UNSERVED`.
        left_out: The days that do not count, by reason. Days that may not be over yet are not listed.
    """

    assigned: dict[date, RecordedDay]
    summed: dict[date, SummedDay] = field(default_factory=dict)
    left_out: dict[LeftOut, list[date]] = field(default_factory=lambda: defaultdict(list))

    def days(self, *also: LeftOut) -> list[MeasuredDay]:
        """Return the days that count, in order, with those that are left out for the reasons `also`."""
        skipped = {day for reason, days in self.left_out.items() if reason not in also for day in days}
        return [self._measured(day) for day in self.summed if day not in skipped]

    def _measured(self, day: date) -> MeasuredDay:
        recorded, totals = self.assigned[day], self.summed[day].totals
        blocks = recorded.assignment.blocks
        pause = DAY_MINUTES - (blocks[-1].stop - blocks[0].first) * recorded.slot_minutes
        arrays = Totals(**{name: np.array(values) for name, values in totals.items()})
        return MeasuredDay(day, recorded.assignment, arrays, pause < _NIGHT_MINUTES)


def read_experiment(workspace: Workspace, before: date = date.max) -> Experiment:
    """Sort the experiment's days earlier than `before` into those that count and those that do not."""
    records = read_assignments(workspace)
    design = workspace.settings.experiment or (records[max(records)].design if records else None)
    since = (design and design.since) or date.min
    experiment = Experiment({day: one for day, one in records.items() if since <= day < before})
    if not (assigned := experiment.assigned):
        return experiment
    ledger, simulated = read_ledger(workspace), workspace.role.simulated
    waiting = {file.day for file in scan_inbox(workspace.inbox).files if not file.is_fleet}
    waiting -= {refusal.day for refusal in ledger.refusals.values()}
    unfinished = max(records) - timedelta(workspace.settings.schedule.days_ahead)
    for day, recorded in assigned.items():
        summed, record, reason = read_summed(workspace, day), read_record(workspace, day), None
        seen = ledger.days.get(day)
        if recorded.late:
            reason = LeftOut.LATE
        elif day in ledger.decisions.excluded:
            reason = LeftOut.EXCLUDED
        elif not (seen and seen.requests) and day >= unfinished and day not in waiting:
            continue
        elif not record:
            reason = LeftOut.UNPUBLISHED
        elif not (seen and seen.requests):
            reason = LeftOut.WAITING if not seen and day in waiting else LeftOut.MISSING
        elif not summed or (summed.responses, summed.offer) != (seen.recorded, record.offer):
            reason = LeftOut.UNREADABLE
        else:
            reason = None if simulated else _fault(ledger, day, summed)
            if reason is not LeftOut.SWAPPED:
                experiment.summed[day] = summed
        if reason:
            experiment.left_out[reason].append(day)
    return experiment


def _fault(ledger: Ledger, day: date, summed: SummedDay) -> LeftOut | None:
    """Return why a real day does not count. Simulated days always do: the street is their truth."""
    if summed.plan.is_swapped or summed.control.is_swapped:
        return LeftOut.SWAPPED
    if ledger.suspicion(day):
        return LeftOut.SET_ASIDE
    return None if summed.served else LeftOut.UNSERVED


def read_summed(workspace: Workspace, day: date) -> SummedDay | None:
    """Return a day's totals, or None if they are missing or damaged. The next run then sums the day."""
    with suppress(InputError, FileNotFoundError):
        return load(SummedDay, _path(workspace, day))
    return None


def save_summed(workspace: Workspace, day: date, summed: SummedDay) -> None:
    summed.save(_path(workspace, day))


def _path(workspace: Workspace, day: date) -> Path:
    return workspace.folder / "experiment" / f"{day}.json"
