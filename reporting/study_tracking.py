"""A study in MLflow: one run for the whole, and one nested in it for each trial."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING

from ..models.evaluation.study.design import VARIANTS, Trial
from ..models.evaluation.study.tables import Results, claim_rows
from ..models.evaluation.study.trials import Figures
from ..storage.studies import Study
from .markdown import escape
from .runs import SOURCE_TAGS
from .tracking import failure_message, find_or_create_experiment
from .tracking_store import connect, mlflow_settings, upload

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

logger = logging.getLogger(__name__)

_STUDY_TAG, _PART_TAG = "fairfare.study", "fairfare.part"
_WHOLE = "whole"


class StudyTracker:
    """Logs a study to MLflow. The caller holds the study's lock. A failure causes only a warning."""

    def __init__(self, study: Study) -> None:
        self._study, self._manifest = study, study.read_manifest()
        self._failed = False

    def deliver(self, results: Results) -> None:
        """Log trials as they end. After one failure the rest wait for `finish`."""
        if not self._failed:
            with self._attempt():
                self._log_trials(results)

    def finish(self, files: Sequence[Path]) -> None:
        """Log every trial that MLflow lacks, then the study's own figures and files."""
        from mlflow.entities import Metric

        results = self._study.read_trials()
        with self._attempt():
            self._log_trials(results)
            whole = self._whole()
            # A study that has grown gets a later step, so that its latest figures are the ones shown.
            metrics = [
                Metric(row["claim"], row["value"], whole.info.start_time, len(results))
                for row in claim_rows(results)
                if row["variant"] == "base"
            ]
            self._client.log_batch(whole.info.run_id, metrics=metrics, synchronous=True)
            self._client.set_terminated(whole.info.run_id)
            upload(self._client, whole.info.run_id, files)

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        try:
            with mlflow_settings():
                yield
        except Exception as error:  # each of MLflow's stores fails in ways of its own
            if not self._failed:
                logger.warning(
                    f"{failure_message(error)} Trials are kept; run the study again to deliver them."
                )
            self._failed = True
            vars(self).pop("_runs", None)

    @cached_property
    def _client(self) -> "MlflowClient":
        return connect(self._study.folder)

    @cached_property
    def _experiment_id(self) -> str:
        name = f"fairfare study of {self._manifest.city}"
        return find_or_create_experiment(self._client, name, self._study.folder)

    @cached_property
    def _runs(self) -> "dict[str, Run]":
        """The study's runs that MLflow already has, by part."""
        runs: dict[str, Run] = {}
        token = None
        query = f"tags.`{_STUDY_TAG}` = '{self._manifest.key}'"
        while True:
            page = self._client.search_runs([self._experiment_id], query, page_token=token)
            runs |= {run.data.tags[_PART_TAG]: run for run in page}
            if not (token := page.token):
                return runs

    def _whole(self) -> "Run":
        note = (
            f"The paper's experiments on {escape(self._manifest.city)}. The metrics are for the city as "
            "given; the artifacts hold every table, and each nested run is one trial."
        )
        return self._open(
            _WHOLE,
            f"study of {self._manifest.city}",
            {"kind": "study", "dispatch": self._manifest.dispatch, "mlflow.note.content": note},
        )

    def _open(self, part: str, name: str, tags: dict[str, str]) -> "Run":
        if part not in self._runs:
            tags = tags | {_STUDY_TAG: self._manifest.key, _PART_TAG: part}
            tags |= SOURCE_TAGS
            self._runs[part] = self._client.create_run(self._experiment_id, tags=tags, run_name=name)
        return self._runs[part]

    def _log_trials(self, results: Results) -> None:
        for trial, figures in results.items():
            if trial.name not in self._runs or self._runs[trial.name].info.status != "FINISHED":
                self._log_trial(trial, figures)

    def _log_trial(self, trial: Trial, figures: Figures) -> None:
        from mlflow.entities import Metric, Param

        tags = {
            "mlflow.parentRunId": self._whole().info.run_id,
            "kind": "trial",
            "policy": trial.policy,
            "variant": trial.variant,
            "regret_basis": "truth",
            "dispatch": self._manifest.dispatch,
        }
        run = self._open(trial.name, f"{trial.policy}, {trial.variant}, seed {trial.seed}", tags).info
        series = figures | {"cumulative_regret": list(accumulate(figures["regret"]))}
        params = {
            **trial._asdict(),
            "drivers": int(series.pop("drivers")[0]),
            "spread_factor": VARIANTS[trial.variant].spread,
            "days": len(series["regret"]),
        }
        # MLflow ignores a point that it already has, provided that its timestamp is the same too.
        metrics = [
            Metric(name, value, run.start_time, day)
            for name, values in series.items()
            for day, value in enumerate(values, start=1)
        ]
        settings = [Param(name, str(value)) for name, value in params.items()]
        self._client.log_batch(run.run_id, metrics=metrics, params=settings, synchronous=True)
        self._client.set_terminated(run.run_id)
        self._runs[trial.name] = self._client.get_run(run.run_id)
