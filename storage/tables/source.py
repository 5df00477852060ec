"""Finding the tables in a folder, and reading a file's bytes within the size limits."""

import io
import re
import shlex
import zipfile
import zlib
from pathlib import Path

import pyarrow as pa

from ...models.city.size_limits import MAX_FILE_BYTES, MAX_ROWS
from ...models.errors import InputError
from .faults import Warn, warn_now
from .text import listed, natural_order

_PARQUET, _ZIP, _OLD_EXCEL = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TOP_BYTES = 1 << 16  # This holds enough lines for one of them to reveal the format.
_CODECS = {  # Patterns of the first bytes.
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bz2",  # the level, and then a block or the end of an empty stream
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd",  # a frame, or a skippable one as pzstd writes
}
_SHAPEFILE = b"\0\0\x27\x0a\0\0\0\0"
_OTHER_KINDS = {
    b"%PDF-": "a PDF document",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf\x27\x1c": "a 7-Zip archive",
    b"Rar!\x1a\x07": "a RAR archive",
    b"\x04\x22\x4d\x18": "an LZ4 archive",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
    b"version https://git-lfs": "a Git LFS pointer",
}
# Names of the files that Spark, Hadoop, S3, Office and desktops leave beside the data.
_MARKER = re.compile(r"(?i)[._].*|~\$.*|.*(\.crc|\$folder\$|manifest(\.json)?)|thumbs\.db|desktop\.ini")
_TABLE = re.compile(
    r"(?i)(?!readme|licen[cs]e)"
    r"([^.]*|.*\.(csv|tsv|txt|jsonl|ndjson|parq(uet)?|pq|xls[xmb]?|ods|gz(ip)?|bz(ip)?2|zstd?|zip))"
)


def list_parts(path: Path, warn: Warn = warn_now) -> list[Path]:
    """Return `[path]` for a file, or the table files in a folder and its subfolders, sorted by name.

    Raises:
        InputError: The folder holds no table.
    """
    if not path.is_dir():
        return [path]
    files = [
        file
        for file in sorted(path.rglob("*"), key=lambda file: natural_order(str(file)))
        if not any(map(_MARKER.fullmatch, file.relative_to(path).parts)) and not file.is_dir()
    ]
    if (path / "_delta_log").is_dir():
        warn("delta", f"{path}: every part of this Delta table is read, also replaced ones. Vacuum it first.")
    parts = [file for file in files if _TABLE.fullmatch(file.name) and not _is_empty(file)]
    if others := sorted({str(file.relative_to(path)) for file in set(files) - set(parts)}):
        warn("others", f"{path}: files that are empty or not tables are not read: {listed(others)}.")
    if not parts:
        raise InputError(
            f"{path}: this folder holds no CSV, Parquet or Excel file, and no JSON Lines. Check the path."
        )
    return parts


def is_marker(path: Path) -> bool:
    """Return whether this is an exporter's marker file, such as `_SUCCESS`, which a shell's `*` matches."""
    return bool(re.fullmatch(r"_(SUCCESS|(common_)?metadata|(started|committed)_\w+)|.*\.crc", path.name))


def read_bytes(path: Path) -> bytes:
    """Return a file's content, decompressed if its first bytes show that it is compressed.

    Raises:
        InputError: The file is missing, unreadable, damaged, too large, or of a known unsupported kind.
    """
    try:
        check_bytes(path, path.stat().st_size)
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder. Name a file.") from None
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its permissions."
        ) from None
    if codec := next((codec for mark, codec in _CODECS.items() if re.match(mark, data)), None):
        data = _decompress(path, data, codec)
    if data.startswith(_ZIP):
        data = _unzip(path, data)
    if data.startswith(_SHAPEFILE):
        raise other_map(path, "a shapefile")
    for mark, kind in _OTHER_KINDS.items():
        if data.startswith(mark):
            raise InputError(f"{path}: this is {kind}. Unpack it, or save the table as CSV or Parquet.")
    return data


def other_map(path: Path, kind: str, name: str | None = None) -> InputError:
    """Return the error for a map that is not GeoJSON. `name` is the file to convert, if it is not `path`."""
    return InputError(
        f"{path}: it is {kind}. Convert it to GeoJSON in QGIS, or with "
        f"`ogr2ogr -t_srs EPSG:4326 zones.geojson {shlex.quote(name or path.name)}`."
    )


def is_parquet(data: bytes) -> bool:
    return data.startswith(_PARQUET)


def is_json(path: Path, text: bytes) -> bool:
    """Return whether UTF-8 text is JSON. The file name matters only if the first line is not valid."""
    if re.match(rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', text):
        return True
    named = {".jsonl", ".ndjson"} & {suffix.lower() for suffix in path.suffixes}
    return bool(named and re.search(rb"(?m)^\s*\[?\{|\A\s*\Z", text[:_TOP_BYTES]))


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def check_bytes(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: its content is past the limit of {MAX_FILE_BYTES / 1e9:g} GB. Split the file."
        )


def check_rows(source: object, count: int, unit: str = "rows") -> None:
    if count > MAX_ROWS:
        raise InputError(f"{source}: {count:,} {unit} are past the limit of {MAX_ROWS:,}. Split the file.")


def _is_empty(file: Path) -> bool:
    return file.exists() and not file.stat().st_size


def _decompress(path: Path, packed: bytes, codec: str) -> bytes:
    """Decompress in two passes. The first only measures, so that oversized content uses no memory."""
    try:
        stream, size = pa.input_stream(pa.py_buffer(packed), codec), 0
        while block := stream.read(1 << 22):
            check_bytes(path, size := size + len(block))
        return pa.input_stream(pa.py_buffer(packed), codec).read(size)
    except OSError:
        raise InputError(
            f"{path}: this {codec} file is cut off or damaged. Copy or export it again."
        ) from None


def _unzip(path: Path, packed: bytes) -> bytes:
    """Return the single file in a ZIP archive. A workbook, which is also a ZIP archive, is unchanged."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(packed))
        check_bytes(path, sum(member.file_size for member in archive.infolist()))
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return packed
        names = [name for name in archive.namelist() if name[-1:] != "/" and not _MARKER.fullmatch(name)]
        if shapes := [name for name in names if name.lower().endswith(".shp")]:
            raise other_map(path, "a shapefile in a ZIP archive", f"/vsizip/{path.name}/{shapes[0]}")
        if len(names) != 1:
            raise InputError(f"{path}: this ZIP archive holds {len(names)} files. Unpack it.")
        return archive.read(names[0])
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(
            f"{path}: this Excel workbook or ZIP archive is cut off, damaged or locked. Save it again."
        ) from None
