"""Running a replay in this process, with a Prefect server that lasts as long as it does."""

from typing import Any

from ..reporting.tracking import warm_up
from ..storage.replays import Replay, open_replay
from ..storage.workspace.folder import Home
from ..storage.workspace.lock import locked
from ..tasks.replay_setup import prepare_replay
from .server import prefect_server


def run_replay(**arguments: Any) -> Replay:
    """Takes the arguments of the `replay` flow. Bad ones are refused before any folder or server is made."""
    folder = prepare_replay(**arguments).folder
    with prefect_server(Home(folder).prefect):
        from ..flows.replay import replay

        with locked(folder):
            warm_up(folder)  # while the server starts
        replay(**arguments)
    return open_replay(folder)
