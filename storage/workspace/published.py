"""Publishing a plan atomically, recovering from a crash, and deleting the tables of old plans.

A plan whose tables are deleted stays published, and keeps its summary, its city and its offer. The offer
is then the only record of its prices, so it is also kept outside the store, which may be rebuilt.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from enum import StrEnum
from pathlib import Path

from ...models.errors import InputError
from ..atomic import DRAFT_PREFIX, new_file, new_folder
from ..plans import FORMATS, PRUNED, TABLES
from ..time_zones import time_zone
from .cities import PLAN_CITY, store_city
from .documents import load, load_city_snapshot
from .folder import Workspace
from .journal import BASIS, DayRecord, delete_record, read_journal, save_record
from .offers import offer_path
from .posterior_table import DESTINATIONS, POSTERIOR

PLANS, HELD, PREVIEWS = "plans", "held", "previews"
_KEPT_OFFERS = "offers"
# Glob patterns of the subfolders in which a killed run may have left drafts.
_DRAFT_PLACES = (
    "plans",
    "plans/*",
    HELD,
    PREVIEWS,
    _KEPT_OFFERS,
    "assignments",
    "shadow/*",
    "shadow/plans/*",
    "payroll",
    "payroll/*",
    "rejects",
    "store",
    "store/*",
    "store/received/*",
    "store/shadow/*",
)

_MAX_DAYS_AHEAD = 90  # This allows planning a season in advance, and catches any mistake in the year.
_TABLE_FILES = [f"{name}.{end}" for name in (*TABLES, POSTERIOR, DESTINATIONS) for end in FORMATS]


class Result(StrEnum):
    """What became of a day's plan."""

    PUBLISHED = "Published"
    ALREADY_PUBLISHED = "Already published"
    HELD = "Held"
    PREVIEW = "Preview"

    @property
    def place(self) -> str:
        """The workspace's subfolder that holds plans with this result."""
        return {Result.HELD: HELD, Result.PREVIEW: PREVIEWS}.get(self, PLANS)


def plan_root(workspace: Workspace) -> Path:
    """Return the folder that holds `PLANS` and the other places of plans."""
    return workspace.folder / workspace.role.subfolder


def plan_folder(workspace: Workspace, day: date, place: str = PLANS) -> Path:
    """Return the folder of the day's plan under `place`, which is `PLANS`, `HELD` or `PREVIEWS`."""
    return plan_root(workspace) / place / str(day)


def published_days(workspace: Workspace) -> list[date]:
    """Return the days that have a published plan's folder, in order."""
    return dated_folders(workspace, PLANS)


def dated_folders(workspace: Workspace, place: str) -> list[date]:
    days = []
    for basis in sorted(plan_root(workspace).glob(f"{place}/????-??-??/{BASIS}")):
        with suppress(ValueError):
            days.append(date.fromisoformat(basis.parent.name))
    return days


def held_plans(workspace: Workspace) -> list[DayRecord]:
    """Return the records of the plans that are waiting for approval, in date order."""
    records = (read_plan_record(plan_folder(workspace, day, HELD)) for day in dated_folders(workspace, HELD))
    return [record for record in records if record]


def replaced_plans(workspace: Workspace, day: date) -> list[Path]:
    """Return the folders of the day's replaced plans, oldest first."""
    folders = plan_root(workspace).glob(f"replaced/{day}.[0-9]*")
    return sorted((one for one in folders if one.suffix[1:].isdigit()), key=lambda one: int(one.suffix[1:]))


@contextmanager
def publishing(workspace: Workspace, record: DayRecord) -> Iterator[Path]:
    """Yield a draft folder to fill, and publish it as the plan for `record.day` when the block ends.

    A single rename publishes the plan. An earlier plan for the day moves to `replaced/`, the record is added
    to the journal, and the day's held plan and preview are deleted.
    """
    folder, aside = plan_folder(workspace, record.day), None
    try:
        with new_folder(folder) as draft:
            yield draft
            record.save(draft / BASIS)
            if folder.exists():
                folder.rename(aside := _next_replaced(workspace, record.day))
    finally:
        if aside and aside.exists() and not folder.exists():
            aside.rename(folder)
    save_record(workspace, record)
    _discard_unpublished(workspace, record.day)


def unpublish(workspace: Workspace, day: date) -> Path | None:
    """Leave the day without a plan. The caller must hold the lock.

    Deleting the journal's record commits the change. After a crash before that, `recover` puts the plan back.

    Returns:
        The folder under `replaced/` that now holds the published plan, or None if it had no folder.
    """
    folder, aside = plan_folder(workspace, day), None
    _discard_unpublished(workspace, day)
    if folder.exists():
        folder.rename(aside := _next_replaced(workspace, day))
    delete_record(workspace, day)
    return aside


def _next_replaced(workspace: Workspace, day: date) -> Path:
    earlier = replaced_plans(workspace, day)
    number = int(earlier[-1].suffix[1:]) + 1 if earlier else 1
    (plan_root(workspace) / "replaced").mkdir(exist_ok=True)
    return plan_root(workspace) / "replaced" / f"{day}.{number}"


