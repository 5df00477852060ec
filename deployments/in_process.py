"""Running a replay or a study in this process, with a Prefect server for the duration of the run."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..models.collector import collector_paused
from ..models.evaluation.study.design import MOST_DEFAULT_WORKERS, StudyDesign
from ..reporting.tracking_store import warm_up
from ..storage.replays import StoredReplay, open_replay
from ..storage.studies import prepare_study
from ..storage.workspace.folder import Home
from ..tasks.replay import prepare_replay
from .server import prefect_server, server_faults_explained


def run_replay(**arguments: Any) -> StoredReplay:
    """Run the `replay` flow with these keyword arguments, and return the finished replay.

    Raises:
        InputError: An argument is invalid. This is found before any folder is made or server started.
    """
    setup = prepare_replay(**arguments)
    folder = setup.folder
    arguments |= {"days": len(setup.days), "trips": None}  # The folder now holds the recorded days.
    del setup
    with server_faults_explained(folder), prefect_server(Home(folder).prefect):
        with collector_paused():  # These imports overlap with the server's start.
            from ..flows.replay import replay

            warm_up(folder)
        with _imports_frozen():
            replay(**arguments)
    return open_replay(folder)


def run_study(city: Path, out: Path, design: StudyDesign, workers: int | None, scheduler: str | None) -> None:
    """Run the trials of a study that its folder does not hold yet.

    Args:
        city: The folder of a city with a `demand.csv`.
        out: The study's folder.
        design: The trials to run.
        workers: The most processes for a local Dask cluster. With 1, the trials run in this process. None
            means one per core, up to `MOST_DEFAULT_WORKERS`.
        scheduler: The address of a Dask scheduler to use instead of a local cluster.
    """
    if not workers:
        from dask.system import CPU_COUNT  # It respects CPU affinity and a container's quota.

        workers = min(CPU_COUNT, MOST_DEFAULT_WORKERS)
    kept = prepare_study(city, out, design)[0]
    workers = min(workers, len(kept.missing(design)))
    with (
        server_faults_explained(kept.folder),
        prefect_server(Home(kept.folder).prefect),
        ExitStack() as stack,
    ):
        with collector_paused():  # These imports overlap with the server's start.
            from ..flows.study import study

            if workers > 1 and not scheduler:
                from ..flows.cluster import local_cluster  # Dask takes a second to import.

                scheduler = stack.enter_context(local_cluster(workers))
            warm_up(kept.folder)
        with _imports_frozen():
            study(str(city.resolve()), str(kept.folder), design, scheduler)


@contextmanager
def _imports_frozen() -> Iterator[None]:
    """Hide existing objects from the garbage collector. Scanning Prefect's and MLflow's takes 0.5 s."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
