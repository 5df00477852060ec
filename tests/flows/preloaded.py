"""The start-up work that all commands share. The fork server of `accidents.py` imports this module once."""

import gc
import tempfile
from importlib import import_module
from pathlib import Path

from fairfare.cli.startup import load_solvers
from fairfare.models.collector import collector_paused
from fairfare.reporting.tracking_store import warm_up

MODULES = (
    "fairfare.cli.main",
    "fairfare.deployments.in_process",
    "fairfare.flows.replay",
    "cyipopt",
    "highspy",
    "prefect.flow_engine",
    "prefect.task_engine",
)

with collector_paused(), tempfile.TemporaryDirectory() as empty_home:
    load_solvers()
    for name in MODULES:
        import_module(name)
    warm_up(Path(empty_home))  # This imports MLflow and caches a migrated, empty store.
    gc.freeze()
