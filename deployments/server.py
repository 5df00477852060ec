"""The Prefect server that flows report to: the user's own, or one that lasts as long as a command."""

import getpass
import hashlib
import logging
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import psutil
from packaging.version import InvalidVersion, Version

from ..models.errors import FairfareError
from ..storage.atomic import new_file
from .ports import listen
from .prefect_internals import client_settings
from .server_process import DATABASE, STAMP
from .team_server import check_server, configured_server_url, has_prefect_home, http_cause

_MIN_FREE_BYTES = 4 * 2**20  # With less free, a disk counts as full. SQLite's journal grows to about this.

logger = logging.getLogger(__name__)

_LOG = "server.log"
_USUAL_PORT = 4200
_TIMEOUT_SECONDS = 30  # The wait for the server to exit. It allows itself 10 s to write its last records.

# The user sees our own error messages. Prefect's logs of the same failures go only to its UI.
_QUIET = {"PREFECT_LOGGING_LEVEL": "WARNING", "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}

_SERVER_SETTINGS = {
    # The path is relative, so that special characters in the folder's name cannot break the URL.
    "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{DATABASE}",
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    # Writing each event separately locks SQLite. Subflows then get status 503, and task records are lost.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1000",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "1000",
    "PREFECT_SERVER_UI_STATIC_DIRECTORY": "ui",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
}

# These services are not needed to record runs and tasks, and the server does a fifth less work without them.
_ONLY_WHEN_SCHEDULING = (
    "PREFECT_SERVER_UI_ENABLED",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED",
)

# The local server inherits only these of Prefect's variables. Others, such as a database's URL, a broker or a
# base path, are meant for a different server.
_PASSWORD = "PREFECT_SERVER_API_AUTH_STRING"
_INHERITED = (_PASSWORD, "PREFECT_SERVER_ANALYTICS_ENABLED", "PREFECT_SERVER_LOGGING_LEVEL")

# A FUSE file system is listed without its prefix: "sshfs" also matches "fuse.sshfs".
_NETWORK_FILE_SYSTEMS = frozenset(
    {"nfs", "nfs4", "cifs", "smb3", "smbfs", "afpfs", "afs", "webdav", "davfs", "9p", "virtiofs"}
    | {"ceph", "ceph-fuse", "glusterfs", "lustre", "gpfs", "beegfs", "juicefs"}
    | {"sshfs", "s3fs", "gcsfuse", "blobfuse", "blobfuse2", "rclone"}
)


@contextmanager
def prefect_server(home: Path, *, scheduling: bool = False, port: int | None = 0) -> Iterator[str]:
    """Point Prefect at a server for the duration of the block.

    The server is the one that Prefect's settings name, or else a new one on 127.0.0.1. The block begins
    before a new server is ready, and the first request waits for it. So do slow imports inside the block.

    Args:
        home: The folder for a new server's database and log.
        scheduling: Whether the server must run schedules. A new one then also serves Prefect's UI.
        port: A new server's port, or 0 for any free one. None means 4200 if that is free, and otherwise any.

    Yields:
        The URL of the server's API.

    Raises:
        FairfareError: The named server cannot take runs, or the new one has stopped.
    """
    home = home.resolve()
    quiet = {} if "PREFECT_LOGGING_LEVEL" in os.environ else _QUIET
    if url := configured_server_url():
        settings = {"PREFECT_API_URL": url}
        if not has_prefect_home():
            home.mkdir(parents=True, exist_ok=True)
            settings["PREFECT_HOME"] = str(home)
        with client_settings({**quiet, **settings}):
            check_server(url, scheduling=scheduling)
            yield url
        return

    home = _usable_home(home, scheduling)
    with _local_server(home, scheduling, port) as url:
        settings = {
            "PREFECT_API_URL": url,
            "PREFECT_HOME": str(home),
            "PREFECT_PROFILE": "ephemeral",  # Prefect's default; the user's profiles are not in `home`
            "PREFECT_API_REQUEST_TIMEOUT": "300",
            "no_proxy": _proxy_exceptions(),
        }
        if password := os.environ.get(_PASSWORD):
            settings["PREFECT_API_AUTH_STRING"] = password
        with client_settings({**quiet, **settings}):
            yield url


def _proxy_exceptions() -> str:
    """Return the user's `no_proxy` with the local server added."""
    given = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "").strip()
    if given == "*":  # MLflow's client treats "*" as a wildcard only when it stands alone.
        return given
    proxies = (value for name, value in os.environ.items() if name.lower().endswith("_proxy"))
    # With a SOCKS proxy, Prefect's client fails even for a host in `no_proxy`, unless the list includes "*".
    # MLflow's client reads a "*" in a list as a host name, so it still uses the proxy.
    star = "*" if any(proxy.lower().startswith(("socks:", "socks4", "socks5")) for proxy in proxies) else ""
    return ",".join(filter(None, [given, "127.0.0.1", star]))


