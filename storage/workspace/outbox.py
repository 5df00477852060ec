"""The outbox: a record of which metrics have been sent to each MLflow run.

The undelivered metrics are those in the journal but not in the outbox, so there is no queue that a crash
could corrupt.
"""

import uuid
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date, datetime

from pydantic import BaseModel, Field

from .documents import Document, digest, load_or_empty
from .folder import Workspace
from .journal import DayRecord, daily_metrics
from .published import plan_folder

Points = dict[date, dict[str, float]]  # each day's metrics, by name


@dataclass
class Series:
    """The days that were planned with the same settings. They share one MLflow run."""

    params: dict[str, str]
    first_day: date  # the first day of the whole workspace, not of this series
    planned: Collection[date]  # the days of the whole workspace
    points: Points = field(default_factory=dict)

    def step(self, day: date) -> int:
        """Return the day's MLflow step. The workspace's first day is step 1."""
        return (day - self.first_day).days + 1


class Delivery(BaseModel):
    """What has been sent to one MLflow run.

    Attributes:
        key: A random key by which the run is found again after a crash.
        run_id, experiment_id: MLflow's identifiers, once the run exists.
        supersedes: The earlier run that this one replaces, because some of its values were corrected.
        first_day: The day at step 1.
        offered: The metrics for which sending has begun. They may or may not have arrived.
        unconfirmed: The days among those whose arrival is not confirmed.
        attached: The publication time of the plan whose tables are attached to the run.
    """

    key: str = Field(default_factory=lambda: uuid.uuid4().hex)
    run_id: str | None = None
    experiment_id: str | None = None
    supersedes: str | None = None
    first_day: date | None = None
    offered: Points = {}
    unconfirmed: set[date] = set()
    attached: datetime | None = None

    def contradicts(self, series: Series) -> bool:
        """Return whether `series` differs from what was sent. MLflow cannot change a logged value."""
        if self.first_day not in (None, series.first_day) or self.has_withdrawn_days(series.planned):
            return True
        return any(
            series.points[day].get(name) != value
            for day, values in self.offered.items()
            if day in series.points
            for name, value in values.items()
        )

    def has_withdrawn_days(self, planned: Collection[date]) -> bool:
        """Return whether metrics were sent for a day that is no longer among the `planned` ones."""
        return any(day not in planned for day in self.offered)

    def due(self, series: Series) -> Points:
        """Return the days of `series`, with their metrics, that are unsent, changed or unconfirmed."""
        return {
            day: values
            for day, values in series.points.items()
            if day in self.unconfirmed or self.offered.get(day) != values
        }


class Outbox(Document):
    """The deliveries of one workspace.

    Attributes:
        folder: The workspace's location at the last delivery, which distinguishes a copy from the original.
        server: The tracking store's address, or None for the workspace's own store.
        deliveries: The delivery of each series, by `series_name`.
    """

    folder: str = ""
    server: str | None = None
    deliveries: dict[str, Delivery] = Field(default_factory=dict)

    def undelivered(self, journal: dict[date, DayRecord]) -> list[date]:
        """Return the journal's days, in order, that have metrics still to be sent."""
        return sorted(
            day
            for name, series in split_series(journal).items()
            for day in self.deliveries.get(name, Delivery()).due(series)
        )

    def unattached(self, workspace: Workspace, journal: dict[date, DayRecord]) -> date | None:
        """Return the last plan's day if its MLflow run exists but lacks its files, and otherwise None."""
        if not journal:
            return None
        last = journal[max(journal)]
        delivery = self.deliveries.get(series_name(last), Delivery())
        lacking = delivery.run_id and delivery.attached != last.published_at
        return last.day if lacking and plan_folder(workspace, last.day).is_dir() else None


def split_series(journal: dict[date, DayRecord]) -> dict[str, Series]:
    """Group the journal's days by their settings. Return the series by name, earliest first."""
    found: dict[str, Series] = {}
    for day, values in daily_metrics(journal).items():
        record = journal[day]
        series = found.setdefault(series_name(record), Series(record.params, next(iter(journal)), journal))
        series.points[day] = values
    return found


def series_name(record: DayRecord) -> str:
    """Return the name of the record's series, which is the fingerprint of its settings."""
    return digest(record.params)


def read_outbox(workspace: Workspace) -> Outbox:
    """Return the workspace's outbox, which is empty if nothing has been sent."""
    return load_or_empty(Outbox, workspace.store / workspace.role.subfolder / "outbox.json")


def save_outbox(workspace: Workspace, outbox: Outbox) -> None:
    """Write the outbox to the workspace's store atomically."""
    outbox.save(workspace.store / workspace.role.subfolder / "outbox.json")
