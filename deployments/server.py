"""The Prefect server that flows report to: the user's own, or one that lasts as long as a command."""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..models.errors import FairfareError
from .ports import listen
from .server_process import DATABASE

if TYPE_CHECKING:
    from prefect.settings import Settings

_LOG = "server.log"
_USUAL_PORT = 4200
_PATIENCE_SECONDS = 30

# Failures reach the user as our own messages, and Prefect's account of them stays in its UI.
_QUIET = {"PREFECT_LOGGING_LEVEL": "WARNING", "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}

_SERVER_SETTINGS = {
    # Relative, so that no character in the folder's name can upset the URL.
    "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{DATABASE}",
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    # One write per event locks SQLite: subflows then meet 503s, and task records get lost.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1000",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "1000",
    "PREFECT_SERVER_UI_STATIC_DIRECTORY": "ui",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
}

# Runs and tasks are recorded without these, at a fifth less work.
_ONLY_WHEN_SCHEDULING = (
    "PREFECT_SERVER_UI_ENABLED",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED",
)


@contextmanager
def prefect_server(home: Path, *, scheduling: bool = False, port: int | None = 0) -> Iterator[str]:
    """Point Prefect at a server for the length of the block, and yield its API's URL.

    The server is the one that `PREFECT_API_URL` names, or else a new one on 127.0.0.1 that keeps its
    records in `home`. The block starts at once and its first request waits until the server is up, so
    do heavy imports inside it. `scheduling` adds the scheduler and the UI. Port 0 is any free port,
    and None is Prefect's usual one if that is free.
    """
    home = home.resolve()
    quiet = {} if "PREFECT_LOGGING_LEVEL" in os.environ else _QUIET
    if url := os.environ.get("PREFECT_API_URL"):
        has_home = "PREFECT_HOME" in os.environ or (Path.home() / ".prefect").is_dir()
        if not has_home:
            home.mkdir(parents=True, exist_ok=True)
        with _client_settings(quiet if has_home else {**quiet, "PREFECT_HOME": str(home)}):
            _check_reachable(url)
            yield url
        return

    home.mkdir(parents=True, exist_ok=True)
    with _local_server(home, scheduling, port) as url:
        bypass = ",".join(filter(None, [os.environ.get("no_proxy", os.environ.get("NO_PROXY")), "127.0.0.1"]))
        settings = {
            "PREFECT_API_URL": url,
            "PREFECT_HOME": str(home),
            "PREFECT_PROFILE": "ephemeral",  # Prefect's default; the user's profiles are not in `home`
            "PREFECT_API_REQUEST_TIMEOUT": "300",
            "no_proxy": bypass,
        }
        with _client_settings({**quiet, **settings}):
            try:
                yield url
            finally:
                _send_pending_records()


@contextmanager
def _local_server(home: Path, scheduling: bool, port: int | None) -> Iterator[str]:
    with listen(port, _USUAL_PORT) as listener, (home / _LOG).open("ab") as log:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("PREFECT_") or name.startswith("PREFECT_SERVER_")
        }
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.server_process", *["--scheduling"] * scheduling],
            cwd=home,
            env={
                **inherited,
                **_SERVER_SETTINGS,
                "PREFECT_HOME": str(home),
                **dict.fromkeys(_ONLY_WHEN_SCHEDULING, str(scheduling)),
                "PREFECT_SERVER_UI_API_URL": "/api",
                "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": address,  # the default lets any web page in
            },
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            pass_fds=[] if sys.platform == "win32" else [listener.fileno()],
            start_new_session=True,  # Ctrl-C must not stop it before the flow has reported its end
        )
        assert process.stdin is not None
        if sys.platform == "win32":
            handle = listener.share(process.pid).hex()
        else:
            handle = str(listener.fileno())
        process.stdin.write(f"{handle}\n".encode())
        process.stdin.flush()
    try:
        yield f"{address}/api"
    except Exception as error:
        if isinstance(error, FairfareError) or not _has_ended(process):
            raise
        raise FairfareError(
            f"The local Prefect server stopped; {home / _LOG} says why. If its database is damaged, "
            f"delete {home / DATABASE}: it holds only the history of runs."
        ) from error
    finally:
        process.stdin.close()
        try:
            process.wait(_PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _has_ended(process: subprocess.Popen[bytes]) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(1)  # its socket closes a moment before it is gone
    return process.returncode is not None


def _check_reachable(url: str) -> None:
    from prefect.client.orchestration import get_client

    with suppress(Exception), get_client(sync_client=True) as client:
        if client.api_healthcheck() is None:
            return
    raise FairfareError(
        f"No Prefect server answers at {url}, which PREFECT_API_URL names. Start it, correct the "
        "address (it ends in /api), or unset the variable to use a local server."
    )


@contextmanager
def _client_settings(settings: Mapping[str, str]) -> Iterator[None]:
    """Set variables, which the processes that we start inherit too, and restore them afterwards."""
    before = {name: os.environ.get(name) for name in settings}
    context = sys.modules.get("prefect.context")
    loaded = context.GLOBAL_SETTINGS_CONTEXT.settings if context else None
    os.environ.update(settings)
    _reload_settings()
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        _reload_settings(loaded)


def _reload_settings(settings: "Settings | None" = None) -> None:
    """Prefect reads the environment once, as it is imported."""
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
    """Prefect sends logs and task states from background threads, which must finish before the server."""
    if "prefect.events.worker" not in sys.modules:
        return
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    with ThreadPoolExecutor(1) as pool:  # in a notebook's event loop, `drain_all` would not wait
        for worker in (APILogWorker, EventsWorker):
            pool.submit(worker.drain_all, _PATIENCE_SECONDS).result()
