"""Conversion between DataFrames and the files and Arrow tables that the rest of the package uses.

A DataFrame that the user passes is written to a temporary file, so it gets the same checks as a file.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Union

import pyarrow as pa

from ..models.errors import InputError
from ..storage.tables import write_table

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import TypeIs

    from ..storage.recordings import TripFiles

AnyPath = str | PathLike[str]
AnyTable = Union["pd.DataFrame", AnyPath]


def as_path(path: AnyPath) -> Path:
    """Return a `Path`, with a leading `~` expanded."""
    return Path(path).expanduser()


def as_list(tables: AnyTable | Sequence[AnyTable]) -> Sequence[AnyTable]:
    """Wrap a single table in a list, and return a sequence of tables unchanged."""
    return [tables] if isinstance(tables, str | PathLike) or _is_frame(tables) else tables


def to_frame(table: pa.Table) -> "pd.DataFrame":
    """Convert an Arrow table. Categorical columns become text, which is easier to join on and to edit."""
    columns = [
        column.cast(pa.string()) if pa.types.is_dictionary(column.type) else column
        for column in table.columns
    ]
    return pa.table(columns, table.column_names).to_pandas().copy()  # Arrow's memory is read-only.


def write_frame(path: Path, frame: "pd.DataFrame") -> None:
    """Write a DataFrame in the format that the suffix names. Named index levels become columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    columns = [
        pa.Array.from_pandas(column.astype("string") if column.dtype == object else column)
        for _, column in frame.items()
    ]
    write_table(path, pa.table(columns, [str(name) for name in frame.columns]))


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a temporary folder.

    Its path means nothing to the user, so an `InputError` raised in the block is reworded. A file in the
    folder becomes "The DataFrame of" its stem, and the folder itself becomes "The city".
    """
    with TemporaryDirectory(prefix="fairfare-") as name:
        folder = Path(name).resolve()
        try:
            yield folder
        except InputError as error:
            message = str(error)
            for file in folder.iterdir():
                message = message.replace(str(file), f"The DataFrame of {file.stem}")
            raise InputError(message.replace(str(folder), "The city")) from None


@contextmanager
def as_file(table: AnyTable, name: str) -> Iterator[Path]:
    """Yield the path of a table. A DataFrame gets a temporary file, which error messages call `name`."""
    if _is_frame(table):
        with scratch_folder() as folder:
            write_frame(folder / f"{name}.parquet", table)
            yield folder / f"{name}.parquet"
    else:
        yield as_path(table)


@contextmanager
def as_trip_files(
    trips: AnyTable | Sequence[AnyTable], reading: Mapping[str, Any] | None
) -> Iterator["TripFiles"]:
    """Yield trip records as files, together with the options for reading them.

    Args:
        trips: One or more DataFrames, files or folders.
        reading: Values for the fields of `TripFiles` other than `paths`.

    Raises:
        InputError: `reading` has an unknown key.
    """
    from ..storage.recordings import TripFiles

    known = [field.name for field in fields(TripFiles)][1:]
    if unknown := [name for name in reading or {} if name not in known]:
        raise InputError(f"reading has no key {unknown[0]!r}. Its keys are {', '.join(known)}.")
    with ExitStack() as files:
        paths = [str(files.enter_context(as_file(table, "trips")).resolve()) for table in as_list(trips)]
        yield TripFiles(paths, **(reading or {}))


def _is_frame(table: object) -> "TypeIs[pd.DataFrame]":
    """Test for a DataFrame without importing pandas. None can exist before pandas is imported."""
    return "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame)