def _usable_home(home: Path, scheduling: bool) -> Path:
    """Return the folder for the database: `home`, unless it is on a network drive or a newer Prefect's."""
    if _is_on_network(home):
        home = _local_home(home)
    ours = version("prefect")
    with suppress(OSError, InvalidVersion):
        if Version(theirs := (home / STAMP).read_text()) > Version(ours):
            newer = f"{home} belongs to Prefect {theirs}, which is newer than this {ours}."
            if scheduling:  # A fresh database would forget that an operator had paused the schedule.
                raise FairfareError(f"{newer} Upgrade Prefect, or delete the folder and its history of runs.")
            logger.warning(f"{newer} This run is recorded apart.")
            home /= ours
    home.mkdir(parents=True, exist_ok=True)
    return home


def _is_on_network(path: Path) -> bool:
    if path.drive.startswith("\\\\"):
        return True
    mounts = [one for one in psutil.disk_partitions(all=True) if path.is_relative_to(one.mountpoint)]
    # If a folder has two mounts, the later one applies. An automounter's entry comes before the real drive's.
    mount = max(reversed(mounts), key=lambda one: len(one.mountpoint), default=None)
    return mount is not None and (
        mount.fstype.lower().removeprefix("fuse.") in _NETWORK_FILE_SYSTEMS
        or "remote" in mount.opts.split(",")
    )


def _local_home(home: Path) -> Path:
    """Return a folder on a local disk to use instead of `home`, and copy any existing database there.

    Prefect runs SQLite in WAL mode, which needs shared memory and so is unsafe on a network drive.
    """
    root = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state").resolve() / "fairfare"
    if _is_on_network(root):
        lasting = Path("/var/tmp")  # It survives a reboot, so a paused schedule stays paused.
        root = (
            lasting if lasting.is_dir() else Path(tempfile.gettempdir())
        ) / f"fairfare-{getpass.getuser()}"
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    if sys.platform != "win32" and root.lstat().st_uid != os.getuid():
        raise FairfareError(f"{root} is another user's. Set XDG_STATE_HOME to a folder on a local disk.")
    local = root / f"prefect-{hashlib.sha256(os.fsencode(home)).hexdigest()[:16]}"
    if (home / STAMP).exists() and not (local / STAMP).exists():
        for name in (DATABASE, f"{DATABASE}-wal", STAMP):
            with suppress(FileNotFoundError), new_file(local / name) as draft:
                shutil.copyfile(home / name, draft)
    return local


@contextmanager
def _local_server(home: Path, scheduling: bool, port: int | None) -> Iterator[str]:
    """Run `server_process.py` on a socket that is already listening, and yield the URL of its API."""
    with listen(port, _USUAL_PORT) as listener, (home / _LOG).open("ab") as log:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("PREFECT_") or (name in _INHERITED and value)
        }
        flags = ["--scheduling"] if scheduling else []
        python, python_variables = _interpreter()
        process = subprocess.Popen(
            [python, "-P", "-m", f"{__package__}.server_process", *flags],
            cwd=home,
            env={
                **inherited,
                **python_variables,
                **_SERVER_SETTINGS,
                "PREFECT_HOME": str(home),
                "PYTHONTZPATH": "",  # The scheduler then takes time zones from tzdata, as the flows do.
                "no_proxy": _proxy_exceptions(),
                **dict.fromkeys(_ONLY_WHEN_SCHEDULING, str(scheduling)),
                "PREFECT_SERVER_UI_API_URL": "/api",
                "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": address,  # The default allows any web page.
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
            process.wait(_TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _interpreter() -> tuple[str, dict[str, str]]:
    """Return the program that runs this Python in the very process that is started, and variables for it.

    On Windows a virtual environment's `python` is a launcher, which starts the interpreter as a second
    process. A socket is shared with one process id, so the launcher is bypassed as `multiprocessing` does it.
    """
    base = getattr(sys, "_base_executable", sys.executable)
    if sys.platform == "win32" and base != sys.executable:
        return base, {"__PYVENV_LAUNCHER__": sys.executable}
    return sys.executable, {}


def _has_ended(process: subprocess.Popen[bytes]) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(1)  # Its socket closes a moment before the process exits.
    return process.returncode is not None


@contextmanager
def server_faults_explained(folder: Path) -> Iterator[None]:
    """Turn a failed request to Prefect in the block into a `FairfareError` that names the remedy.

    The local server writes to `folder`, so a full disk often shows first as such a failure.
    """
    try:
        yield
    except Exception as error:
        fault = http_cause(error)
        if fault is None:
            raise
        if shutil.disk_usage(folder).free < _MIN_FREE_BYTES:
            raise FairfareError(f"The disk that holds {folder} is full. Make room, and run again.") from error
        if fault is not error:
            raise
        response = getattr(fault, "response", None)
        answer = "no answer" if response is None else f"status {response.status_code}"
        raise FairfareError(
            f"The Prefect server failed the run ({answer}). Nothing is lost: see its log, and run again."
        ) from error
