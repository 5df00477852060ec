"""MLflow's UI for a folder's runs. It is served from this process, so no server is left behind."""

import os
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from ..models.errors import FairfareError, InputError
from ..reporting import runs
from ..reporting.environment import without_password
from ..reporting.mlflow_internals import server_app
from ..reporting.tracking import renew_view
from ..reporting.tracking_faults import check_integrity, failure_reason
from ..reporting.tracking_store import ARTIFACTS, DATABASE, connect, mlflow_settings, own_store, team_store
from ..storage import replays
from ..storage.workspace import folder as workspaces
from ..storage.workspace.outbox import read_outbox
from .ports import listen

Links = list[tuple[str, str]]

_USUAL_PORT = 5000


def show_tracking(folder: Path, port: int | None, announce: Callable[[Links], None]) -> None:
    """Serve MLflow's UI until interrupted. If MLflow's settings name a server, only announce links to it.

    Args:
        folder: A workspace, a replay or a study.
        port: The port on 127.0.0.1, or 0 for any free one. None means 5000 if that is free, and otherwise
            any.
        announce: Called once with (label, URL) pairs, as soon as they can be opened.

    Raises:
        InputError: The folder has no MLflow database, or the port cannot be used.
        FairfareError: The store cannot be opened.
    """
    store, experiment_id = team_store(), _experiment_id(folder)
    if store and urlsplit(store).scheme in ("http", "https"):
        server = without_password(store)
        announce(runs.links(server, experiment_id) if experiment_id else [("MLflow", server)])
        return
    if not store and not (folder / DATABASE).is_file():
        raise InputError(
            f"{folder} has no {DATABASE}. Name a workspace, replay or study in which a day has run, "
            "or set MLFLOW_TRACKING_URI if its metrics went to a server."
        )
    home = folder.resolve()
    with listen(port, _USUAL_PORT) as listener, mlflow_settings():
        try:
            if not store:
                check_integrity(home / DATABASE)
            client = connect(home)
            experiments = list(client.search_experiments(order_by=["creation_time DESC"]))
        except FairfareError:
            raise
        except Exception as error:  # Each of MLflow's stores fails in ways of its own.
            place, reason = (
                without_password(store) if store else home / DATABASE,
                failure_reason(error, store),
            )
            raise FairfareError(f"MLflow's store {place} cannot be opened: {reason}.") from error
        experiments = experiments or [client.get_experiment("0")]  # All of them may have been deleted.
        shown = next((one for one in experiments if one.experiment_id == experiment_id), experiments[0])
        with suppress(Exception):  # A read-only store is shown with the view that it already has.
            renew_view(client, shown, home)
        links = runs.links(f"http://127.0.0.1:{listener.getsockname()[1]}", shown.experiment_id, shown.tags)
        _serve(store or own_store(home), home, listener, lambda: announce(links))


def _experiment_id(folder: Path) -> str | None:
    """Return the id of the MLflow experiment that last received the folder's metrics, if any."""
    if replays.is_replay(folder):
        spaces = list(replays.open_replay(folder).workspaces.values())
    else:
        spaces = [workspaces.open_workspace(folder)] if (folder / workspaces.SETTINGS).is_file() else []
    deliveries = [one for space in spaces for one in read_outbox(space).deliveries.values()]
    return next((one.experiment_id for one in reversed(deliveries) if one.experiment_id), None)


def _serve(store: str, home: Path, listener: socket.socket, announce: Callable[[], None]) -> None:
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "CRITICAL")  # MLflow logs its UI's probes as errors.
    import uvicorn

    app = server_app(store, home / ARTIFACTS)
    announce()  # The socket is listening, so an early request waits until the server starts.
    with suppress(KeyboardInterrupt):
        uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=1)).run([listener])
