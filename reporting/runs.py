"""The names, tags, descriptions and links of runs and experiments in MLflow."""

import json
from collections.abc import Container

from .. import __version__
from ..models.names import ROUTES
from ..storage.workspace.folder import Workspace
from ..storage.workspace.outbox import Series
from .markdown import escape

# Without this the UI opens in its view for language models, which shows no runs.
_WORKFLOW = "workflowType=machine_learning"

# A saved view of the experiment. Without one, MLflow's table shows no metrics and its charts begin with the
# least important ones.
_VIEW_KEY = "fairfare"
VIEW_TAG = f"mlflow.sharedViewState.{_VIEW_KEY}"
_LEADING = ("revenue", "rides", "regret", "unfairness", "unfairness_own_fares")
# These get a column but no chart, since they are constant from day to day.
_BASELINES = ("meter_revenue", "revenue_bound")
_VIEW = {
    "selectedColumns": [f"metrics.`{name}`" for name in (*_LEADING, *_BASELINES)],
    "chartsSearchFilter": f"^({'|'.join(_LEADING)})$",
    # Two charts to a row, not three, so that their titles can be read on a laptop.
    "compareRunCharts": [],
    "compareRunSections": [
        {"uuid": _VIEW_KEY, "name": "Model metrics", "display": True, "columns": 2, "cardHeight": 270}
    ],
}
SOURCE_TAGS = {"mlflow.source.name": f"fairfare {__version__}", "mlflow.source.type": "LOCAL"}
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development", VIEW_TAG: json.dumps(_VIEW)}


def run_name(workspace: Workspace, series: Series) -> str:
    """Return the name of the MLflow run that holds a workspace's `series` of daily metrics."""
    policy, first = series.params["policy"], min(series.points)
    return workspace.role.run_name.format(policy=policy, first=first, folder=workspace.folder.name)


def run_tags(workspace: Workspace, series: Series) -> dict[str, str]:
    """Return the tags of the MLflow run for a workspace's `series`, including its description."""
    policy = series.params["policy"]
    first = min(series.points)
    purpose = workspace.role.description.format(name=escape(workspace.settings.name), policy=escape(policy))
    return {
        "policy": policy,
        "regret_basis": "truth" if workspace.role.simulated else "posterior",
        "dispatch": series.params.get("dispatch", ROUTES),
        "pay": workspace.pay.value,
        "kind": workspace.role.name,
        "mlflow.note.content": f"{purpose} Each step is a day; step {series.step(first)} is {first}.",
        **SOURCE_TAGS,
    }


def experiment_name(workspace: Workspace) -> str:
    """Return the workspace's `tracking.experiment` setting, or else a name made from its own."""
    return workspace.settings.tracking.experiment or f"fairfare {workspace.settings.name}"


def links(server: str, experiment_id: str, tags: Container[str] = ()) -> list[tuple[str, str]]:
    """Build links to an experiment's charts and its table of runs.

    Args:
        server: The address of the MLflow UI.
        experiment_id: The experiment's id.
        tags: The names of its tags. If they include the saved view, the links open that view.

    Returns:
        (label, URL) pairs.
    """
    saved = f"&viewStateShareKey={_VIEW_KEY}" if VIEW_TAG in tags else ""
    table = f"{server}/#/experiments/{experiment_id}/runs?{_WORKFLOW}{saved}"
    return [("Curves", f"{table}&compareRunsMode=CHART"), ("Runs", table)]
