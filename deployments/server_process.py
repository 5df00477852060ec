"""The process that `prefect_server` starts: Prefect's own application, on a socket that it is handed.

It runs in the server's folder, and ends when its standard input closes. The system closes that pipe
however the parent ends, so not even `kill -9` leaves a server behind.
"""

import gc
import os
import socket
import sys
import threading
import time
from importlib.metadata import version
from pathlib import Path

import uvicorn
from filelock import FileLock

from ..storage.atomic import new_file

DATABASE = "prefect.db"
_STAMP = "prefect.version"  # the release of Prefect whose migrations the database has completed
_GRACE_SECONDS = 10  # for writing the last task records


def main(scheduling: bool) -> None:
    gc.disable()  # start-up makes next to no garbage, and looking for it takes a quarter of the time
    listener = _receive_socket()
    servers: list[uvicorn.Server] = []
    threading.Thread(target=_follow_parent, args=(servers,), daemon=True).start()

    from prefect.server.api.server import create_app

    with FileLock("prefect.lock"):
        _migrate()
    app = create_app(ephemeral=not scheduling)
    config = uvicorn.Config(
        app, log_config=None, access_log=False, timeout_keep_alive=600, timeout_graceful_shutdown=1
    )
    servers.append(uvicorn.Server(config))
    gc.freeze()
    gc.enable()
    servers[0].run([listener])
    os._exit(0 if servers[0].started else 1)  # all is written; tearing the interpreter down takes a second


def _receive_socket() -> socket.socket:
    line = sys.stdin.buffer.readline()
    if sys.platform == "win32":
        return socket.fromshare(bytes.fromhex(line.decode()))
    return socket.socket(fileno=int(line))


def _follow_parent(servers: list[uvicorn.Server]) -> None:
    os.read(sys.stdin.fileno(), 1)
    if servers and servers[0].started:
        servers[0].should_exit = True
        time.sleep(_GRACE_SECONDS)
    os._exit(0)


def _migrate() -> None:
    """Bring the database up to date, starting afresh if its first migration was cut short."""
    import asyncio

    from prefect.server.database import provide_database_interface

    stamp, release = Path(_STAMP), version("prefect")
    if not stamp.exists() or not Path(DATABASE).exists():
        stamp.unlink(missing_ok=True)
        for part in Path().glob(f"{DATABASE}*"):
            part.unlink()
    elif stamp.read_text() == release:
        return
    asyncio.run(provide_database_interface().create_db())
    with new_file(stamp) as draft:
        draft.write_text(release)


if __name__ == "__main__":
    main(scheduling="--scheduling" in sys.argv)
