"""What each driver is owed for a day, from the trips that they really drove."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..models.errors import InputError
from ..storage.payrolls import SettledDay, check_payroll_name, write_payroll
from ..storage.workspace.folder import SETTINGS, Workspace, open_workspace
from ..storage.workspace.payroll import keep_payroll, settle_day, trip_options
from ..storage.workspace.settled import add_to_journal
from ..storage.workspace.upgrade import opened_for_change
from .frames import AnyPath, AnyTable, as_file, as_list, as_path, to_frame

if TYPE_CHECKING:
    import pandas as pd


def payroll(
    workspace: AnyPath,
    trips: AnyTable | Sequence[AnyTable],
    day: date | str,
    *,
    shifts: AnyTable | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    records_timezone: str | None = None,
    tolerance_minutes: float | None = None,
    preview: bool = False,
    out: AnyPath | None = None,
    force: bool = False,
) -> "pd.DataFrame":
    """Settle a day's shifts under its published plan, as `fairfare payroll` does.

    Args:
        workspace: The folder of the workspace that published the plan, or of one run in a replay.
        trips: The day's completed trips, with the columns that `fit_city` reads, and `driver`. `fare` is what
            the rider paid, and the optional `empty_km` was driven empty before the trip.
        day: A date, a `Timestamp` or text such as "2026-03-02".
        shifts: The shifts that were worked, in place of the day's fleet file.
        columns, day_first, records_timezone: How to read the trips, as for `fit_city`.
        tolerance_minutes: How far a pickup may lie outside its shift, or before the previous drop-off.
        preview: Leave the workspace unchanged. Otherwise a live workspace keeps the payroll, and corrects its
            later pay budgets by it.
        out: If given, the result is also written to this CSV, Parquet or Excel file.
        force: Replace `out` if it holds something else.

    Returns:
        A row for each driver who had a shift: `driver_id`, `rides`, `fares`, `cost`, `top_up`, `pay` and
        `net`. Its `attrs` hold the day's totals, such as `income`, `budget_gap` and `unfairness`.

    Raises:
        InputError: The day has no plan, or a trip or a shift cannot be paid.
    """
    from .workspaces import _as_date

    reading = {"columns": columns, "day_first": day_first, "records_timezone": records_timezone}
    with ExitStack() as files:
        settled = run_payroll(
            as_path(workspace),
            [files.enter_context(as_file(table, "trips")) for table in as_list(trips)],
            _as_date(day),
            None if shifts is None else files.enter_context(as_file(shifts, "shifts")),
            reading | {"tolerance_minutes": tolerance_minutes},
            preview=preview,
            out=None if out is None else as_path(out),
            force=force,
        )
    frame = to_frame(settled.table())
    frame.attrs.update(settled.totals())
    return frame


def run_payroll(
    folder: Path,
    trips: Sequence[Path],
    day: date,
    shifts: Path | None,
    reading: Mapping[str, Any],
    *,
    preview: bool,
    out: Path | None,
    force: bool,
) -> SettledDay:
    """Settle, write and keep a day, as `payroll` describes. `reading` holds fields of `TripOptions`."""
    workspace = _open(folder)
    if out:
        check_payroll_name(out)
        if out.resolve() in {path.resolve() for path in (*trips, shifts) if path}:
            raise InputError(f"{out} is one of the files to read. Give --out another name.")
    options = replace(
        trip_options(workspace), **{name: one for name, one in reading.items() if one is not None}
    )
    with ExitStack() as lock:
        if keeps := workspace.role.operated and not preview:
            lock.enter_context(opened_for_change(workspace))
        settled = settle_day(workspace, day, trips, options, shifts)
        if out:
            write_payroll(out, settled, force=force)
        if keeps:
            keep_payroll(workspace, settled, trips)
            add_to_journal(workspace)
    return settled


def _open(folder: Path) -> Workspace:
    """Open a workspace, one run of a replay, or a replay that has only one run."""
    if not (folder / SETTINGS).is_file():
        from ..storage.replays import is_replay, open_replay

        here = folder.resolve()
        for top in filter(is_replay, (here, here.parent.parent)):
            runs = [run for run in open_replay(top).workspaces.values() if here in (top, run.folder)]
            if len(runs) > 1:
                raise InputError(
                    f"{folder} holds several runs. Name one run's folder, such as {runs[0].folder}."
                )
            if runs:
                return runs[0]
    return open_workspace(folder)
