"""Running a replay in this process, with a Prefect server that lasts as long as it does."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..models.collector import collector_paused
from ..reporting.tracking import warm_up
from ..storage.replays import Replay, open_replay
from ..storage.workspace.folder import Home
from ..storage.workspace.lock import locked
from ..tasks.replay_setup import prepare_replay
from .faults import server_faults_explained
from .server import prefect_server


def run_replay(**arguments: Any) -> Replay:
    """Takes the arguments of the `replay` flow. Bad ones are refused before any folder or server is made."""
    folder = prepare_replay(**arguments).folder
    with server_faults_explained(folder), prefect_server(Home(folder).prefect):
        with collector_paused():  # all this while the server starts
            from ..flows.replay import replay

            with locked(folder):
                warm_up(folder)
        with _collector_spared():
            replay(**arguments)
    return open_replay(folder)


@contextmanager
def _collector_spared() -> Iterator[None]:
    """Each full collection would take half a second to walk what Prefect and MLflow have imported."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
