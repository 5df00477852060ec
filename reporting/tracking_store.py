"""The MLflow tracking store of a workspace or replay: its own SQLite file, or a team's server."""

import logging
import os
import sqlite3
import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, urlsplit

from ..storage.atomic import new_file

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
    """The store that MLFLOW_TRACKING_URI names, if any."""
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def without_password(uri: str) -> str:
    """An address fit to print or store."""
    address = urlsplit(uri)
    return uri.partition("?")[0].replace(address.netloc, address.netloc.rpartition("@")[2], 1).rstrip("/")


def own_store(home: Path) -> str:
    """The URI of the folder's own store, which is created, or mended after a move, if need be.

    The caller holds the folder's lock unless the store exists.
    """
    database = home / DATABASE
    if not database.exists():
        with new_file(database) as draft:  # MLflow cannot finish a migration that a crash cut short
            draft.write_bytes(_blank_store())
    _relocate_artifacts(home)
    return _sqlite_uri(database)


def connect(home: Path) -> "MlflowClient":
    return _client(team_store() or own_store(home))


def artifact_location(home: Path) -> str | None:
    """Where a new experiment keeps its artifacts; a server decides that for itself."""
    if urlsplit(team_store() or "").scheme in ("http", "https", "databricks") or team_store() == "databricks":
        return None
    return (home / ARTIFACTS).as_uri()


def _client(uri: str) -> "MlflowClient":
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    from mlflow import MlflowClient  # takes seconds, which no plan should wait for

    logging.getLogger("mlflow.store").setLevel(logging.ERROR)
    return MlflowClient(uri)


@cache
def _blank_store() -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder) / DATABASE
        _client(_sqlite_uri(database))
        return database.read_bytes()


def _sqlite_uri(database: Path) -> str:
    return f"sqlite:///{quote(database.as_posix(), safe='/:')}"


def _relocate_artifacts(home: Path) -> None:
    """Point the store at this folder's artifacts: MLflow records absolute paths and cannot change them."""
    here = (home / ARTIFACTS).as_uri()
    with closing(sqlite3.connect(home / DATABASE, timeout=30)) as database, database:
        locations = database.execute("SELECT DISTINCT artifact_location FROM experiments").fetchall()
        for (old,) in locations:
            if old != here and old.startswith("file:") and old.endswith(f"/{ARTIFACTS}"):
                paths = {"old": old, "here": here}
                database.execute(
                    "UPDATE experiments SET artifact_location = :here WHERE artifact_location = :old", paths
                )
                database.execute(
                    "UPDATE runs SET artifact_uri = :here || substr(artifact_uri, length(:old) + 1)"
                    " WHERE substr(artifact_uri, 1, length(:old) + 1) = :old || '/'",
                    paths,
                )
