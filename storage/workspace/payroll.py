"""A workspace's settled days: finding a day's plan and shifts, and keeping its payroll.

`payroll/DATE.csv` holds the drivers' rows. `payroll/DATE.json` is written last, and marks the day as settled.
"""

import logging
import shutil
from collections.abc import Sequence
from datetime import date
from itertools import count
from pathlib import Path

from ...models.errors import InputError
from ...models.pay.correction import is_plausible
from ..atomic import new_file
from ..locator import with_geojson_in
from ..payrolls import SettledDay, settle_files, write_payroll
from ..plans.promise import read_promise
from ..shifts import ServiceDay, planned_roster, read_roster, time_text
from ..trips.driven import TripOptions
from .cities import planned_city
from .folder import Home, Workspace
from .inbox import file_fingerprint, fleet_part, scan_inbox
from .ledger import kept_copy, read_ledger
from .published import HELD, plan_folder, published_days, replaced_plans
from .settled import Settled, payroll_file, read_settled_day
from .statements import save_statements
from .status import spans

logger = logging.getLogger(__name__)


def settle_day(
    workspace: Workspace, day: date, trips: Sequence[Path], options: TripOptions, shifts: Path | None = None
) -> SettledDay:
    """Settle a day under its published plan. Nothing is written.

    Args:
        workspace: The workspace that published the plan.
        day: The service day.
        trips: Files or folders of its completed trips.
        options: How to read them.
        shifts: A file of the shifts that were worked. The default is the day's fleet file, or else the
            fleet that was planned.

    Raises:
        InputError: The day has no plan, or a file is invalid.
    """
    if day not in (published := published_days(workspace)):
        fault = (
            "is held, and was never published" if plan_folder(workspace, day, HELD).is_dir() else "is missing"
        )
        raise InputError(
            f"There is no plan to pay from: that for {day} {fault}. "
            f"The days with a published plan are: {spans(published) or 'none'}."
        )
    folder = plan_folder(workspace, day)
    city = with_geojson_in(Home(workspace.home).city, planned_city(workspace, folder))
    promise, service_day = read_promise(folder, city), ServiceDay.of(city, day)
    if replaced_plans(workspace, day):
        logger.warning(
            f"The plan for {day} has replaced another, and pay follows the one in force now. "
            "If drivers worked under the other, put it back with fairfare restore, and settle again."
        )
    shifts = shifts or fleet_file(workspace, day)
    roster = read_roster(shifts, city, service_day) if shifts else planned_roster(city, service_day)
    settled = settle_files(trips, city, service_day, promise, roster, options)
    outside = (settled.trips.start < service_day.opens) | (settled.trips.start >= service_day.closes)
    if promise.terms.fare_share is None and outside.any():
        logger.warning(
            f"The plan for {day} covers {time_text(service_day.opens)} to {time_text(service_day.closes)}, "
            f"and {outside.sum():,} of the trips began at other times. Their driving costs and any floors "
            "are paid, but those hours add nothing to a fair net. Pay for them separately."
        )
    return settled


def trip_options(workspace: Workspace) -> TripOptions:
    """Return the workspace's settings for reading trips."""
    given = workspace.settings.payroll
    return TripOptions(**given.model_dump(exclude={"correct_budget"})) if given else TripOptions()


def fleet_file(workspace: Workspace, day: date) -> Path | None:
    """Return the day's fleet file as it is in the inbox now, or else as it was last taken in."""
    files = [file.path for file in scan_inbox(workspace.inbox).files if file.part == fleet_part(day)]
    if len(files) > 1:
        raise InputError(f"{files[0]} and {files[1].name} both give the fleet of {day}. Remove one.")
    if files:
        return files[0]
    receipt = read_ledger(workspace).receipts.get(fleet_part(day))
    return kept_copy(workspace, receipt) if receipt else None


def keep_payroll(workspace: Workspace, settled: SettledDay, given: Sequence[Path] | None) -> None:
    """Store a settled day, and move aside an earlier payroll that differs. The caller holds the lock.

    `given` holds the trips that the command read, and is None if the daily job read the inbox.
    """
    path, promise, totals = payroll_file(workspace, settled.day), settled.promise, settled.totals()
    try:
        write_payroll(path, settled, force=False)
    except InputError:
        names = (path.parent / "replaced" / f"{settled.day}.{number}.csv" for number in count(1))
        aside = next(name for name in names if not name.exists())
        with new_file(aside) as draft:
            shutil.copyfile(path, draft)
        write_payroll(path, settled, force=True)
        advice = "If that was paid, pay only the difference."
        if (earlier := read_settled_day(workspace, settled.day)) and earlier.totals["rides"] > totals[
            "rides"
        ]:
            advice += (
                f" It had {earlier.totals['rides']:,.0f} rides, and this one has {totals['rides']:,}. "
                "A payroll replaces the earlier one, so it needs all of the day's trips."
            )
        logger.warning(
            f"{settled.day} was settled before, with another result, which is kept as {aside}. {advice}"
        )
    save_statements(workspace, settled)
    if not is_plausible(promise.income, totals["income"]):
        logger.warning(
            f"The trips of {settled.day} brought in {totals['income']:,.2f}, and its plan expected "
            f"{promise.income:,.2f}. Check that they are complete. The day does not correct later budgets."
        )
    Settled(
        day=settled.day,
        from_inbox=given is None,
        trip_files=sorted(file_fingerprint(file) for file in given or () if file.is_file()),
        totals=totals,
        terms=promise.terms,
        planned_income=promise.income,
        subsidy=promise.subsidy,
        budget_correction=promise.budget_correction,
    ).save(path.with_suffix(".json"))
