"""Running a study's tasks on a Dask cluster."""

import logging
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
