"""The small JSON documents and array files that a workspace keeps for itself."""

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
from ..tables.write import repeats

_CITY_FIELDS = get_type_hints(City)
_HASHED = 1 << 15  # numbers at a time, which spares a copy of the whole array
_EACH_SLOT = "_each_slot"
_DAMAGED = "{} is damaged. Restore it from a backup, or rebuild the store as docs/recovery.md describes."


class Document(BaseModel):
    """A JSON file. Unknown keys are ignored, so adding one does not change the format."""

    model_config = ConfigDict(ser_json_inf_nan="constants")

    def save(self, path: Path) -> None:
        with new_file(path) as draft:
            draft.write_text(self.model_dump_json(), encoding="utf-8")


DocumentT = TypeVar("DocumentT", bound=Document)


def load(kind: type[DocumentT], path: Path) -> DocumentT:
    try:
        return kind.model_validate_json(path.read_bytes())
    except ValidationError as error:
        raise InputError(_DAMAGED.format(path)) from error


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Store arrays of any shapes, bit for bit, as the list columns of a Parquet file with one row."""
    given = {name: np.asarray(array) for name, array in arrays.items()}
    columns = {
        name: pa.LargeListArray.from_arrays([0, array.size], pa.array(array.ravel()))
        for name, array in given.items()
    }
    paths = {f"{name}.list.element": column.values for name, column in columns.items()}
    # Floats that differ pack best byte by byte, and whole numbers, which are mostly sorted, by their steps.
    encodings = {path: "BYTE_STREAM_SPLIT" for path, values in paths.items() if not repeats(values)}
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
    """One column at a time, so that no second copy of them all is made."""
    try:
        with path.open("rb") as source:
            file, arrays = pq.ParquetFile(source, page_checksum_verification=True), {}
            for name, shape in json.loads(file.schema_arrow.metadata[b"shapes"]).items():
                values = file.read([name], use_threads=False)[name][0].values
                arrays[name] = values.to_numpy(zero_copy_only=False, writable=True).reshape(shape)
    except (pa.ArrowException, OSError) as error:
        if getattr(error, "errno", None) and path.exists():  # the system's fault, not the file's
            raise
        raise InputError(_DAMAGED.format(path)) from error
    pa.default_memory_pool().release_unused()
    return arrays


def save_city_snapshot(path: Path, city: City) -> None:
    """Store a city bit for bit: its arrays as they are, and its other fields as one text of JSON.

    Of an array that is the same in every slot, only the first slot is stored.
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
    stored: dict[str, Any] = load_arrays(path)
    for name, value in json.loads(stored.pop("others").tobytes()).items():
        if value is not None and name in _CITY_FIELDS:
            stored[name] = TypeAdapter(_CITY_FIELDS[name]).validate_python(value)
    for name in [name for name in stored if name.endswith(_EACH_SLOT)]:
        stored[name.removesuffix(_EACH_SLOT)] = np.tile(stored.pop(name), stored["slots"])
    return City(**{name: value for name, value in stored.items() if name in _CITY_FIELDS})


def digest(*parts: object) -> str:
    """A short fingerprint of arrays and of values that JSON can hold."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            flat = part.ravel()
            for start in range(0, len(flat), _HASHED):
                state.update(flat[start : start + _HASHED].astype(np.float64).tobytes())
        else:
            state.update(json.dumps(part, sort_keys=True, default=str).encode())
        state.update(b"\0")
    return state.hexdigest()[:20]
