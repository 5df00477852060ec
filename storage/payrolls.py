"""Settling a day from its files, and writing the result."""

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..models.arrays import Ints, sums
from ..models.city.network import City
from ..models.errors import InputError
from ..models.pay.payroll import (
    Rides,
    Settlement,
    Shifts,
    cents,
    cost_per_km,
    fair_nets,
    realised_unfairness,
    settle,
)
from .atomic import new_file
from .plans.promise import Promise
from .shifts import Roster, ServiceDay
from .tables import write_table
from .tables.arrow import from_numpy, from_texts
from .tables.times import DAY
from .trips.driven import DrivenTrips, TripOptions, read_driven

AMOUNTS = ("fares", "cost", "top_up", "pay", "net")
_ENDINGS = (".csv", ".csv.gz", ".parquet", ".xlsx")
_NO_TIME = datetime(1980, 1, 1)  # A workbook records when it was saved, which would make each one differ.


@dataclass(frozen=True, eq=False)
class SettledDay:
    """A day's shifts and trips, the plan's promise, and what each shift is owed."""

    day: date
    city: City
    promise: Promise
    roster: Roster
    trips: DrivenTrips
    shifts: Shifts
    settlement: Settlement

    def by_driver(self) -> dict[str, Ints]:
        """Return the rides and the `AMOUNTS` in cents, each of shape (drivers,)."""
        driver, count = self.roster.driver, len(self.roster.ids)
        return {
            name: sums(driver, getattr(self.settlement, name), count).astype(np.int64)
            for name in ("rides", *AMOUNTS)
        }

    def totals(self) -> dict[str, float]:
        """Return the day's figures. In cents, income is exactly pay plus commission plus the budget gap."""
        drivers = self.by_driver()
        income, cost, top_up, pay, _ = (int(drivers[name].sum()) for name in AMOUNTS)
        commission = int(cents(self.promise.commission_rate * income / 100))
        money = {"income": income, "cost": cost, "revenue": income - cost, "pay": pay, "top_up": top_up}
        money |= {"commission": commission, "budget_gap": income - commission - pay}
        return {name: amount / 100 for name, amount in money.items()} | {
            "unfairness": realised_unfairness(self.shifts, self.settlement),
            "rides": int(drivers["rides"].sum()),
            "drivers": len(self.roster.ids),
            "drivers_topped_up": int(np.count_nonzero(drivers["top_up"])),
            "drivers_without_trips": int(np.count_nonzero(drivers["rides"] == 0)),
            "pay_without_trips": int(drivers["pay"][drivers["rides"] == 0].sum()) / 100,
        }

    def table(self, exact: bool = False) -> pa.Table:
        """Return a row for each driver. Amounts are decimals if `exact`, and otherwise floats."""
        columns = self.by_driver()
        rides = from_numpy(columns.pop("rides"))
        amounts = [
            from_numpy(whole).cast(pa.decimal128(19, 0)).view(pa.decimal128(19, 2))
            if exact
            else from_numpy(whole / 100)
            for whole in columns.values()
        ]
        return pa.Table.from_arrays(
            [from_texts(self.roster.ids), rides, *amounts], ["driver_id", "rides", *AMOUNTS]
        )


def settle_files(
    paths: Sequence[Path], city: City, day: ServiceDay, promise: Promise, roster: Roster, options: TripOptions
) -> SettledDay:
    """Read a day's trips, and settle the shifts of its `roster` under the plan's `promise`."""
    trips = read_driven(paths, city, day, roster, options)
    empty_km = roster.empty_km + sums(trips.shift, trips.empty_km, len(roster.driver))
    # A shift that spans two service days is in the rosters of both, and each pays for its own hours.
    start, end = np.clip([roster.start, roster.end], day.begins, day.begins + DAY)
    hours = (day.utc(end) - day.utc(start)) / 3600
    shifts = Shifts(
        roster.zone, day.slots(roster.start), day.slots(roster.end), hours, cost_per_km(city) * empty_km
    )
    rides = Rides(trips.shift, trips.fare, trips.cost, trips.km, trips.seconds / 60)
    fair_net = fair_nets(city, promise.potential, promise.planned_ends, shifts)
    settlement = settle(promise.terms, fair_net, shifts, rides)
    return SettledDay(day.day, city, promise, roster, trips, shifts, settlement)


def check_payroll_name(path: Path) -> None:
    """Raise `InputError` unless the name is that of a file that `write_payroll` can write."""
    if path.is_dir() or not path.name.lower().endswith(_ENDINGS):
        raise InputError(f"{path} cannot be written. Name a file that ends in {', '.join(_ENDINGS)}.")


def write_payroll(path: Path, settled: SettledDay, *, force: bool) -> None:
    """Write the drivers' rows atomically. Only `force` replaces a file that holds something else."""
    with new_file(path) as draft:
        if path.suffix.lower() == ".xlsx":
            _write_workbook(draft, settled)
        else:
            write_table(draft, settled.table(exact=path.suffix.lower() != ".parquet"))
        if path.exists() and not force and path.read_bytes() != draft.read_bytes():
            raise InputError(
                f"{path} exists, and differs. Give --out another name, or add --force to replace it."
            )


def _write_workbook(path: Path, settled: SettledDay) -> None:
    """Write a workbook whose ids are text cells, which no spreadsheet turns into numbers or formulas."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.writer.excel import ExcelWriter

    book, table = Workbook(write_only=True), settled.table()
    book.properties.created = book.properties.modified = _NO_TIME
    sheet = book.create_sheet(str(settled.day))
    sheet.append(table.column_names)
    for name, *figures in zip(*table.to_pydict().values(), strict=True):
        cells = [WriteOnlyCell(sheet, value) for value in (re.sub(r"[\0-\x1f]", " ", name), *figures)]
        cells[0].data_type = "s"
        for cell, form in zip(cells, ["@", "0", *["0.00"] * len(AMOUNTS)], strict=True):
            cell.number_format = form
        sheet.append(cells)
    ExcelWriter(book, zipfile.ZipFile(saved := io.BytesIO(), "w")).save()
    with zipfile.ZipFile(saved) as parts, zipfile.ZipFile(path, "w") as file:
        for part in parts.namelist():
            file.writestr(zipfile.ZipInfo(part), parts.read(part), zipfile.ZIP_DEFLATED)
