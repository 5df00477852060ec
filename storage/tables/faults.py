"""What is wrong with a table's rows, gathered so that it can be told all at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ...models.arrays import Ints

_MOST_FAULTS, _MOST_ROWS = 10, 4  # in one message


@dataclass(frozen=True, eq=False)
class Fault:
    """One thing that is wrong with some rows."""

    rows: Ints  # the file's row numbers
    reason: Callable[[int], str]  # for the nth of them; worded only when asked for, as there may be millions


def describe(path: Path, faults: list[Fault]) -> str:
    """One line for each fault, giving the first row that has it and where else it occurs."""
    lines = []
    for fault in sorted(faults, key=lambda fault: fault.rows[0])[:_MOST_FAULTS]:
        line = f"{path}, row {fault.rows[0]}: {fault.reason(0)}."
        if len(others := fault.rows[1:]):
            listed = ", ".join(map(str, others[:_MOST_ROWS]))
            more = f" and {len(others) - _MOST_ROWS:,} more" if len(others) > _MOST_ROWS else ""
            line += f" Likewise row{'s' * (len(others) > 1)} {listed}{more}."
        lines.append(line)
    if len(faults) > _MOST_FAULTS:
        lines.append(f"{path}: {len(faults) - _MOST_FAULTS} more kinds of fault are not shown.")
    return "\n".join(lines)


def by_row(faults: list[Fault]) -> Iterator[tuple[int, str]]:
    """Every faulty row in order, with all its reasons."""
    reasons: dict[int, list[str]] = {}
    for fault in faults:
        for place, row in enumerate(fault.rows.tolist()):
            reasons.setdefault(row, []).append(f"{fault.reason(place)}.")
    return ((row, " ".join(reasons[row])) for row in sorted(reasons))
