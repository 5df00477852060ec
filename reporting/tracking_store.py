"""The MLflow store of a workspace or replay, which is its own SQLite file or a team's server, and its files.

Small files are attached to a run as they are, and large tables are replaced by summaries.
"""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

import numpy as np
import pyarrow as pa
import pyarrow.csv as pa_csv
import pyarrow.parquet as pq

from ..models.errors import FairfareError
from ..storage.atomic import new_file
from ..storage.tables import write_table
from .environment import environment
from .mlflow_internals import (
    artifact_repository,
    check_connection,
    is_schema_mismatch,
    relocate_artifacts,
    upgrade_schema,
)
from .tracking_faults import damage_explained

if TYPE_CHECKING:
    from mlflow import MlflowClient

logger = logging.getLogger(__name__)

DATABASE = "mlflow.db"
ARTIFACTS = "mlartifacts"

_ARTIFACT_ROOT = "MLFLOW_DEFAULT_ARTIFACT_ROOT"  # `mlflow server` reads the same variable.
_DATABASE_SERVERS = ("postgresql", "mysql", "mssql")

_DEFAULTS = {
    # MLflow's own retries block for minutes when a server is down; the outbox tries again instead.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # A pooled connection would go on writing to a store that has since been moved or deleted.
    "MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool",
}

PLAN = "plan"
LARGEST_COPY = 2**20  # bytes: about 10,000 rows, beyond which nobody reads a table in a browser
# The multiples are what an operator loads, and even a large city has only about 25,000 of them.
_ALWAYS_COPIED = "surge."
_TABLES = (".csv", ".csv.gz", ".parquet")
_LABELS = ("origin", "destination", "zone", "driver", "driver_id", "kind")  # text, even if all digits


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
        FairfareError: If the folder's store is damaged, or a newer MLflow wrote it.
    """
    if store := team_store():
        return _client(store)
    try:
        with damage_explained(home / DATABASE):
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
    """Return the URI for a new experiment's artifacts, or None if a tracking server chooses it.

    A team's database holds no files, so they go to the team's artifact root. If that is not known they stay
    in the folder `home`, with a warning.
    """
    store = team_store()
    if store == "databricks" or urlsplit(store or "").scheme in ("http", "https", "databricks"):
        return None
    if store:
        if root := os.environ.get(_ARTIFACT_ROOT) or _recorded_artifact_root(_client(store)):
            return f"{root.rstrip('/')}/fairfare"
        logger.warning(
            f"MLflow's database names no place for files that this machine can reach, so plans and reports "
            f"are attached in {home / ARTIFACTS}, where others may not be able to open them. To share them, "
            f"set MLFLOW_TRACKING_URI to the team's MLflow server or {_ARTIFACT_ROOT} to a shared location, "
            "and log to a new experiment."
        )
    return (home / ARTIFACTS).as_uri()


def _recorded_artifact_root(client: "MlflowClient") -> str | None:
    """Return the artifact root that a store was set up with, if this machine can write there directly.

    MLflow puts its default experiment, which has the id 0, in the folder `0` under that root.
    """
    root, _, last = client.get_experiment("0").artifact_location.rpartition("/")
    address = urlsplit(root)
    if last != "0" or address.scheme == "mlflow-artifacts":  # Only the tracking server can resolve those.
        return None
    if address.scheme != "file" and len(address.scheme) > 1:  # A single letter is a Windows drive.
        return root
    folder = Path(url2pathname(address.path) if address.scheme == "file" else root)
    # Without a root, MLflow records `mlruns` in the working directory of whoever first used the database.
    return root if folder.name != "mlruns" and folder.is_dir() else None


def _client(uri: str) -> "MlflowClient":
    from mlflow import MlflowClient  # takes seconds

    logging.getLogger("mlflow.store").setLevel(logging.ERROR)
    if uri.startswith(_DATABASE_SERVERS):
        check_connection(uri)
    return MlflowClient(uri)


@cache
def _blank_store() -> bytes:
    """Return the bytes of an empty SQLite store. They are cached because MLflow's migrations are slow."""
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder) / DATABASE
        _client(_sqlite_uri(database))
        return database.read_bytes()


