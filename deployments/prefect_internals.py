"""Every use of a name that Prefect does not document. Each has a test in `test_internals.py`.

Prefect is imported only inside the functions, since it takes seconds and reads its settings as it loads.
"""

import os
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Any

from ..reporting.environment import environment

if TYPE_CHECKING:
    from prefect.settings import Settings

_TIMEOUT_SECONDS = 30  # The wait for the last records, so that a hung server cannot block the command.


@contextmanager
def client_settings(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables during the block, and make Prefect reread them if it is already imported."""
    context = sys.modules.get("prefect.context")
    loaded = context.GLOBAL_SETTINGS_CONTEXT.settings if context else None
    # If nothing would change, this spares two reloads of Prefect's logging, which take 0.15 s.
    if loaded is not None and variables.items() <= os.environ.items() and type(loaded)() == loaded:
        yield
        return
    url = variables.get("PREFECT_API_URL")
    changes_server = url is not None and (loaded is None or loaded.api.url != url)
    if changes_server:
        _send_pending_records()
    try:
        with environment(variables):
            _reload_settings()
            try:
                yield
            finally:
                if changes_server:
                    _send_pending_records()
    finally:
        _reload_settings(loaded)


def _reload_settings(settings: "Settings | None" = None) -> None:
    """Replace Prefect's global settings with `settings`, or with those that the environment now gives."""
    if "prefect.context" not in sys.modules:
        return
    from prefect import context
    from prefect.logging.configuration import setup_logging
    from prefect.settings import Settings

    # Prefect's `refresh_global_settings_context` does this too, but creates ~/.prefect.
    profile = context.GLOBAL_SETTINGS_CONTEXT.profile
    context.GLOBAL_SETTINGS_CONTEXT = context.SettingsContext(
        profile=profile, settings=settings or Settings()
    )
    setup_logging()


def _send_pending_records() -> None:
    """Flush and stop the threads that send logs and task states. A running one never changes its server."""
    if "prefect.events.worker" not in sys.modules:
        return
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    with ThreadPoolExecutor(1) as pool:  # In a notebook's event loop, `drain_all` would not wait.
        for worker in (APILogWorker, EventsWorker):
            pool.submit(worker.drain_all, _TIMEOUT_SECONDS).result()


async def next_cron_time(cron: str, timezone: str, start: datetime) -> datetime:
    """Return the first time from `start` on that matches `cron`, as Prefect's scheduler computes it.

    Raises:
        ValueError: The expression is invalid, or never matches.
    """
    from prefect.server.schemas.schedules import CronSchedule

    (moment,) = await CronSchedule(cron=cron, timezone=timezone).get_dates(1, start)
    return moment


def server_app(*, scheduling: bool) -> Any:
    """Return the server's ASGI application. Without `scheduling` it is Prefect's ephemeral variant."""
    from prefect.server.api.server import create_app

    return create_app(ephemeral=not scheduling)


async def migrate_database() -> None:
    """Create the server's database, or migrate it to the installed Prefect's schema."""
    from prefect.server.database import provide_database_interface

    await provide_database_interface().create_db()


async def crash_unended_runs(message: str) -> None:
    """Mark all unfinished flow runs as crashed. This writes to the database, before any request is served."""
    from prefect.server.database import provide_database_interface
    from prefect.server.models import flow_runs
    from prefect.server.schemas import filters, states

    unended = [states.StateType.PENDING, states.StateType.RUNNING, states.StateType.CANCELLING]
    wanted = filters.FlowRunFilter.model_validate({"state": {"type": {"any_": unended}}})
    async with provide_database_interface().session_context(begin_transaction=True) as session:
        for run in await flow_runs.read_flow_runs(session, flow_run_filter=wanted):  # type: ignore[attr-defined]
            crashed = states.State(type=states.StateType.CRASHED, message=message)
            await flow_runs.set_flow_run_state(session, run.id, crashed, force=True)