def _discard_unpublished(workspace: Workspace, day: date) -> None:
    for place in (HELD, PREVIEWS):
        shutil.rmtree(plan_folder(workspace, day, place), ignore_errors=True)


def check_not_far_ahead(workspace: Workspace, day: date) -> None:
    """Raise `InputError` if a live workspace is to plan a day so far ahead that it is probably mistyped."""
    ahead = (day - datetime.now(UTC).date()).days
    if workspace.role.operated and ahead > _MAX_DAYS_AHEAD:
        raise InputError(f"{day} is {ahead:,} days from now. Check the date, or add --force to plan it.")


@contextmanager
def saving_plan(workspace: Workspace, record: DayRecord, result: Result) -> Iterator[Path]:
    """Yield a draft folder for a plan. When the block ends, it is published, held or kept as a preview."""
    if result is Result.PUBLISHED:
        with publishing(workspace, record) as draft:
            yield draft
    else:
        with new_folder(plan_folder(workspace, record.day, result.place), replace=True) as draft:
            yield draft
            record.save(draft / BASIS)


def amend_record(workspace: Workspace, record: DayRecord) -> None:
    """Save a record that has new metrics, in the journal and, as a backup, in the plan's folder."""
    if (basis := plan_folder(workspace, record.day) / BASIS).exists():
        record.unscored().save(basis)
    save_record(workspace, record)


def recover(workspace: Workspace) -> None:
    """Finish or undo whatever a killed run left incomplete. The caller must hold the lock."""
    for place in (".", *_DRAFT_PLACES):
        for draft in workspace.folder.glob(f"{place}/{DRAFT_PREFIX}*"):
            if draft.is_dir():
                shutil.rmtree(draft)
            elif place != ".":  # A draft file at the top may be a report, which is written without the lock.
                draft.unlink()
    for kept in (workspace.folder / _KEPT_OFFERS).glob("*.parquet"):
        _share(kept, offer_path(workspace, kept.stem))
    journal = read_journal(workspace)
    # Put back a plan that was moved aside for a replacement that never arrived.
    for day, record in journal.items():
        if not plan_folder(workspace, day).exists():
            for earlier in replaced_plans(workspace, day)[-1:]:
                if (basis := read_plan_record(earlier)) and basis.published_at == record.published_at:
                    earlier.rename(plan_folder(workspace, day))
    # Add to the journal any plan that was published but not yet recorded.
    for day in published_days(workspace):
        folder = plan_folder(workspace, day)
        if not (basis := read_plan_record(folder)) or basis.day != day:
            continue
        if day not in journal or journal[day].published_at != basis.published_at:
            if (folder / PLAN_CITY).exists():
                store_city(workspace, load_city_snapshot(folder / PLAN_CITY))
            save_record(workspace, basis)


def read_plan_record(folder: Path) -> DayRecord | None:
    """Return the record in a plan's folder, or None if it is missing or damaged."""
    with suppress(InputError, FileNotFoundError):
        return load(DayRecord, folder / BASIS)
    return None


def prune(workspace: Workspace, planned: date, timezone: str) -> None:
    """Delete the tables of all but the latest `plans.keep_days` plans, if that setting is given.

    The setting counts plans and not calendar days, so that a mistyped year or a long pause does not delete
    extra plans.

    Args:
        workspace: The workspace to prune.
        planned: The day that was just planned, whose tables are always kept.
        timezone: The city's time zone. Plans from yesterday onwards may be in use, and are kept.
    """
    if not (keep := workspace.settings.plans.keep_days):
        return
    in_use = datetime.now(time_zone(timezone)).date() - timedelta(1)  # a service day may run past midnight
    for day in published_days(workspace)[:-keep]:
        if day < in_use and day != planned:
            for folder in (plan_folder(workspace, day), *replaced_plans(workspace, day)):
                if record := read_plan_record(folder):
                    offer = offer_path(workspace, record.offer)
                    _share(offer, workspace.folder / _KEPT_OFFERS / offer.name)
                _delete_tables(folder, keep)
            _delete_tables(plan_folder(workspace, day, PREVIEWS), keep)


def pruned_days(workspace: Workspace) -> list[date]:
    return [day for day in published_days(workspace) if (plan_folder(workspace, day) / PRUNED).exists()]


def _share(source: Path, copy: Path) -> None:
    """Make a missing copy of a file that exists. Where possible it is a hard link, which takes no room."""
    if not copy.exists() and source.exists():
        with new_file(copy) as draft:
            try:
                draft.hardlink_to(source)
            except OSError:
                shutil.copyfile(source, draft)


def _delete_tables(folder: Path, keep: int) -> None:
    """Write the marker file first, so that a crash cannot leave a partial plan that looks complete."""
    if tables := [folder / name for name in _TABLE_FILES if (folder / name).exists()]:
        with new_file(folder / PRUNED) as draft:
            draft.write_text(f"This plan's tables were deleted, as plans.keep_days was {keep}.\n", "utf-8")
        for path in tables:
            path.unlink()
