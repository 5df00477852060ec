"""What the names of the files in an inbox mean."""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

NAMING = (
    "name responses YYYY-MM-DD.csv or YYYY-MM-DD-part.csv and a fleet drivers-YYYY-MM-DD.csv "
    "(or .csv.gz, .tsv, .jsonl, .parquet or .xlsx)"
)

_NAME = re.compile(
    r"(?P<part>drivers[-_](?P<fleet>\d{4}-\d\d-\d\d)|(?P<responses>\d{4}-\d\d-\d\d)(?:[-_].+?)?)"
    r"\.(?:csv|tsv|jsonl|ndjson|parquet|xlsx)(?:\.gz)?",
    re.IGNORECASE | re.ASCII,
)
_COPY = re.compile(r"( ?\(\d+\)|[-_ ]copy( \d+)?)$", re.IGNORECASE)  # as browsers and file managers name one
_IGNORED = (".", "~$", "thumbs.db", "desktop.ini")  # left by editors, transfers and file managers


@dataclass(frozen=True)
class InboxFile:
    path: Path
    day: date
    is_fleet: bool
    part: str  # the name without its ending: a file replaces an earlier one of the same part
    stamp: str  # changes whenever the file is written


@dataclass(frozen=True)
class Inbox:
    files: list[InboxFile]
    misnamed: list[str]


def scan_inbox(folder: Path) -> Inbox:
    files, misnamed = [], []
    for path in sorted(folder.iterdir()) if folder.is_dir() else []:
        if path.name.lower().startswith(_IGNORED):
            continue
        with suppress(FileNotFoundError):  # taken away since the listing
            if file := _recognise(path):
                files.append(file)
            else:
                misnamed.append(printable(path.name) + ("/" if path.is_dir() else ""))
    return Inbox(files, misnamed)


def stamp_of(path: Path) -> str:
    # The change time shows a rewrite that kept the size and, as `cp -p` does, the modification time.
    facts = path.stat()
    return f"{facts.st_size}:{facts.st_mtime_ns}:{facts.st_ctime_ns}"


def content_of(path: Path) -> str:
    with path.open("rb") as source:
        return hashlib.file_digest(source, "sha256").hexdigest()[:20]


def printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def _recognise(path: Path) -> InboxFile | None:
    match = _NAME.fullmatch(path.name)
    if not match or _COPY.search(match["part"]) or not path.name.isprintable() or not path.is_file():
        return None
    try:
        day = date.fromisoformat(match["fleet"] or match["responses"])
    except ValueError:
        return None
    part = fleet_part(day) if match["fleet"] else match["part"].lower()
    return InboxFile(path, day, bool(match["fleet"]), part, stamp_of(path))


def fleet_part(day: date) -> str:
    return f"drivers-{day}"
