"""A Dask cluster on this machine that lasts as long as a command."""

import gc
import logging
import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import dask
import distributed

from ..flows.cluster import load_tasks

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
