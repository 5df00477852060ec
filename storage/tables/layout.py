"""Finding a CSV file's separator and header."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ...models.errors import InputError
from .header import Wanted

_SEPARATORS = ",;\t|"
_TOP_LINES, _TOP_BYTES = 100, 1 << 18  # where the header is looked for


@dataclass(frozen=True)
class Layout:
    separator: str
    header: list[str]
    lines_above: int  # lines before the first row of data
    start: int  # the byte at which the data starts


def find_layout(path: Path, data: bytes, wanted: Wanted) -> Layout:
    """The header is the first line with the most of the wanted names, or else with the usual width."""
    top = data[:_TOP_BYTES].splitlines(keepends=True)[:_TOP_LINES]
    lines = [line.decode(errors="replace") for line in top]
    rows = {
        (number, separator): cells
        for number, line in enumerate(lines)
        for separator in _SEPARATORS
        if (separator == "," or separator in line) and any(cells := split_line(line, separator))
    }
    if not rows:
        raise InputError(f"{path}: the file is empty. Export it again, with a header row.")
    shapes = Counter((separator, len(cells)) for (_, separator), cells in rows.items())

    def merit(key: tuple[int, str]) -> tuple[int, int]:
        names, width = wanted.count(rows[key]), len(rows[key])
        return names, 0 if names else shapes[key[1], width] * (width - 1)

    number, separator = max(rows, key=merit)
    header = rows[number, separator]
    is_data = wanted.by_place and any(re.fullmatch(r"[-\d.,:/ TZ+]+", cell) for cell in header)
    above = number if is_data else number + 1

    # Some programs end every row but the header with a separator.
    body = [cells for (line, used), cells in rows.items() if used == separator and line >= above]
    widths = Counter(len(header) if any(cells[len(header) :]) else len(cells) for cells in body)
    unnamed = [""] * (max(widths, key=widths.__getitem__, default=0) - len(header))
    return Layout(separator, header + unnamed, above, sum(map(len, top[:above])))


def split_line(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line.strip()]
