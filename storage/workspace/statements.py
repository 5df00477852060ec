"""The shifts, trips and amounts of a settled day, kept so that each driver's statement can be shown."""

import json
from dataclasses import dataclass, fields
from datetime import date
from pathlib import Path

import numpy as np

from ...models.arrays import Floats
from ...models.pay.payroll import Settlement, cost_per_km
from ..payrolls import SettledDay
from ..shifts import Roster
from ..trips.driven import DrivenTrips
from .documents import load_arrays, save_arrays
from .folder import Workspace
from .settled import PAYROLL

_PARTS = {"roster": Roster, "trips": DrivenTrips, "settlement": Settlement}


@dataclass(frozen=True, eq=False)
class Statements:
    """The parts of a `SettledDay` that statements show. `hours` has shape (shifts,)."""

    roster: Roster
    trips: DrivenTrips
    settlement: Settlement
    hours: Floats
    zones: list[str]
    cost_per_km: float


def statements_file(workspace: Workspace, day: date) -> Path:
    return workspace.folder / PAYROLL / "statements" / f"{day}.parquet"


def save_statements(workspace: Workspace, settled: SettledDay) -> None:
    """Store a day's arrays as they are, and its other values as JSON."""
    values = {
        f"{part}.{name}": value for part in _PARTS for name, value in vars(getattr(settled, part)).items()
    }
    values |= {"hours": settled.shifts.hours, "zones": settled.city.zones, "rate": cost_per_km(settled.city)}
    others = {name: values.pop(name) for name in list(values) if not isinstance(values[name], np.ndarray)}
    values["others"] = np.frombuffer(json.dumps(others).encode(), np.uint8)
    save_arrays(statements_file(workspace, settled.day), values)


def load_statements(workspace: Workspace, day: date) -> Statements:
    """Return what `save_statements` stored, or raise `InputError` if the file is damaged."""
    values = load_arrays(statements_file(workspace, day))
    values |= json.loads(values.pop("others").tobytes())
    parts = {
        part: kind(**{field.name: values[f"{part}.{field.name}"] for field in fields(kind)})
        for part, kind in _PARTS.items()
    }
    return Statements(
        **parts, hours=values["hours"], zones=list(values["zones"]), cost_per_km=float(values["rate"])
    )
