"""The process that `prefect_server` starts: Prefect's own application, on a socket that it is handed.

It runs in the server's folder, and ends when its standard input closes. The system closes that pipe
however the parent ends, so not even `kill -9` leaves a server behind.
"""

import asyncio
import gc
import os
import socket
import sys
import threading
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from ..storage.atomic import new_file
from .prefect_internals import crash_unended_runs, migrate_database, server_app

if TYPE_CHECKING:
    import uvicorn

DATABASE = "prefect.db"
STAMP = "prefect.version"  # This file names the Prefect release that the database is migrated to.
_GRACE_SECONDS = 10  # The time allowed at exit for writing the last task records.


def main(scheduling: bool) -> None:
    """Migrate the database, mark the runs of killed commands as crashed, and serve until the parent exits."""
    gc.disable()  # Start-up makes almost no garbage, and collections would take a quarter of its time.
    import uvicorn
    from filelock import FileLock, ReadWriteLock, Timeout

    listener = _receive_socket()
    servers: list[uvicorn.Server] = []
    threading.Thread(target=_follow_parent, args=(servers,), daemon=True).start()

    servers_here = ReadWriteLock("running.lock")
    with FileLock("starting.lock"):
        _migrate()
        with suppress(Timeout), servers_here.write_lock(blocking=False):  # Only if no other server runs.
            asyncio.run(crash_unended_runs("Its command was killed."))
        servers_here.acquire_read()
    app = server_app(scheduling=scheduling)
    config = uvicorn.Config(
        app, log_config=None, access_log=False, timeout_keep_alive=600, timeout_graceful_shutdown=1
    )
    servers.append(uvicorn.Server(config))
    gc.freeze()
    gc.enable()
    servers[0].run([listener])
    os._exit(0 if servers[0].started else 1)  # All is written, and a normal exit takes a second.


def _receive_socket() -> socket.socket:
    """Return the listening socket, whose handle the parent writes as the first line of standard input."""
    line = sys.stdin.buffer.readline()
    if sys.platform == "win32":
        return socket.fromshare(bytes.fromhex(line.decode()))
    return socket.socket(fileno=int(line))


def _follow_parent(servers: "list[uvicorn.Server]") -> None:
    """Wait until standard input closes, let a running server shut down, and then end the process."""
    os.read(sys.stdin.fileno(), 1)
    if servers and servers[0].started:
        servers[0].should_exit = True
        time.sleep(_GRACE_SECONDS)
    os._exit(0)


def _migrate() -> None:
    """Bring the database up to date, starting afresh if its first migration was cut short."""
    stamp, release = Path(STAMP), version("prefect")
    if not stamp.exists() or not Path(DATABASE).exists():
        stamp.unlink(missing_ok=True)
        for part in Path().glob(f"{DATABASE}*"):
            part.unlink()
    elif stamp.read_text() == release:
        return
    asyncio.run(migrate_database())
    with new_file(stamp) as draft:
        draft.write_text(release)


if __name__ == "__main__":
    main(scheduling="--scheduling" in sys.argv)
