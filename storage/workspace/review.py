"""An operator's decisions about plans: publishing a held or replaced plan, and withdrawing one."""

import json
import logging
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np

from ...models.city.network import City
from ...models.dispatch.plan import AnyPlan
from ...models.errors import AuditError, InputError
from ...models.pay.minimum import MinimumPay
from ...models.pay.schemes import audit_plan
from ...models.pricing.limits import LimitsWithFreeRides
from ..plans import is_envy_free, read_limits, read_min_pay, verify_plan
from .assignments import read_assignment
from .cities import planned_city
from .documents import Document, load_or_empty
from .folder import Workspace, city_fingerprint, network_fingerprint
from .journal import DayRecord, read_journal, read_record
from .ledger import read_ledger
from .previous import moved_too_far
from .published import (
    HELD,
    PLANS,
    PREVIEWS,
    dated_folders,
    plan_folder,
    publishing,
    read_plan_record,
    recover,
    replaced_plans,
    unpublish,
)
from .shadow import as_it_runs
from .status import files_awaited, spans
from .upgrade import opened_for_change

logger = logging.getLogger(__name__)


class _Restoration(Document):
    """A restore that has begun and not yet reported its result, with the time that its copy will carry."""

    number: int = 0
    published_at: datetime | None = None


def approve(workspace: Workspace, day: date, force: bool = False) -> None:
    """Publish the day's held plan.

    Raises:
        InputError: No plan is held for the day. Unless `force` is true, also if its inputs have changed since
            it was held, if the inbox has files that it should have read, or if it breaks today's limits.
        AuditError: The plan fails its audit.
    """
    with opened_for_change(workspace):
        folder = plan_folder(workspace, day, HELD)
        if not (record := read_plan_record(folder)):
            held = spans(dated_folders(workspace, HELD))
            raise InputError(f"No plan for {day} is held. Those that are: {held or 'none'}.")
        ledger, today, objections = read_ledger(workspace), workspace.read_city(), []
        stale = {
            "its events, responses or fleet": ledger.outdated_days([record]),
            "the settings": record.params != workspace.params,
            "the city": record.city != city_fingerprint(today),
        }
        if changed := " and ".join(filter(stale.get, stale)):
            objections.append(f"Since the plan for {day} was held, {changed} changed.")
        if names := files_awaited(workspace, ledger, day):
            objections.append(f"The plan for {day} was made without {', '.join(names)}, now in the inbox.")
        _check_copy(workspace, today, folder, record, objections, force)
        _publish_copy(workspace, folder, record, datetime.now(UTC))


@contextmanager
def restoring(workspace: Workspace, day: date, number: int | None, force: bool) -> Iterator[Path]:
    """Publish a replaced plan again, and yield the folder under `replaced/` that was copied.

    The displaced plan becomes the last replaced one, so a second restore would undo the first. The restore
    therefore counts as unfinished until the block ends, in which the caller reports it. Repeating an
    unfinished restore completes it.

    Args:
        workspace: The workspace that published the plan.
        day: The plan's day.
        number: Which of the day's replaced plans to restore. The default is the latest.
        force: Whether to restore it even if the network has changed or it breaks today's limits.

    Raises:
        InputError: There is no such plan, or it cannot be restored.
        AuditError: The plan fails its audit.
    """
    with opened_for_change(workspace):
        earlier = {int(folder.suffix[1:]): folder for folder in replaced_plans(workspace, day)}
        note = workspace.store / f"restoring-{day}.json"
        begun, in_force = load_or_empty(_Restoration, note), read_record(workspace, day)
        is_done = in_force and in_force.published_at == begun.published_at
        if is_done and number in (None, begun.number) and begun.number in earlier:
            number = begun.number
        else:
            number, record = _chosen(earlier, day, number)
            today, objections = workspace.read_city(), []
            if record.network != network_fingerprint(today):
                objections.append(
                    f"{earlier[number]} was made before the city's zones, slots or arcs changed."
                )
            _check_copy(workspace, today, earlier[number], record, objections, force)
            _Restoration(number=number, published_at=(now := datetime.now(UTC))).save(note)
            _publish_copy(workspace, earlier[number], record, now)
        yield earlier[number]
        note.unlink()


def withdraw(workspace: Workspace, days: Collection[date]) -> list[Path]:
    """Leave the days without a plan, and return the folders under `replaced/` that hold their published ones.

    In shadow mode, a day's shadow plan is withdrawn too.

    Raises:
        InputError: One of the days has no published, held or previewed plan. Nothing is then withdrawn.
    """
    with opened_for_change(workspace):
        views = [workspace]
        if (running := as_it_runs(workspace)).role.shadow:
            recover(running)
            views.append(running)
        planned = {day for view in views for day in read_journal(view)}
        planned.update(*(dated_folders(view, place) for view in views for place in (PLANS, HELD, PREVIEWS)))
        if unknown := set(days) - planned:
            raise InputError(
                f"There is no plan for {spans(unknown)}, so nothing was withdrawn. "
                f"The days with a plan are: {spans(planned) or 'none'}."
            )
        return [aside for day in sorted(set(days)) for view in views if (aside := unpublish(view, day))]


