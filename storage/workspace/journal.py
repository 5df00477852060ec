"""The journal: each planned day's metrics, kept in the workspace whether or not MLflow can be reached."""

from datetime import UTC, date, datetime
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field

from ...models.city.events import Event
from ...models.learning.posterior import Elasticity
from ...models.learning.screening.partial_logs import PartialLog
from .documents import Document, load
from .folder import Workspace

BASIS = "basis.json"  # The copy of a plan's `DayRecord` in the plan's own folder.


class Changes(BaseModel):
    """How a plan differs from the previous published plan. Figures are fractions: 0.1 is a rise of 10%.

    Attributes:
        since: The day of the previous plan.
        price: The change in the mean price, weighted by the forecast requests.
        price_move: The same for absolute changes, so that rises and falls do not cancel.
        pay: The change in total pay.
        revenue: The change in planned revenue.
        inputs: Which of "settings", "city" and "fleet" differ.
    """

    since: date
    price: float
    price_move: float
    pay: float
    revenue: float
    inputs: list[str]


class Totals(BaseModel):
    """A day's expected revenue and pay, in the city's currency."""

    revenue: float
    pay: float


class DayRecord(Document):
    """The journal's entry for one plan: what it was made from, and its metrics.

    Attributes:
        day: The day that was planned.
        published_at: The time of publication, which distinguishes the plan from a replacement.
        params: The settings that the plan was made with, from `Workspace.params`.
        history: The fingerprint of the responses that the policy learned from.
        observed_days: The number of days in that history.
        fleet: The fingerprint of the day's fleet file, if there was one.
        events: The known events that scaled the forecast.
        network: The fingerprint of the city's network.
        city: The fingerprint of the whole city, with its usual fleet.
        offer: The fingerprint of the plan's prices, drivers and pay.
        planned: The metrics that are known before riders respond.
        elasticity: The posterior's price elasticity, if the policy estimates one.
        partial_log: Set if the preceding days' responses seemed to cover only a part of the city.
        unmixed: On a day with control blocks, what the plan would come to without them.
        forecast: In an experiment, the requests that were expected in each slot.
        changes: The differences from the previous plan, both taken without their control blocks.
        held_for: The reasons to hold the plan under the `[approval]` settings.
        absurd: Whether one of those reasons comes from `approval.hold_absurd_plans`.
        seconds: The running time of each step.
        scored: The fingerprint of the responses from which `outcome` and `calibration` were computed.
        scored_events: The events that were allowed for in that computation.
        outcome: The metrics that are known once riders have responded.
        calibration: The data for comparing the forecast with those responses.
        settled: The metrics that are known once the day is settled from its real trips.
    """

    day: date
    published_at: datetime = Field(default_factory=lambda: datetime.now(UTC))
    params: dict[str, str]
    history: str
    observed_days: int
    fleet: str | None = None
    events: list[Event] = Field(default_factory=list, exclude_if=lambda events: not events)
    network: str
    city: str | None = None
    offer: str
    planned: dict[str, float]
    elasticity: Elasticity | None = None
    partial_log: PartialLog | None = None
    unmixed: Totals | None = Field(default=None, exclude_if=lambda totals: totals is None)
    forecast: list[float] = Field(default_factory=list, exclude_if=lambda forecast: not forecast)
    changes: Changes | None = None
    held_for: list[str] = Field(default_factory=list)
    absurd: bool = False
    seconds: dict[str, float] = Field(default_factory=dict)
    scored: str | None = None
    scored_events: list[Event] = Field(default_factory=list, exclude_if=lambda events: not events)
    outcome: dict[str, float] = Field(default_factory=dict)
    calibration: dict[str, list[float]] = Field(default_factory=dict)
    settled: dict[str, float] = Field(default_factory=dict, exclude_if=lambda settled: not settled)

    @property
    def measured(self) -> bool:
        """Whether the record has the metrics that are computed after publishing, such as regret."""
        return "regret" in self.planned

    @property
    def elasticity_figures(self) -> dict[str, float]:
        """The elasticity and its interval, named as in the plan's summary and the metrics."""
        if (found := self.elasticity) is None:
            return {}
        return {"elasticity": found.estimate, "elasticity_low": found.low, "elasticity_high": found.high}

    def unscored(self) -> Self:
        """Return a copy without the results that depend on the day's responses."""
        return self.model_copy(update={"scored": None, "scored_events": [], "outcome": {}, "calibration": {}})


def read_journal(workspace: Workspace) -> dict[date, DayRecord]:
    """Return the record of every published day, in date order."""
    records = (load(DayRecord, path) for path in sorted(_folder(workspace).glob("[0-9]*.json")))
    return {record.day: record for record in records}


def read_record(workspace: Workspace, day: date) -> DayRecord | None:
    """Return the record of the day's published plan, or None if there is none."""
    path = _record_path(workspace, day)
    return load(DayRecord, path) if path.exists() else None


def save_record(workspace: Workspace, record: DayRecord) -> None:
    """Write the record to the journal, replacing any earlier record of its day."""
    record.save(_record_path(workspace, record.day))


def delete_record(workspace: Workspace, day: date) -> None:
    """Remove the day's record from the journal, if it has one."""
    _record_path(workspace, day).unlink(missing_ok=True)


def daily_metrics(journal: dict[date, DayRecord]) -> dict[date, dict[str, float]]:
    """Return each day's metrics by name, including cumulative regret. `journal` must be in date order."""
    metrics, regret = {}, 0.0
    for day, record in journal.items():
        regret += record.planned.get("regret", 0.0)
        total = {"cumulative_regret": regret} if record.measured else {}
        metrics[day] = {
            **record.planned,
            **record.elasticity_figures,
            **total,
            **record.outcome,
            **record.settled,
        }
    return metrics


def _record_path(workspace: Workspace, day: date) -> Path:
    return _folder(workspace) / f"{day}.json"


def _folder(workspace: Workspace) -> Path:
    return workspace.store / workspace.role.subfolder / "journal"
