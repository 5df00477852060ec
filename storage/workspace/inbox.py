"""Listing an inbox, and recognising responses, fleets and trips by their names."""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

NAMING = (
    "name responses YYYY-MM-DD.csv or YYYY-MM-DD-part.csv, a fleet drivers-YYYY-MM-DD.csv "
    "and trips trips-YYYY-MM-DD.csv (or .csv.gz, .tsv, .jsonl, .parquet or .xlsx)"
)

_NAME = re.compile(
    r"(?P<part>drivers[-_](?P<fleet>\d{4}-\d\d-\d\d)"
    r"|(?:trips[-_])?(?P<day>\d{4}-\d\d-\d\d)(?:[-_].+?)?)"
    r"\.(?:csv|tsv|jsonl|ndjson|parquet|xlsx)(?:\.gz)?",
    re.IGNORECASE | re.ASCII,
)
# Browsers and file managers give these endings to duplicates.
_COPY = re.compile(r"( ?\(\d+\)|[-_ ]copy( \d+)?)$", re.IGNORECASE)
_IGNORED = (".", "~$", "thumbs.db", "desktop.ini")  # left by editors, transfers and file managers


@dataclass(frozen=True)
class InboxFile:
    """A correctly named file in the inbox.

    Attributes:
        path: The file's location.
        day: The date in its name.
        is_fleet: True for a fleet file, and False for responses or trips.
        part: Its normalised name without the extension. A file replaces an earlier one with the same part.
        stamp: Its size and timestamps, from `stamp_of`.
    """

    path: Path
    day: date
    is_fleet: bool
    part: str
    stamp: str


@dataclass(frozen=True)
class Inbox:
    files: list[InboxFile]  # responses and fleets
    misnamed: list[str]
    trips: list[InboxFile]


def scan_inbox(folder: Path) -> Inbox:
    """Return the correctly named files in `folder`, and the names of the other entries, sorted by name."""
    files: list[InboxFile] = []
    trips: list[InboxFile] = []
    misnamed = []
    for path in sorted(folder.iterdir()) if folder.is_dir() else []:
        if path.name.lower().startswith(_IGNORED):
            continue
        with suppress(FileNotFoundError):  # The file was removed after the folder was listed.
            if file := _recognise(path):
                (trips if file.part.startswith("trips") else files).append(file)
            else:
                misnamed.append(printable(path.name) + ("/" if path.is_dir() else ""))
    return Inbox(files, misnamed, trips)


def stamp_of(path: Path) -> str:
    """Return a string of the file's size and timestamps, which changes whenever the file is written."""
    # The ctime reveals a rewrite that kept both the size and, as `cp -p` does, the modification time.
    stat = path.stat()
    return f"{stat.st_size}:{stat.st_mtime_ns}:{stat.st_ctime_ns}"


def file_fingerprint(path: Path) -> str:
    """Return a fingerprint of the file's bytes."""
    with path.open("rb") as source:
        return hashlib.file_digest(source, "sha256").hexdigest()[:20]


def printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def _recognise(path: Path) -> InboxFile | None:
    match = _NAME.fullmatch(path.name)
    if not match or _COPY.search(match["part"]) or not path.name.isprintable() or not path.is_file():
        return None
    try:
        day = date.fromisoformat(match["fleet"] or match["day"])
    except ValueError:
        return None
    part = fleet_part(day) if match["fleet"] else re.sub("^trips_", "trips-", match["part"].lower())
    return InboxFile(path, day, bool(match["fleet"]), part, stamp_of(path))


def fleet_part(day: date) -> str:
    """Return the `InboxFile.part` of the day's fleet file, under which the ledger keeps its receipt."""
    return f"drivers-{day}"
