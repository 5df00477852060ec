"""The task that settles the days whose trips have come to the inbox."""

import logging
import shutil
from collections import defaultdict
from dataclasses import replace
from datetime import date

from ..models.errors import InputError
from ..storage.atomic import new_file
from ..storage.workspace.folder import Workspace
from ..storage.workspace.inbox import InboxFile, file_fingerprint, scan_inbox, stamp_of
from ..storage.workspace.ledger import Receipt, kept_copy, read_ledger
from ..storage.workspace.payroll import keep_payroll, settle_day, trip_options
from ..storage.workspace.published import plan_folder
from ..storage.workspace.settled import (
    TakenTrips,
    add_to_journal,
    read_intake,
    read_settled_day,
    save_intake,
)
from ..storage.workspace.shadow import as_riders_saw_it
from .job import Job
from .step import step

logger = logging.getLogger(__name__)


@step
def settle(job: Job, day: date) -> list[date]:
    """Settle each day up to this one whose trips or shifts are new or changed, and return those days.

    A day that cannot be settled gets a warning, and is tried again by every run. It never holds up a plan.
    """
    workspace = as_riders_saw_it(job.workspace)
    if not workspace.role.operated:
        return []
    inbox, intake, settled = scan_inbox(workspace.inbox), read_intake(workspace), []
    before = intake.model_copy(deep=True)
    present: dict[date, list[InboxFile]] = defaultdict(list)
    for file in inbox.trips:
        if file.day < day or (file.day == day and plan_folder(workspace, day).is_dir()):
            present[file.day].append(file)
    fleets = {file.day: file.path for file in inbox.files if file.is_fleet}
    kept_fleets = {one.day: one.content for one in read_ledger(workspace).receipts.values() if one.is_fleet}
    intake.refused = {when: reason for when, reason in intake.refused.items() if when > day}
    for when in sorted(present.keys() | {one for one in intake.days if one <= day}):
        known = intake.days.get(when, TakenTrips())
        try:
            fleet = file_fingerprint(fleets[when]) if when in fleets else kept_fleets.get(when)
            taken = TakenTrips(parts=known.parts | _receive(workspace, present[when], known), fleet=fleet)
            if _is_due(workspace, when, known, taken):
                _settle(workspace, when, taken, {file.path.name for file in present[when]})
                settled.append(when)
            intake.days[when] = taken
        except (InputError, FileNotFoundError, PermissionError) as error:
            intake.refused[when] = " ".join(str(error).splitlines())
            logger.warning(f"The trips of {when} are not settled. {intake.refused[when]}")
    if intake != before:
        save_intake(workspace, intake)
    add_to_journal(workspace)
    return settled


def _receive(workspace: Workspace, files: list[InboxFile], known: TakenTrips) -> dict[str, Receipt]:
    """Copy new and changed files into the store, so that they still count after they leave the inbox."""
    receipts: dict[str, Receipt] = {}
    for file in files:
        name, old = file.path.name, known.parts.get(file.part)
        if rival := receipts.get(file.part):
            raise InputError(f"{name} and {rival.name} differ only in their endings. Remove one of the two.")
        if old and (old.name, old.stamp) == (name, file.stamp) and kept_copy(workspace, old).exists():
            receipts[file.part] = old
            continue
        content = file_fingerprint(file.path)
        receipt = Receipt(name=name, day=file.day, is_fleet=False, content=content, stamp=file.stamp)
        with new_file(kept_copy(workspace, receipt)) as draft:
            shutil.copyfile(file.path, draft)
            if stamp_of(file.path) != file.stamp:
                raise InputError(f"{name} is still being written. The next run takes it in.")
        receipts[file.part] = receipt
    return receipts


def _is_due(workspace: Workspace, day: date, known: TakenTrips, taken: TakenTrips) -> bool:
    """Return whether to settle the day now.

    The command may have been given corrected shifts or a tolerance. Its payroll therefore stands until the
    inbox gets trips that it did not read.
    """
    if not (record := read_settled_day(workspace, day)):
        return True
    if record.from_inbox:
        return (taken.contents, taken.fleet) != (known.contents, known.fleet)
    return taken.contents != known.contents and not taken.contents <= set(record.trip_files)


def _settle(workspace: Workspace, day: date, taken: TakenTrips, present: set[str]) -> None:
    # A file that was renamed counts once, under the name that it has now.
    distinct = {one.content: one for one in sorted(taken.parts.values(), key=lambda one: one.name in present)}
    paths = {kept_copy(workspace, one): one.name for one in distinct.values()}
    gone = [name for name in paths.values() if name not in present]
    try:
        options = replace(trip_options(workspace), other_days=False)
        settled = settle_day(workspace, day, sorted(paths, key=paths.__getitem__), options)
    except InputError as error:
        reason = str(error)
        for path, name in paths.items():
            reason = reason.replace(str(path), name)
        if gone and present:
            reason += f" {gone[0]} has left the inbox and still counts."
            reason += " A file of that name with only the header withdraws it."
        raise InputError(reason) from error
    keep_payroll(workspace, settled, None)
