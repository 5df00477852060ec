"""Deliver a workspace's journal to MLflow. Each point arrives once, even if delivery is interrupted."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from ..models.errors import FairfareError
from ..storage.workspace.documents import digest
from ..storage.workspace.folder import Workspace
from ..storage.workspace.journal import read_journal
from ..storage.workspace.outbox import (
    Delivery,
    Outbox,
    Series,
    read_outbox,
    save_outbox,
    series_name,
    split_series,
)
from ..storage.workspace.published import plan_folder
from . import runs
from .environment import without_password
from .tracking_faults import failure_reason
from .tracking_store import artifact_location, connect, mlflow_settings, team_store, upload, upload_plan
from .views import VIEW_TAG, saved_view

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

logger = logging.getLogger(__name__)

_KEY_TAG = "fairfare.key"
_NAME_TAG = "fairfare.name"  # a hash of the experiment's original name, which survives renaming
# The least time between deliveries. MLflow lags a replay by this much, but fast days do not each pay for one.
_BATCH_SECONDS = 10
# The pause after a failure, so that an unresponsive server cannot delay every day of a backfill.
_BACKOFF_SECONDS = 120


class Tracker:
    """Send one workspace's metrics and plan files to MLflow.

    The caller must hold the workspace's lock. A failure is logged as a warning and never raised, and the next
    run delivers whatever is missing.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._open_runs: set[str] = set()  # keys of the deliveries whose runs were found or made
        self._backoff_until = self._next_batch = 0.0

    def deliver(self) -> None:
        """Log the points that MLflow lacks. Days that follow each other quickly go in one batch."""
        if time.monotonic() >= self._next_batch:
            self._attempt(self._deliver_points)
            self._next_batch = time.monotonic() + _BATCH_SECONDS

    def finish(self) -> None:
        """Deliver, attach the last plan's tables, and mark the runs as finished."""
        self._attempt(self._deliver_points)
        self._attempt(self._attach_plan_and_close)

    def _attempt(self, action: Callable[[Outbox], None]) -> None:
        if time.monotonic() < self._backoff_until:
            return
        try:
            with mlflow_settings():
                action(_read_outbox(self._workspace))
        except Exception as error:  # each of MLflow's stores fails in ways of its own
            self._backoff_until = time.monotonic() + _BACKOFF_SECONDS
            self._open_runs.clear()
            logger.warning(f"{failure_message(error)} Nothing is lost: the next run delivers what it lacks.")

    @cached_property
    def _client(self) -> "MlflowClient":
        return connect(self._workspace.home)

    @cached_property
    def _experiment_id(self) -> str:
        return find_or_create_experiment(
            self._client, runs.experiment_name(self._workspace), self._workspace.home
        )

    def _deliver_points(self, outbox: Outbox) -> None:
        """Log the missing points, saving the outbox around each call so that a crash can be resumed."""
        previous, journal = None, read_journal(self._workspace)
        for name, series in split_series(journal).items():
            delivery = outbox.deliveries.setdefault(name, Delivery())
            if delivery.contradicts(series):
                delivery = outbox.deliveries[name] = Delivery(
                    supersedes=delivery.run_id or delivery.supersedes
                )
            delivery.first_day = series.first_day
            if delivery.key not in self._open_runs:
                save_outbox(self._workspace, outbox)
                self._open_run(delivery, series, previous)
                save_outbox(self._workspace, outbox)
            if due := delivery.due(series):
                delivery.offered |= due
                delivery.unconfirmed = set(due)
                save_outbox(self._workspace, outbox)
                self._log(delivery, series)
                delivery.unconfirmed = set()
                save_outbox(self._workspace, outbox)
            previous = delivery.run_id
        for name, delivery in list(outbox.deliveries.items()):
            if previous and delivery.has_withdrawn_days(journal):  # No plan with its settings is left.
                self._retire(delivery.run_id, previous)
                del outbox.deliveries[name]
                save_outbox(self._workspace, outbox)

    def _open_run(self, delivery: Delivery, series: Series, previous: str | None) -> None:
        """Find or create the run of a delivery. `previous` is the id of the run that it continues."""
        from mlflow.entities import Param

        found = self._client.search_runs([self._experiment_id], f"tags.`{_KEY_TAG}` = '{delivery.key}'")
        if found:
            run = found[0]
        else:
            links = {"supersedes": delivery.supersedes, "continues": previous}
            tags = runs.run_tags(self._workspace, series) | {_KEY_TAG: delivery.key}
            tags |= {name: run_id for name, run_id in links.items() if run_id}
            name = runs.run_name(self._workspace, series)
            run = self._client.create_run(self._experiment_id, tags=tags, run_name=name)
        if run.info.run_id != delivery.run_id:  # a new run or another store: it needs everything
            params = [Param(name, value) for name, value in series.params.items()]
            self._client.log_batch(run.info.run_id, params=params, synchronous=True)
            self._retire(delivery.supersedes, run.info.run_id)
            delivery.run_id, delivery.experiment_id = run.info.run_id, self._experiment_id
            delivery.unconfirmed, delivery.attached = set(delivery.offered), None
        self._open_runs.add(delivery.key)

    def _retire(self, run_id: str | None, successor: str) -> None:
        """Mark a superseded run, and move it to MLflow's deleted runs, where it can still be restored."""
        from mlflow.exceptions import MlflowException

        query = f"attributes.run_id = '{run_id}'"
        for run in self._client.search_runs([self._experiment_id], query) if run_id else []:
            self._client.set_tag(run.info.run_id, "superseded_by", successor)
            self._client.set_terminated(run.info.run_id)
            try:
                self._client.delete_run(run.info.run_id)
            except MlflowException:  # deleting needs MANAGE permission, while the rest needs only EDIT
                name = (run.info.run_name or "").removesuffix(" (superseded)")
                self._client.update_run(run.info.run_id, name=f"{name} (superseded)")

    def _log(self, delivery: Delivery, series: Series) -> None:
        from mlflow.entities import Metric

        # MLflow ignores a point that it already has, provided that its timestamp is the same too.
        metrics = [
            Metric(name, value, _timestamp(day), series.step(day))
            for day in sorted(delivery.unconfirmed)
            for name, value in series.points[day].items()
        ]
        self._client.log_batch(delivery.run_id or "", metrics=metrics, synchronous=True)

    def _attach_plan_and_close(self, outbox: Outbox) -> None:
        journal = read_journal(self._workspace)
        if day := outbox.unattached(self._workspace, journal):
            delivery = outbox.deliveries[series_name(journal[day])]
            try:
                upload_plan(self._client, delivery.run_id or "", plan_folder(self._workspace, day))
                self._client.set_tag(delivery.run_id or "", "last_plan", str(day))
            except Exception as error:  # artifacts have a store of their own, which may fail alone
                logger.warning(
                    f"{failure_message(error)} It has the metrics, but not the files of the plan for {day}. "
                    "The next run tries again."
                )
            else:
                delivery.attached = journal[day].published_at
                save_outbox(self._workspace, outbox)
        for delivery in outbox.deliveries.values():
            if delivery.run_id and delivery.key in self._open_runs:
                self._client.set_terminated(delivery.run_id)


