"""A workspace's deployments: the daily job on its schedule, and backfill and replay on demand."""

from pathlib import Path
from typing import Any

from prefect import Flow
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.objects import DeploymentStatus
from prefect.client.schemas.responses import DeploymentResponse
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from .. import __version__
from ..flows.backfill import backfill
from ..flows.daily import daily
from ..flows.replay import replay
from ..models.errors import InputError
from ..storage.workspace.folder import SETTINGS
from .schedules import WorkspaceSchedule


def deployments(timetable: WorkspaceSchedule) -> list[RunnerDeployment]:
    """Return a workspace's daily, backfill and replay deployments, in that order.

    Each is named after the workspace, so that several cities can share a server.
    """
    folder = timetable.workspace.folder

    def deployment(flow: Flow[..., Any], description: str, **more: Any) -> RunnerDeployment:
        return RunnerDeployment.from_flow(
            flow,
            timetable.name,
            description=description,
            tags=["fairfare"],
            version=__version__,
            entrypoint_type=EntrypointType.MODULE_PATH,
            **more,
        )

    return [
        deployment(
            daily,
            "Ingest responses, learn, and publish the day's plan.",
            parameters={"workspace": str(folder)},
            schedule=Cron(timetable.cron, timezone=timetable.timezone),
        ),
        deployment(
            backfill,
            "Run the daily job for the dates `first` to `last`, in order.",
            parameters={"workspace": str(folder)},
        ),
        deployment(
            replay,
            "Replay the city against simulated riders. Give `out` as an absolute path.",
            parameters={"city": str(folder / "city")},
        ),
    ]


async def registered(client: PrefectClient, full_name: str) -> DeploymentResponse | None:
    """Return the deployment named "FLOW/NAME" from the server, or None if there is none."""
    try:
        return await client.read_deployment_by_name(full_name)
    except ObjectNotFound:
        return None


def is_paused(found: DeploymentResponse) -> bool:
    """Return whether the deployment is paused, or all its schedules are switched off."""
    return found.paused or _schedules_are_off(found)


def _schedules_are_off(found: DeploymentResponse) -> bool:
    return bool(found.schedules) and not any(schedule.active for schedule in found.schedules)


def in_place_of(found: DeploymentResponse, ours: RunnerDeployment) -> RunnerDeployment:
    """Adapt our deployment to replace the one found on the server.

    It keeps any pause that the operator has set, and leaves any work pool that `prefect deploy` assigned.
    """
    changes: dict[str, Any] = {"paused": found.paused}
    if ours.schedules:
        active = {"active": not _schedules_are_off(found)}
        changes["schedules"] = [schedule.model_copy(update=active) for schedule in ours.schedules]
    if found.work_pool_name:
        changes |= {"work_pool_name": None, "work_queue_name": None}
    return ours.model_copy(update=changes)


async def check_name_is_free(client: PrefectClient, timetable: WorkspaceSchedule) -> None:
    """Raise `InputError` if another workspace uses this name on the server.

    Registering under that name would silently end the other city's schedule. A workspace that has moved may
    keep its name, once its old folder holds no workspace and is no longer served.
    """
    found = await registered(client, f"{daily.name}/{timetable.name}")
    if found is None:
        return
    ours, theirs = timetable.workspace.folder, Path(str(found.parameters.get("workspace", "")))
    in_use = found.status == DeploymentStatus.READY or (theirs / SETTINGS).exists()
    if theirs != ours and in_use:
        raise InputError(
            f"The Prefect server already has a deployment {daily.name}/{timetable.name}, for {theirs}. "
            f"Change `name` in {ours / SETTINGS}, or delete that deployment."
        )
