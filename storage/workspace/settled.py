"""The records of a workspace's settled days."""

from datetime import date, timedelta
from pathlib import Path

from ...models.pay.correction import WINDOW_DAYS, SettledOutcome, budget_correction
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


def read_settled_day(workspace: Workspace, day: date) -> Settled | None:
    """Return the record of a day, or None if it is not settled."""
    path = payroll_file(workspace, day).with_suffix(".json")
    return load(Settled, path) if path.exists() else None


def correction_for(workspace: Workspace, day: date) -> float:
    """Return the share of income by which the settled days before this one correct its pay budget."""
    if workspace.settings.payroll and not workspace.settings.payroll.correct_budget:
        return 0.0
    outcomes = []
    for age in range(1, min(WINDOW_DAYS + 1, day.toordinal())):
        if one := read_settled_day(workspace, day - timedelta(age)):
            income, gap = one.totals["income"], one.totals["budget_gap"] + one.subsidy
            outcomes.append(SettledOutcome(age, one.planned_income, income, gap, one.budget_correction))
    return budget_correction(outcomes)
