"""The records of a workspace's settled days."""

from datetime import date, timedelta
from pathlib import Path

from pydantic import BaseModel, Field

from ...models.pay.correction import WINDOW_DAYS, SettledOutcome, budget_correction
from ...models.pay.payroll import PayTerms
from .documents import Document, load, load_or_empty
from .folder import Workspace
from .journal import read_record, save_record
from .ledger import Receipt

PAYROLL = "payroll"


class Settled(Document):
    """The record of a settled day, which is stored beside its payroll.

    Attributes:
        day: The service day.
        from_inbox: Whether the daily job settled it, and not the command.
        trip_files: The fingerprints of the files that the command read.
        totals: The day's figures, from `SettledDay.totals`.
        terms: The scheme and the floors under which it was paid.
        planned_income, subsidy, budget_correction: The figures of its plan.
    """

    day: date
    from_inbox: bool = False
    trip_files: list[str] = Field(default_factory=list)
    totals: dict[str, float]
    terms: PayTerms
    planned_income: float
    subsidy: float
    budget_correction: float

    @property
    def metrics(self) -> dict[str, float]:
        """The totals that are logged, by the names of their metrics."""
        names = ("income", "revenue", "pay", "budget_gap", "unfairness", "rides")
        return {f"realised_{name}": self.totals[name] for name in names} | {
            "realised_top_ups": self.totals["top_up"]
        }


class TakenTrips(BaseModel):
    """The files from which the daily job settled a day: its trips by part, and its fleet's fingerprint."""

    parts: dict[str, Receipt] = Field(default_factory=dict)
    fleet: str | None = None

    @property
    def contents(self) -> set[str]:
        return {receipt.content for receipt in self.parts.values()}


class Intake(Document):
    """The days whose trips the daily job has settled, and why it could not settle others."""

    days: dict[date, TakenTrips] = Field(default_factory=dict)
    refused: dict[date, str] = Field(default_factory=dict)


def payroll_file(workspace: Workspace, day: date) -> Path:
    """Return the path of the table of what each driver is owed for the day."""
    return workspace.folder / PAYROLL / f"{day}.csv"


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


def add_to_journal(workspace: Workspace) -> None:
    """Give each settled day's record its metrics, for MLflow and the report. The caller holds the lock."""
    for day, settled in read_settled(workspace).items():
        if (record := read_record(workspace, day)) and record.settled != settled.metrics:
            save_record(workspace, record.model_copy(update={"settled": settled.metrics}))


def read_intake(workspace: Workspace) -> Intake:
    """Return the record of the inbox's trips. It is empty before any have come."""
    return load_or_empty(Intake, workspace.store / "trips.json")


def save_intake(workspace: Workspace, intake: Intake) -> None:
    intake.save(workspace.store / "trips.json")
