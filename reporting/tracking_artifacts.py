"""Attach files to an MLflow run. Small files are copied, and large tables are replaced by summaries."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.csv as pa_csv
import pyarrow.parquet as pq

from ..storage.tables import write_table
from .mlflow_internals import artifact_repository

if TYPE_CHECKING:
    from mlflow import MlflowClient

PLAN = "plan"
LARGEST_COPY = 2**20  # bytes: about 10,000 rows, beyond which nobody reads a table in a browser
_TABLES = (".csv", ".csv.gz", ".parquet")
# The multiples are what an operator loads, and even a large city has only about 25,000 of them.
_ALWAYS_COPIED = "surge."
_LABELS = ("origin", "destination", "zone", "driver", "driver_id", "kind")  # text, even if all digits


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
