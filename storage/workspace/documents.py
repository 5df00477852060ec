"""The formats of a workspace's private files: JSON documents, named arrays and city snapshots."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError
from pydantic_core import to_json

from ...models.city.network import City
from ...models.errors import InputError
from ..atomic import new_file
from ..tables.write import has_repeats

_CITY_FIELDS = get_type_hints(City)
_HASH_CHUNK = 1 << 15  # Hashing this many numbers at a time avoids copying a whole array.
_EACH_SLOT = "_each_slot"
_DAMAGED = "{} is damaged. Restore it from a backup, or rebuild the store as docs/recovery.md describes."


class Document(BaseModel):
    """A model that is stored as a JSON file.

    Unknown keys are ignored on reading, so adding a field does not need a new format number.
    """

    model_config = ConfigDict(ser_json_inf_nan="constants")

    def save(self, path: Path) -> None:
        """Write the document to `path` atomically, creating its folder if necessary."""
        with new_file(path) as draft:
            draft.write_text(self.model_dump_json(), encoding="utf-8")


DocumentT = TypeVar("DocumentT", bound=Document)


def load(kind: type[DocumentT], path: Path) -> DocumentT:
    """Read the JSON file at `path` as a document of class `kind`.

    Raises:
        InputError: The file is damaged.
    """
    try:
        return kind.model_validate_json(path.read_bytes())
    except ValidationError as error:
        raise InputError(_DAMAGED.format(path)) from error


def load_or_empty(kind: type[DocumentT], path: Path) -> DocumentT:
    """Like `load`, but return a document with default values if the file does not exist."""
    return load(kind, path) if path.exists() else kind()


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write named arrays of any shapes to `path`, atomically and without loss of precision.

    The file is Parquet with a single row. Each array is a list column, and the shapes are in the metadata.
    """
    given = {name: np.asarray(array) for name, array in arrays.items()}
    columns = {
        name: pa.LargeListArray.from_arrays([0, array.size], pa.array(array.ravel()))
        for name, array in given.items()
    }
    paths = {f"{name}.list.element": column.values for name, column in columns.items()}
    # Mostly distinct floats compress best when split by byte. The integers are mostly sorted, so they
    # compress best as differences.
    encodings = {path: "BYTE_STREAM_SPLIT" for path, values in paths.items() if not has_repeats(values)}
    encodings |= {path: "DELTA_BINARY_PACKED" for path, values in paths.items() if values.type == pa.int64()}
    shapes = json.dumps({name: array.shape for name, array in given.items()})
    with new_file(path) as draft, draft.open("wb") as sink:
        table = pa.table(columns, metadata={"shapes": shapes})
        pq.write_table(
            table,
            sink,
            compression="zstd",
            use_dictionary=[path for path in paths if path not in encodings],
            column_encoding=encodings,
            write_statistics=False,
            write_page_checksum=True,
        )


def load_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Return the arrays that `save_arrays` wrote to `path`, by name.

    They are read one at a time, so that memory never holds two copies of all of them.

    Raises:
        InputError: The file is missing or damaged.
    """
    try:
        with path.open("rb") as source:
            file, arrays = pq.ParquetFile(source, page_checksum_verification=True), {}
            for name, shape in json.loads(file.schema_arrow.metadata[b"shapes"]).items():
                values = file.read([name], use_threads=False)[name][0].values
                arrays[name] = values.to_numpy(zero_copy_only=False, writable=True).reshape(shape)
    except (pa.ArrowException, OSError) as error:
        # The operating system failed; the file may be intact.
        if getattr(error, "errno", None) and path.exists():
            raise
        raise InputError(_DAMAGED.format(path)) from error
    pa.default_memory_pool().release_unused()
    return arrays


def save_city_snapshot(path: Path, city: City) -> None:
    """Write a city to `path` without loss: its arrays as they are, and its other fields as JSON.

    If a per-arc array is the same in every slot, only the first slot is stored.
    """
    arrays = {name: getattr(city, name) for name in _CITY_FIELDS}
    others = {name: arrays.pop(name) for name in _CITY_FIELDS if not isinstance(arrays[name], np.ndarray)}
    for name, array in list(arrays.items()):
        if array.shape == (city.arc_count,) and city.arc_count % city.slots == 0:
            by_slot = array.reshape(city.slots, -1)
            if (by_slot == by_slot[0]).all():
                arrays[f"{name}{_EACH_SLOT}"] = arrays.pop(name)[: by_slot.shape[1]]
    save_arrays(path, arrays | {"others": np.frombuffer(to_json(others), np.uint8)})


def load_city_snapshot(path: Path) -> City:
    """Return the city that `save_city_snapshot` wrote to `path`."""
    stored: dict[str, Any] = load_arrays(path)
    for name, value in json.loads(stored.pop("others").tobytes()).items():
        if value is not None and name in _CITY_FIELDS:
            stored[name] = TypeAdapter(_CITY_FIELDS[name]).validate_python(value)
    for name in [name for name in stored if name.endswith(_EACH_SLOT)]:
        stored[name.removesuffix(_EACH_SLOT)] = np.tile(stored.pop(name), stored["slots"])
    return City(**{name: value for name, value in stored.items() if name in _CITY_FIELDS})


def digest(*parts: object) -> str:
    """Return a fingerprint of the parts, which are arrays or JSON-serialisable values, as 20 hex digits."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            flat = part.ravel()
            for start in range(0, len(flat), _HASH_CHUNK):
                state.update(flat[start : start + _HASH_CHUNK].astype(np.float64).tobytes())
        else:
            state.update(json.dumps(part, sort_keys=True, default=str).encode())
        state.update(b"\0")
    return state.hexdigest()[:20]