def read_pay(folder: Path) -> float:
    """Return the total pay from the summary of the plan in `folder`, for either kind of dispatch."""
    try:
        return float(json.loads((folder / "summary.json").read_bytes())["pay"])
    except (FileNotFoundError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder / 'summary.json'} is damaged.") from error


def _chosen(earlier: dict[int, Path], day: date, number: int | None) -> tuple[int, DayRecord]:
    """Return the number and the record of the replaced plan to restore."""
    if not earlier:
        raise InputError(f"No plan for {day} was replaced, so there is none to restore.")
    if number is not None and number not in earlier:
        raise InputError(f"{day} has no replaced plan {number}. Choose from {', '.join(map(str, earlier))}.")
    number = number or max(earlier)
    if not (record := read_plan_record(earlier[number])) or record.day != day:
        raise InputError(
            f"{earlier[number]} is not a plan that this workspace published for {day}. Choose another."
        )
    return number, record


def _check_copy(
    workspace: Workspace, today: City, folder: Path, record: DayRecord, objections: list[str], force: bool
) -> None:
    """Audit the plan again, since its files could have been edited, and check it against today's limits.

    All objections are reported together, so that an operator who overrules one knows of the others. With
    `force` they are warnings. `today` is the workspace's city as it is now.
    """
    city = planned_city(workspace, folder)
    plan, objections = verify_plan(folder, city), list(objections)
    if (
        record.params != workspace.params
        or record.city != city_fingerprint(today)
        or isinstance(read_limits(folder), LimitsWithFreeRides)
    ):
        objections += _broken_limits(workspace, today, folder, city, plan)
    objections += _outside_the_trial(workspace, record.day, city, plan)
    if not force and (count := moved_too_far(workspace, record.day, city, plan.dispatch.price)):
        objections.append(
            f"{count:,} prices of {folder} move further than prices.max_move from the plan that now comes "
            "before it."
        )
    if objections and not force:
        remedy = "Plan the day again with fairfare day, or publish this plan as it is with --force."
        raise InputError("\n".join([*objections, remedy]))
    for objection in objections:
        logger.warning(objection)


def _outside_the_trial(workspace: Workspace, day: date, city: City, plan: AnyPlan) -> list[str]:
    """Return a message for each way in which the plan goes against shadow mode, the roll-out or the arms."""
    rollout, surge, found = workspace.settings.rollout, plan.dispatch.surge, []
    if rollout is not None and rollout.shadow:
        found.append("The workspace is in shadow mode, in which no plan is published for use.")
    in_use = ~surge.control if surge else np.ones(city.state_count, dtype=bool)
    with suppress(InputError):  # The roll-out names zones that the plan's city did not have.
        if rollout and (in_use & ~rollout.states(city).ravel()).any():
            found.append("The plan prices zones or hours that are now outside the roll-out.")
    if recorded := read_assignment(workspace, day):
        included, control = recorded.states(city)
        if (in_use & (control | ~included)).any():
            found.append(f"The plan was made before {day} got its arms, and does not keep to them.")
    return found


def _broken_limits(workspace: Workspace, today: City, folder: Path, city: City, plan: AnyPlan) -> list[str]:
    """Return a message if the plan breaks today's price limits or minimum pay, apart from the daily move."""
    settings = workspace.settings
    limits = replace(settings.prices, max_move=None)
    if limits.is_surge:  # The size of a price test is a choice of the day, and not a limit.
        limits = replace(limits, test_size=read_limits(folder).test_size)
    elif network_fingerprint(today) == network_fingerprint(city):  # A cap may be a multiple of today's fares.
        city = replace(city, fare=today.fare)
    # The plan's own floors stay in, because they account for its subsidy.
    own = read_min_pay(folder)
    floors = {
        name: max(getattr(settings.min_pay, name), floor)
        for name, floor in vars(own).items()
        if name != "top_up"
    }
    min_pay = MinimumPay(**floors, top_up=own.top_up if own else settings.min_pay.top_up)
    try:
        audit_plan(city, plan, limits=limits, fair=is_envy_free(folder), min_pay=min_pay)
    except (AuditError, InputError) as error:
        return [f"{folder} does not keep today's limits on prices and pay. {error}"]
    # Top-ups meet the floors that the plan states when its day is settled, so its tables cannot show this.
    if plan.summary.fair_net is not None and replace(own, **floors) != own:
        return [f"{folder} does not keep today's limits on pay, since it promises a lower minimum."]
    return []


def _publish_copy(workspace: Workspace, folder: Path, record: DayRecord, now: datetime) -> None:
    with publishing(workspace, record.model_copy(update={"published_at": now})) as draft:
        shutil.copytree(folder, draft, dirs_exist_ok=True)
