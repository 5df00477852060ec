"""Running a study's tasks on a Dask cluster, which may be a local one that lasts as long as a command."""

import gc
import logging
import signal
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from importlib.metadata import version
from typing import Any, TypeVar

import dask
import distributed
from prefect.client.orchestration import get_client
from prefect.context import SettingsContext, get_settings_context
from prefect.settings import Settings, get_current_settings
from prefect_dask import DaskTaskRunner
from prefect_dask.task_runners import PrefectDaskFuture

from ..models.collector import collector_paused
from ..models.errors import FairfareError, InputError

logger = logging.getLogger(__name__)

Key = TypeVar("Key")

_CONNECT_SECONDS = 10  # a wrong address should fail soon, and Dask's default waits 30


# Dask's defaults suit many short tasks. Ours are few and long, and need every core.
_SETTINGS = {
    # By default the allocator returns each freed array to the system, so the next one causes page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def dask_runner(scheduler: str) -> Iterator[DaskTaskRunner]:
    """Yield a task runner for the scheduler at this address, after checking that its workers can be used."""
    with (
        # The city travels in the task graph, so that it outlives any worker.
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "100 GB"}),
        DaskTaskRunner(address=scheduler, client_kwargs={"timeout": _CONNECT_SECONDS}) as runner,
    ):
        try:
            client = runner.client
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler}. Give an address such as tcp://HOST:8786, "
                "or leave --scheduler out to use this machine's cores."
            ) from error
        _check_workers(client, scheduler)
        client.run(load_tasks, on_error="ignore")
        yield runner


def as_they_end(
    runner: DaskTaskRunner, futures: Mapping[Key, PrefectDaskFuture[Any]]
) -> Iterator[tuple[Key, Any]]:
    """Yield each task's key and result when it finishes. Dask reruns the task of a lost worker."""
    keys = {future.wrapped_future: key for key, future in futures.items()}
    for ended in distributed.as_completed(keys, loop=runner.client.loop):
        try:
            yield keys[ended], futures[keys[ended]].result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            cause = "lost its scheduler"
            if isinstance(error, distributed.KilledWorker):
                cause = "lost several workers on one trial, perhaps for lack of memory"
            raise FairfareError(
                f"The Dask cluster {cause}. Finished trials are kept: run the command again to resume."
            ) from error


def load_tasks() -> None:
    """Import the tasks on a worker. Otherwise each worker would wait for its first task to do so."""
    with collector_paused():
        import_module("..tasks.study", __package__)


def _check_workers(client: distributed.Client, scheduler: str) -> None:
    if not client.nthreads():
        logger.warning(f"The scheduler at {scheduler} has no workers yet; waiting for one.")
        client.wait_for_workers(1)
    ours = version("fairfare")
    for worker, theirs in client.run(version, "fairfare", on_error="return").items():
        if theirs != ours and not isinstance(theirs, OSError):  # OSError: the worker has left
            has = f"fairfare {theirs}" if isinstance(theirs, str) else "no fairfare"
            raise InputError(f"The Dask worker {worker} has {has}. Install fairfare {ours} on every worker.")
    settings = get_current_settings()
    for worker, reached in client.run(_reaches_prefect, settings, on_error="ignore").items():
        if not reached:
            raise InputError(
                f"The Dask worker {worker} cannot reach the Prefect server at {settings.api.url}. "
                "Set PREFECT_API_URL, where you run this command, to a server that every worker can reach."
            )


def _reaches_prefect(settings: Settings) -> bool:
    with (
        SettingsContext(profile=get_settings_context().profile, settings=settings),
        get_client(sync_client=True) as client,
    ):
        return client.api_healthcheck() is None


@contextmanager
def local_cluster(workers: int) -> Iterator[str]:
    """Start `workers` processes on 127.0.0.1, and yield their scheduler's address."""
    with (
        tempfile.TemporaryDirectory(prefix="fairfare-dask-") as scratch,
        dask.config.set({"temporary-directory": scratch, **_SETTINGS}),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            memory_limit=None,  # Dask would pause a worker that needs more than an equal share.
            dashboard_address="127.0.0.1:0",  # Dask serves status pages even without a dashboard.
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        with distributed.Client(cluster, set_as_default=False) as client:
            client.run(_prepare_worker)
        yield cluster.scheduler_address


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The command handles Ctrl-C, and closes the cluster.
    load_tasks()
    gc.freeze()
