"""The records of a workspace's settled days."""

from datetime import date
from pathlib import Path

from ...models.pay.payroll import PayTerms
from .documents import Document, load
from .folder import Workspace

PAYROLL = "payroll"


class Settled(Document):
    """The record of a settled day, which is stored beside its payroll.

    Attributes:
        day: The service day.
        totals: The day's figures, from `SettledDay.totals`.
        terms: The scheme and the floors under which it was paid.
        planned_income, subsidy, budget_correction: The figures of its plan.
    """

    day: date
    totals: dict[str, float]
    terms: PayTerms
    planned_income: float
    subsidy: float
    budget_correction: float


def payroll_file(workspace: Workspace, day: date) -> Path:
    """Return the path of the table of what each driver is owed for the day."""
    return workspace.folder / PAYROLL / f"{day}.csv"


def statements_file(workspace: Workspace, day: date) -> Path:
    """Return the path of the arrays from which each driver's statement is made."""
    return workspace.folder / PAYROLL / "statements" / f"{day}.parquet"


def read_settled(workspace: Workspace) -> dict[date, Settled]:
    """Return the record of every settled day, in date order."""
    records = (load(Settled, path) for path in sorted(workspace.folder.glob(f"{PAYROLL}/????-??-??.json")))
    return {record.day: record for record in records}
