"""The names, tags, descriptions and links of runs and experiments in MLflow."""

from collections.abc import Container

from .. import __version__
from ..models.names import DEFAULT_POLICY, ROUTES
from ..storage.workspace.folder import Workspace
from ..storage.workspace.outbox import Series
from .markdown import escape
from .views import VIEW_KEY, VIEW_TAG
from .words import DEFAULT_POLICY_MEANING

# Without this the UI opens in its view for language models, which shows no runs.
_WORKFLOW = "workflowType=machine_learning"

SOURCE_TAGS = {"mlflow.source.name": f"fairfare {__version__}", "mlflow.source.type": "LOCAL"}
EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",
    "mlflow.note.content": DEFAULT_POLICY_MEANING,
}


def run_name(workspace: Workspace, series: Series) -> str:
    """Return the name of the MLflow run that holds a workspace's `series` of daily metrics."""
    policy, first = series.params["policy"], min(series.points)
    return workspace.role.run_name.format(policy=policy, first=first, folder=workspace.folder.name)


def run_tags(workspace: Workspace, series: Series) -> dict[str, str]:
    """Return the tags of the MLflow run for a workspace's `series`, including its description."""
    policy = series.params["policy"]
    first = min(series.points)
    purpose = workspace.role.description.format(name=escape(workspace.settings.name), policy=escape(policy))
    if policy == DEFAULT_POLICY:
        purpose += f" {DEFAULT_POLICY_MEANING}"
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
    saved = f"&viewStateShareKey={VIEW_KEY}" if VIEW_TAG in tags else ""
    table = f"{server}/#/experiments/{experiment_id}/runs?{_WORKFLOW}{saved}"
    return [("Curves", f"{table}&compareRunsMode=CHART"), ("Runs", table)]
