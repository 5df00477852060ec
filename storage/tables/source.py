"""A file's bytes: unpacked, within the size limit, and of a kind that can be read."""

import gzip
import zlib
from pathlib import Path

from ...models.errors import InputError
from ...models.limits import MAX_FILE_BYTES

_GZIP, _PARQUET = b"\x1f\x8b", b"PAR1"
_BEST_GZIP_RATIO = 1032
_OTHER_KINDS = {
    b"PK\x03\x04": "a ZIP archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"%PDF-": "a PDF document",
    b"BZh91AY": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
    b"version https://git-lfs": "a Git LFS pointer",
}


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzip whatever its name."""
    try:
        size = path.stat().st_size
        check_bytes(path, size)
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder. Name a file.") from None
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its rights."
        ) from None
    if data.startswith(_GZIP):
        data = _unpack(path, data)
    for mark, kind in _OTHER_KINDS.items():
        if data.startswith(mark):
            raise InputError(f"{path}: this is {kind}. Unpack it, or save the table as CSV or Parquet.")
    return data


def is_parquet(data: bytes) -> bool:
    return data.startswith(_PARQUET)


def check_bytes(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: its content is past the limit of {MAX_FILE_BYTES / 1e9:g} GB. Split the file."
        )


def _unpack(path: Path, packed: bytes) -> bytes:
    try:
        if len(packed) * _BEST_GZIP_RATIO > MAX_FILE_BYTES:  # measure it first, keeping nothing
            with gzip.open(path) as stream:
                while stream.read(1 << 22):
                    check_bytes(path, stream.tell())
        return gzip.decompress(packed)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(f"{path}: this gzip file is cut off or damaged. Copy or export it again.") from None
