"""One run's figures, day by day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from plotly.graph_objects import Scatter

from ...models.arrays import Floats
from ...models.dispatch.registry import planner_named
from ...models.names import BASELINE_POLICIES, ROUTES
from ...storage.workspace.folder import Workspace
from ...storage.workspace.journal import daily_metrics
from ...storage.workspace.ledger import counted_journal
from .charts import line


@dataclass(frozen=True)
class Track:
    """One run's daily metrics, with the label and colour of its line in charts."""

    label: str
    colour: str
    days: Sequence[int | str]  # numbers from 1, or a workspace's dates
    metrics: Sequence[Mapping[str, float]]
    calibration: Sequence[Mapping[str, list[float]]] = ()  # of the days on which riders were quoted
    policy: str = ""
    dispatch: str = ROUTES

    @property
    def learns(self) -> bool:
        return self.policy not in BASELINE_POLICIES

    @property
    def is_outdone(self) -> bool:
        """Whether another kind of dispatch usually earns more than this run's."""
        return planner_named(self.dispatch).better_alternative is not None

    def __getitem__(self, metric: str) -> Floats:
        """Return the metric on each day, with NaN on the days that lack it."""
        return np.array([day.get(metric, np.nan) for day in self.metrics], dtype=float)

    def known(self, metric: str) -> Floats:
        """Return the metric on only those days that have it."""
        return self[metric][~np.isnan(self[metric])]

    def has(self, metric: str) -> bool:
        return len(self.known(metric)) > 0

    def line(self, values: Floats) -> Scatter:
        return line(self.label, self.days, values, self.colour)


def read_track(workspace: Workspace, label: str, colour: str) -> Track:
    """Read a workspace's journal as a track, without the outcomes of excluded days."""
    journal = counted_journal(workspace)
    metrics = daily_metrics(journal)
    if workspace.role.simulated:  # as in days.csv, a day counts once its riders have answered
        metrics = {day: figures for day, figures in metrics.items() if "revenue" in figures}
    return Track(
        label,
        colour,
        [workspace.role.day_label(day) for day in metrics],
        list(metrics.values()),
        [record.calibration for record in journal.values() if record.calibration.get("requests")],
        workspace.settings.policy,
        workspace.settings.dispatch,
    )


def ratio(part: Floats, whole: Floats) -> Floats:
    """Divide elementwise, giving NaN where `whole` is not positive."""
    return part / np.where(whole > 0, whole, np.nan)