def _sqlite_uri(database: Path) -> str:
    """Return a URI that opens `database` whatever characters its path contains."""
    from sqlalchemy import make_url

    path = database.as_posix()
    uri = f"sqlite:///{quote(path, safe='/:')}"
    if make_url(uri).database == path:
        return uri
    # SQLAlchemy 2.0 does not decode the path, so SQLite is asked to. The slashes are encoded too, because
    # MLflow would otherwise create the folders of the encoded path.
    return f"sqlite:///file:{quote(path, safe='')}?uri=true"


def upload(client: "MlflowClient", run_id: str, paths: Iterable[Path]) -> None:
    """Attach those of the `paths` that exist to the run `run_id`."""
    repository = artifact_repository(client, run_id)
    for path in paths:
        if path.is_file():
            repository.log_artifact(str(path))


def upload_plan(client: "MlflowClient", run_id: str, folder: Path) -> None:
    """Attach the files in a plan's `folder` to the run `run_id`, replacing those of its earlier plan."""
    repository = artifact_repository(client, run_id)
    stale = {Path(one.path).name for one in repository.list_artifacts(PLAN) if not one.is_dir}
    with tempfile.TemporaryDirectory() as scratch:
        for path in sorted(path for path in folder.iterdir() if path.is_file()):
            large = path.stat().st_size > LARGEST_COPY and not path.name.startswith(_ALWAYS_COPIED)
            if large and path.name.endswith(_TABLES):
                summary = summarise(path)
                if not summary["column"].size:  # no numeric columns, as in the plan's stored city
                    continue
                path = Path(scratch) / f"{path.name.partition('.')[0]}-summary.csv"
                write_table(path, summary)
            repository.log_artifact(str(path), PLAN)
            stale.discard(path.name)
        for name in sorted(stale):  # an earlier plan's table must not be mistaken for this plan's
            try:
                repository.delete_artifacts(f"{PLAN}/{name}")
            except Exception:  # without permission to delete, overwrite it with an empty file
                (empty := Path(scratch) / name).touch()
                repository.log_artifact(str(empty), PLAN)


def summarise(path: Path) -> dict[str, np.ndarray]:
    """Summarise the numeric columns of the CSV or Parquet table at `path`.

    Blank cells are ignored. The table is read in batches to bound memory.

    Returns:
        The columns of a table with one row per numeric column: its name, the number of rows, and the count,
        minimum, mean, maximum and sum of its values.
    """
    rows = 0
    parts: dict[str, list[tuple[float, ...]]] = {}
    for batch in _batches(path):
        rows += batch.num_rows
        for name, column in zip(batch.schema.names, batch.columns, strict=True):
            values = column.to_numpy(zero_copy_only=False)
            values = values[np.isfinite(values)]
            if values.size:
                part = (values.size, values.min(), values.max(), values.sum(dtype=np.float64))
                parts.setdefault(name, []).append(part)
    columns = [np.array(part).T for part in parts.values()]
    count, total = (np.array([column[at].sum() for column in columns]) for at in (0, 3))
    low, high = np.array([one[1].min() for one in columns]), np.array([one[2].max() for one in columns])
    return {
        "column": np.array(list(parts), dtype=object),
        "rows": np.full(len(parts), rows),
        "values": count.astype(np.int64),
        "min": low,
        "mean": total / count,
        "max": high,
        "sum": total,
    }


def _batches(path: Path) -> Iterator[pa.RecordBatch]:
    if path.suffix == ".parquet":
        with pq.ParquetFile(path) as table:
            yield from table.iter_batches(columns=_numeric(table.schema_arrow))
        return
    quoted = pa_csv.ParseOptions(newlines_in_values=True)
    with pa_csv.open_csv(path, parse_options=quoted) as opening:
        names = _numeric(opening.schema)
    # The first rows may be whole numbers or blank where later ones are not.
    floats = pa_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.float64()), include_columns=names)
    if names:
        with pa_csv.open_csv(path, parse_options=quoted, convert_options=floats) as reader:
            yield from reader


def _numeric(schema: pa.Schema) -> list[str]:
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_null)
    return [one.name for one in schema if one.name not in _LABELS and any(kind(one.type) for kind in kinds)]
