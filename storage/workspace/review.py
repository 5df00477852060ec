"""Plans that are not in force: saving previews and held plans, and publishing held or replaced ones."""

import json
import shutil
from datetime import UTC, date, datetime
from pathlib import Path

from ...models.errors import InputError
from ..plans import verify_plan
from .cities import planned_city
from .folder import Workspace, city_fingerprint, network_fingerprint
from .journal import DayRecord
from .ledger import read_ledger
from .previous import moved_too_far
from .published import HELD, dated_folders, plan_folder, publishing, read_plan_record, replaced_plans
from .status import spans
from .upgrade import opened_for_change


def approve(workspace: Workspace, day: date, force: bool = False) -> None:
    """Publish the day's held plan.

    Raises:
        InputError: No plan is held for the day, or it fails the audit. Unless `force` is true, also if its
            inputs have changed since it was held, or if its prices break `prices.max_move`.
    """
    with opened_for_change(workspace):
        folder = plan_folder(workspace, day, HELD)
        if not (record := read_plan_record(folder)):
            held = spans(dated_folders(workspace, HELD))
            raise InputError(f"No plan for {day} is held. Those that are: {held or 'none'}.")
        stale = {
            "its events, responses or fleet": read_ledger(workspace).outdated_days([record]),
            "the settings": record.params != workspace.params,
            "the city": record.city != city_fingerprint(workspace.read_city()),
        }
        if any(stale.values()) and not force:
            raise InputError(
                f"Since the plan for {day} was held, {' and '.join(filter(stale.get, stale))} changed. "
                "Plan the day again with fairfare day, or approve it as it is with --force."
            )
        _publish_copy(workspace, folder, record, force)


def restore(workspace: Workspace, day: date, number: int | None = None, force: bool = False) -> Path:
    """Publish a replaced plan again.

    Args:
        workspace: The workspace that published the plan.
        day: The plan's day.
        number: Which of the day's replaced plans to restore. The default is the latest.
        force: Whether to restore it even if the network has changed or it breaks `prices.max_move`.

    Returns:
        The folder under `replaced/` that was copied.

    Raises:
        InputError: There is no such plan, or it cannot be restored.
    """
    with opened_for_change(workspace):
        earlier = {int(folder.suffix[1:]): folder for folder in replaced_plans(workspace, day)}
        if not earlier:
            raise InputError(f"No plan for {day} was replaced, so there is none to restore.")
        if number is not None and number not in earlier:
            raise InputError(
                f"{day} has no replaced plan {number}. Choose from {', '.join(map(str, earlier))}."
            )
        folder = earlier[number or max(earlier)]
        if not (record := read_plan_record(folder)) or record.day != day:
            raise InputError(
                f"{folder} is not a plan that this workspace published for {day}. Choose another."
            )
        if record.network != network_fingerprint(workspace.read_city()) and not force:
            raise InputError(
                f"{folder} was made before the city's zones, slots or arcs changed. --force restores it."
            )
        _publish_copy(workspace, folder, record, force)
        return folder


def read_pay(folder: Path) -> float:
    """Return the total pay from the summary of the plan in `folder`, for either kind of dispatch."""
    try:
        return float(json.loads((folder / "summary.json").read_bytes())["pay"])
    except (FileNotFoundError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder / 'summary.json'} is damaged.") from error


def _publish_copy(workspace: Workspace, folder: Path, record: DayRecord, force: bool) -> None:
    """Audit the plan again, since its files could have been edited, and publish a copy of it."""
    city = planned_city(workspace, folder)
    price = verify_plan(folder, city).dispatch.price
    if not force and (count := moved_too_far(workspace, record.day, city, price)):
        raise InputError(
            f"{count:,} prices of {folder} move further than prices.max_move from the plan that now comes "
            "before it. Plan the day again with fairfare day, or publish it as it is with --force."
        )
    with publishing(workspace, record.model_copy(update={"published_at": datetime.now(UTC)})) as draft:
        shutil.copytree(folder, draft, dirs_exist_ok=True)
