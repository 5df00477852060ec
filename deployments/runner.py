"""Registering workspaces' deployments, and running them until the process is told to stop.

Each workspace has the daily job on its schedule, and backfill and replay on demand.
"""

import asyncio
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect import Flow
from prefect.client.orchestration import PrefectClient, get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import DeploymentStatus, FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Scheduled
from prefect.types.entrypoint import EntrypointType

from .. import __version__
from ..flows.backfill import backfill
from ..flows.daily import daily
from ..flows.replay import replay
from ..models.errors import FairfareError, InputError
from ..storage.workspace.folder import SETTINGS
from .schedules import WorkspaceSchedule
from .team_server import http_cause, server_fault

logger = logging.getLogger(__name__)

Say = Callable[[str], None]

_POLL_SECONDS = 2  # A shorter interval starts runs more promptly, but loads the server more.
_RETRY_SECONDS = 10  # A shorter interval notices an outage and its end sooner, at the same cost.


async def serve(timetables: Sequence[WorkspaceSchedule], say: Say, *, own_server: bool) -> None:
    """Register the workspaces' deployments, queue their missed runs, and run them until stopped.

    Args:
        timetables: One for each workspace.
        say: Called with each line of progress for the user.
        own_server: Whether this command started the Prefect server. If so, a failure of the server ends the
            command. An outage of a team's server is waited out.
    """
    os.environ.setdefault("PREFECT_LOGGING_EXTRA_LOGGERS", "fairfare")  # Runs log our warnings to Prefect.
    for timetable in timetables:
        await timetable.next_run(datetime.now(UTC))  # This refuses an invalid cron expression early.
    if own_server:
        return await _run(timetables, say, own_server)
    watchdog = asyncio.create_task(_warn_of_outages())
    try:
        while True:
            try:
                return await _run(timetables, say, own_server)
            except FairfareError:
                raise
            except Exception as error:
                if await asyncio.to_thread(server_fault) is None:
                    _warn_or_give_up(error)
            await asyncio.sleep(_RETRY_SECONDS)
            while await asyncio.to_thread(server_fault):
                await asyncio.sleep(_RETRY_SECONDS)
    finally:
        watchdog.cancel()


def _warn_or_give_up(error: Exception) -> None:
    """Handle an error from a server that is healthy now: warn if a retry may work, and otherwise raise."""
    cause = http_cause(error)
    reason = " ".join(str(cause or error).split())[:300]
    if cause is None or (isinstance(cause, httpx.HTTPStatusError) and cause.response.is_client_error):
        raise FairfareError(f"The Prefect server answers, but serving failed: {reason}") from error
    logger.warning(f"A request to the Prefect server failed, and is tried again: {reason}")


async def _warn_of_outages() -> None:
    """Warn once per outage. Prefect's runner would retry for minutes before reporting it."""
    was_down = False
    while True:
        await asyncio.sleep(_RETRY_SECONDS)
        fault = await asyncio.to_thread(server_fault)
        if fault and not was_down:
            logger.warning(f"{fault} No run can start until that is fixed.")
        was_down = fault is not None


async def _run(timetables: Sequence[WorkspaceSchedule], say: Say, own_server: bool) -> None:
    # Pausing would delete the queued runs.
    runner = Runner(pause_on_shutdown=False, query_seconds=_POLL_SECONDS, prefetch_seconds=_POLL_SECONDS)
    async with get_client() as client:
        started = datetime.now(UTC)
        names: dict[UUID, str] = {}
        for timetable in timetables:
            if not own_server:
                await check_name_is_free(client, timetable)
            names |= await register(runner, client, timetable, say)
        watcher = asyncio.create_task(_report_runs(client, names, started, say))
        try:
            await runner.start()
        finally:
            watcher.cancel()


async def register(
    runner: Runner, client: PrefectClient, timetable: WorkspaceSchedule, say: Say
) -> dict[UUID, str]:
    """Give the runner a workspace's deployments, queue its missed runs, and return their names by id."""
    names, paused = {}, set()
    for ours in deployments(timetable):
        name, found = ours.full_name, await registered(client, ours.full_name)
        deployment_id = await runner.aadd_deployment(in_place_of(found, ours) if found else ours)
        names[deployment_id] = name
        if found and is_paused(found):
            paused.add(deployment_id)
        if found and found.work_pool_name:
            if (await client.read_deployment(deployment_id)).work_pool_name:
                raise FairfareError(
                    f"This Prefect server cannot take {name} out of the work pool {found.work_pool_name}. "
                    "Delete the deployment, or leave it to the pool's worker."
                )
            say(f"{name} has left the work pool {found.work_pool_name}, and runs here")
    (daily_id, daily_name), *others = names.items()
    now = datetime.now(UTC)
    if daily_id in paused:
        say(f"{daily_name} is paused in Prefect, and publishes nothing until it is resumed there")
        await _drop_scheduled_runs(client, daily_id)
    else:
        coming = await timetable.next_run(now)
        say(f"{daily_name} runs next at {coming:%Y-%m-%d %H:%M} in {timetable.timezone}")
        # The server may have no run queued for a time when nothing was serving. If it has one, the
        # duplicate is harmless, because a second run of a day publishes nothing.
        for due in await timetable.missed_runs(now):
            say(f"{daily_name} was due at {due:%Y-%m-%d %H:%M} and left no plan, so it runs now")
            await client.create_flow_run_from_deployment(daily_id, state=Scheduled(scheduled_time=due))
    say(f"{' and '.join(name for _, name in others)} run on demand")
    return names


async def _drop_scheduled_runs(client: PrefectClient, deployment_id: UUID) -> None:
    """Delete the runs that the schedule has queued, and keep those that a person requested.

    Some ways of pausing a deployment leave its overdue runs in the queue.
    """
    waiting = {"deployment_id": {"any_": [deployment_id]}, "state": {"type": {"any_": ["SCHEDULED"]}}}
    for run in await client.read_flow_runs(flow_run_filter=filters.FlowRunFilter.model_validate(waiting)):
        if run.auto_scheduled:
            await client.delete_flow_run(run.id)


async def _report_runs(client: PrefectClient, names: dict[UUID, str], since: datetime, say: Say) -> None:
    """Poll the server for finished runs and report them. Runs are separate processes, so only it knows."""
    ours = filters.FlowRunFilterDeploymentId(any_=list(names))
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        with suppress(httpx.HTTPError):  # The runner itself deals with a lasting outage.
            ended = filters.FlowRunFilter(
                deployment_id=ours, end_time=filters.FlowRunFilterEndTime.model_validate({"after_": since})
            )
            runs = await client.read_flow_runs(flow_run_filter=ended)
            await asyncio.sleep(_POLL_SECONDS if runs else 0)  # A run's last logs arrive after it ends.
            for run in sorted(runs, key=lambda run: run.end_time or since):
                if run.deployment_id and run.end_time:
                    await _report_run(client, run, names[run.deployment_id], say)
                    since = run.end_time + timedelta(microseconds=1)


async def _report_run(client: PrefectClient, run: FlowRun, name: str, say: Say) -> None:
    warnings = filters.LogFilter(
        flow_run_id=filters.LogFilterFlowRunId(any_=[run.id]),
        level=filters.LogFilterLevel(ge_=logging.WARNING, le_=logging.WARNING),
    )
    for log in await client.read_logs(warnings):
        logger.warning(f"{name}: {log.message}")
    reason = (
        f": {run.state.message}" if run.state and run.state.message and not run.state.is_completed() else ""
    )
    say(f"{name} {str(run.state_name).lower()} at {run.end_time:%Y-%m-%d %H:%M:%S} UTC{reason}")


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
