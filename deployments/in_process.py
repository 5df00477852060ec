"""Running a replay or a study in this process, with a Prefect server that lasts as long as it does."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..models.collector import collector_paused
from ..models.evaluation.study.design import StudyDesign
from ..reporting.tracking_store import warm_up
from ..storage.replays import StoredReplay, open_replay
from ..storage.studies import prepare_study
from ..storage.workspace.folder import Home
from ..tasks.replay import prepare_replay
from .server import prefect_server, server_faults_explained


def run_replay(**arguments: Any) -> StoredReplay:
    """Takes the arguments of the `replay` flow. Bad ones are refused before any folder or server is made."""
    setup = prepare_replay(**arguments)
    folder = setup.folder
    arguments |= {"days": len(setup.days), "trips": None}  # the folder now holds the recorded days
    del setup
    with server_faults_explained(folder), prefect_server(Home(folder).prefect):
        with collector_paused():  # all this while the server starts
            from ..flows.replay import replay

            warm_up(folder)
        with _imports_frozen():
            replay(**arguments)
    return open_replay(folder)


def run_study(city: Path, out: Path, design: StudyDesign, workers: int, scheduler: str | None) -> None:
    """Without a scheduler, more than one worker makes a cluster on this machine."""
    kept = prepare_study(city, out, design)[0]
    workers = min(workers, len(kept.missing(design)))
    with (
        server_faults_explained(kept.folder),
        prefect_server(Home(kept.folder).prefect),
        ExitStack() as stack,
    ):
        with collector_paused():  # all this while the server starts
            from ..flows.study import study

            if workers > 1 and not scheduler:
                from .local_cluster import local_cluster  # Dask takes a second to import

                scheduler = stack.enter_context(local_cluster(workers))
            warm_up(kept.folder)
        with _imports_frozen():
            study(str(city.resolve()), str(kept.folder), design, scheduler)


@contextmanager
def _imports_frozen() -> Iterator[None]:
    """Each full collection would take half a second to walk what Prefect and MLflow have imported."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
