"""The MLflow tracking store of a workspace or replay: its own SQLite file, or a team's server."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, urlsplit

from ..models.errors import FairfareError
from ..storage.atomic import new_file
from .environment import environment
from .mlflow_internals import is_schema_mismatch, relocate_artifacts, upgrade_schema

if TYPE_CHECKING:
    from mlflow import MlflowClient

DATABASE = "mlflow.db"
ARTIFACTS = "mlartifacts"

_DEFAULTS = {
    # MLflow's own retries block for minutes when a server is down; the outbox tries again instead.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # A pooled connection would go on writing to a store that has since been moved or deleted.
    "MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool",
}


def team_store() -> str | None:
    """Return the URI of the shared store in MLFLOW_TRACKING_URI, or None if it is not set."""
    return os.environ.get("MLFLOW_TRACKING_URI") or None


@contextmanager
def mlflow_settings() -> Iterator[None]:
    """Apply fairfare's defaults for MLflow within a `with` block. Make every call to MLflow inside one.

    The settings are global to the process, so they are restored afterwards for callers such as notebooks.
    """
    store_logger = logging.getLogger("mlflow.store")
    level = store_logger.level
    try:
        with environment({name: value for name, value in _DEFAULTS.items() if name not in os.environ}):
            yield
    finally:
        store_logger.setLevel(level)


def own_store(home: Path) -> str:
    """Return the URI of the SQLite store in the folder `home`, creating the store if necessary.

    If the folder has moved, the store's artifact paths are updated. The caller must hold the folder's lock
    unless the store already exists.
    """
    database = home / DATABASE
    if not database.exists():
        with new_file(database) as draft:  # MLflow cannot finish a migration that a crash cut short
            draft.write_bytes(_blank_store())
    relocate_artifacts(database, home / ARTIFACTS)
    return _sqlite_uri(database)


def connect(home: Path) -> "MlflowClient":
    """Return a client of the team's store if one is set, or else of the store in the folder `home`.

    A folder's store that an older MLflow wrote is upgraded first.

    Raises:
        FairfareError: If a newer MLflow wrote the folder's store.
    """
    if store := team_store():
        return _client(store)
    try:
        return _client(own_store(home))
    except Exception as error:
        if not is_schema_mismatch(error):
            raise
    with new_file(home / DATABASE) as draft:  # a migration that is cut short would ruin the store
        shutil.copyfile(home / DATABASE, draft)
        if not upgrade_schema(_sqlite_uri(draft)):
            raise FairfareError(
                f"{home / DATABASE} was written by a newer MLflow. "
                "Upgrade MLflow, or delete the file and run again."
            )
    return _client(own_store(home))


def warm_up(home: Path) -> None:
    """Do the slow part of the first `connect(home)` in advance. It needs no lock and contacts no server."""
    with suppress(Exception), mlflow_settings():  # the first delivery will report any failure
        if team_store():
            import_module("mlflow")
        elif (home / DATABASE).exists():
            _client(_sqlite_uri(home / DATABASE))
        else:
            _blank_store()


def artifact_location(home: Path) -> str | None:
    """Return the URI for a new experiment's artifacts under `home`, or None if a server stores them."""
    if urlsplit(team_store() or "").scheme in ("http", "https", "databricks") or team_store() == "databricks":
        return None
    return (home / ARTIFACTS).as_uri()


def _client(uri: str) -> "MlflowClient":
    from mlflow import MlflowClient  # takes seconds

    logging.getLogger("mlflow.store").setLevel(logging.ERROR)
    return MlflowClient(uri)


@cache
def _blank_store() -> bytes:
    """Return the bytes of an empty SQLite store. They are cached because MLflow's migrations are slow."""
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder) / DATABASE
        _client(_sqlite_uri(database))
        return database.read_bytes()


def _sqlite_uri(database: Path) -> str:
    return f"sqlite:///{quote(database.as_posix(), safe='/:')}"
