"""Running workspaces' deployments until the process is told to stop."""

import asyncio
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from uuid import UUID

import httpx
from prefect.client.orchestration import PrefectClient, get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRun
from prefect.runner import Runner
from prefect.states import Scheduled

from .registration import check_name_is_free, deployments
from .schedules import Timetable

logger = logging.getLogger(__name__)

Say = Callable[[str], None]

_POLL_SECONDS = 2
_RETRY_SECONDS = 10


async def serve(timetables: Sequence[Timetable], say: Say, *, own_server: bool) -> None:
    """Register, catch up and run. A team's server may go away for a while; our own may not."""
    os.environ.setdefault("PREFECT_LOGGING_EXTRA_LOGGERS", "fairfare")  # runs send our warnings to the server
    for timetable in timetables:
        await timetable.next_run(datetime.now(UTC))
    while True:
        # Pausing would delete the queued runs.
        runner = Runner(pause_on_shutdown=False, query_seconds=_POLL_SECONDS, prefetch_seconds=_POLL_SECONDS)
        async with get_client() as client:
            started = datetime.now(UTC)
            names: dict[UUID, str] = {}
            for timetable in timetables:
                if not own_server:
                    await check_name_is_free(client, timetable)
                names |= await _register(runner, client, timetable, say)
            watcher = asyncio.create_task(_report_runs(client, names, started, say))
            try:
                return await runner.start()
            except Exception:
                if own_server or await client.api_healthcheck() is None:
                    raise
            finally:
                watcher.cancel()
            logger.warning("The Prefect server does not answer. No run can start until it is back.")
            while await client.api_healthcheck():
                await asyncio.sleep(_RETRY_SECONDS)


async def _register(runner: Runner, client: PrefectClient, timetable: Timetable, say: Say) -> dict[UUID, str]:
    names = {await runner.aadd_deployment(one): one.full_name for one in deployments(timetable)}
    (daily_id, daily_name), *others = names.items()
    now = datetime.now(UTC)
    say(f"{daily_name} runs next at {await timetable.next_run(now):%Y-%m-%d %H:%M} in {timetable.timezone}")
    say(f"{' and '.join(name for _, name in others)} run on demand")
    # Registering deletes the runs that fell due while nothing was serving.
    for due in await timetable.missed_runs(now):
        say(f"{daily_name} was due at {due:%Y-%m-%d %H:%M} and left no plan, so it runs now")
        await client.create_flow_run_from_deployment(daily_id, state=Scheduled(scheduled_time=due))
    return names


async def _report_runs(client: PrefectClient, names: dict[UUID, str], since: datetime, say: Say) -> None:
    """Runs have processes of their own, so their warnings and their ends are read back from the server."""
    ours = filters.FlowRunFilterDeploymentId(any_=list(names))
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        with suppress(httpx.HTTPError):  # the runner notices a server that stays away
            ended = filters.FlowRunFilter(
                deployment_id=ours, end_time=filters.FlowRunFilterEndTime.model_validate({"after_": since})
            )
            runs = await client.read_flow_runs(flow_run_filter=ended)
            await asyncio.sleep(_POLL_SECONDS if runs else 0)  # a run's last logs come after its end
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