def attach_to_runs(workspaces: Iterable[Workspace], path: Path) -> None:
    """Add the file `path` to the latest run of each of the `workspaces`. A failure only logs a warning."""
    try:
        for workspace in workspaces:
            for delivery in list(_read_outbox(workspace).deliveries.values())[-1:]:
                if delivery.run_id:
                    with mlflow_settings():
                        upload(connect(workspace.home), delivery.run_id, [path])
    except Exception as error:
        logger.warning(f"{failure_message(error)} {path.name} is not attached to its run.")


def find_or_create_experiment(client: "MlflowClient", name: str, home: Path) -> str:
    """Find an experiment, even if it has since been renamed in MLflow, or else create it.

    Args:
        client: The MLflow client.
        name: The experiment's name.
        home: The workspace, replay or study. It holds the artifacts unless the team has a place for them.

    Returns:
        The experiment's id.

    Raises:
        FairfareError: If the experiment has been deleted.
    """
    from mlflow.exceptions import MlflowException

    mark = digest(name)
    experiment = client.get_experiment_by_name(name) or next(
        iter(client.search_experiments(filter_string=f"tags.`{_NAME_TAG}` = '{mark}'")), None
    )
    if experiment is None:
        tags = runs.EXPERIMENT_TAGS | {_NAME_TAG: mark, VIEW_TAG: saved_view(home)}
        return client.create_experiment(name, artifact_location(home), tags)
    if experiment.lifecycle_stage != "active":
        raise FairfareError(f"the experiment {name!r} was deleted; restore it, or set tracking.experiment")
    with suppress(MlflowException):  # we may be allowed to add runs, but not to tag the experiment
        if experiment.tags.get(_NAME_TAG) != mark:
            client.set_experiment_tag(experiment.experiment_id, _NAME_TAG, mark)
        renew_view(client, experiment, home)
    return experiment.experiment_id


def renew_view(client: "MlflowClient", experiment: "Experiment", home: Path) -> None:
    """Update the saved view of `experiment`, if it has one, to this release's view for the folder `home`."""
    view = saved_view(home)
    if experiment.tags.get(VIEW_TAG, view) != view:
        client.set_experiment_tag(experiment.experiment_id, VIEW_TAG, view)


def _read_outbox(workspace: Workspace) -> Outbox:
    outbox, here, store = read_outbox(workspace), workspace.folder, team_store()
    if store and outbox.folder and Path(outbox.folder).is_dir() and not here.samefile(outbox.folder):
        outbox = Outbox()  # a copy must not write into the original's runs on a shared server
    outbox.folder, outbox.server = str(here), store and without_password(store)
    return outbox


def _timestamp(day: date) -> int:
    return int(datetime(day.year, day.month, day.day, 12, tzinfo=UTC).timestamp()) * 1000


def failure_message(error: Exception) -> str:
    """Return a sentence on the root cause of an MLflow `error`, without the store's password."""
    store = team_store()
    reason = failure_reason(error, store)
    if not store:
        return f"MLflow's store could not be written: {reason}."
    return f"MLflow at {without_password(store)} did not take the delivery: {reason}."
