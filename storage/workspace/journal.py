"""The journal: each planned day's metrics, kept in the workspace whether or not MLflow can be reached."""

from datetime import UTC, date, datetime
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field

from ...models.learning.posterior import Elasticity
from ...models.learning.screening.partial_logs import PartialLog
from .documents import Document, load
from .folder import Workspace

BASIS = "basis.json"  # a plan's own copy of its record


class Changes(BaseModel):
    """How a plan differs from the last one published. The figures are shares of that one's."""

    since: date
    price: float  # on average over the forecast requests
    price_move: float  # likewise, with rises and falls both counted as positive
    pay: float
    revenue: float
    inputs: list[str]  # which of the settings, the city and the fleet differ


class DayRecord(Document):
    day: date
    published_at: datetime = Field(default_factory=lambda: datetime.now(UTC))  # tells it from a replacement
    params: dict[str, str]  # the settings that the plan was made with
    history: str  # fingerprint of the responses that it learned from
    observed_days: int
    fleet: str | None = None  # fingerprint of the day's fleet file
    network: str  # fingerprint of the city's arcs
    city: str | None = None  # and of all of the city, with its usual fleet
    offer: str  # fingerprint of the plan's prices, drivers and pay
    planned: dict[str, float]  # known before riders answer
    elasticity: Elasticity | None = None  # the posterior's, if the policy estimates one
    partial_log: PartialLog | None = None  # if the days before it seemed to cover only a part of the city
    changes: Changes | None = None
    held_for: list[str] = Field(default_factory=list)  # the reasons to hold it, by `[approval]`
    absurd: bool = False  # whether `approval.hold_absurd_plans` gave one of them
    seconds: dict[str, float] = Field(default_factory=dict)  # by step
    scored: str | None = None  # fingerprint of the responses that the next two describe
    outcome: dict[str, float] = Field(default_factory=dict)
    calibration: dict[str, list[float]] = Field(default_factory=dict)

    @property
    def measured(self) -> bool:
        """Whether the figures that are worked out after publishing are there."""
        return "regret" in self.planned

    @property
    def elasticity_figures(self) -> dict[str, float]:
        """The elasticity under its names in the plan's summary and among the metrics."""
        if (found := self.elasticity) is None:
            return {}
        return {"elasticity": found.estimate, "elasticity_low": found.low, "elasticity_high": found.high}

    def unscored(self) -> Self:
        return self.model_copy(update={"scored": None, "outcome": {}, "calibration": {}})


def read_journal(workspace: Workspace) -> dict[date, DayRecord]:
    """The records in date order."""
    records = (load(DayRecord, path) for path in sorted((workspace.store / "journal").glob("[0-9]*.json")))
    return {record.day: record for record in records}


def read_record(workspace: Workspace, day: date) -> DayRecord | None:
    path = _record_path(workspace, day)
    return load(DayRecord, path) if path.exists() else None


def save_record(workspace: Workspace, record: DayRecord) -> None:
    record.save(_record_path(workspace, record.day))


def daily_metrics(journal: dict[date, DayRecord]) -> dict[date, dict[str, float]]:
    """All of each day's metrics, the running total of regret included."""
    metrics, regret = {}, 0.0
    for day, record in journal.items():
        regret += record.planned.get("regret", 0.0)
        total = {"cumulative_regret": regret} if record.measured else {}
        metrics[day] = {**record.planned, **record.elasticity_figures, **total, **record.outcome}
    return metrics


def _record_path(workspace: Workspace, day: date) -> Path:
    return workspace.store / "journal" / f"{day}.json"
