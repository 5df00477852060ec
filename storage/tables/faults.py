"""Collecting the faults and warnings of tables, so that they can be reported together."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...models.arrays import Bools, Ints

logger = logging.getLogger(__name__)

# A callback that takes a warning's kind, by which warnings are grouped, and its message.
Warn = Callable[[str, str], None]

_MAX_FAULTS, _MAX_ROWS_LISTED = 10, 4  # limits for one message


@dataclass(frozen=True, eq=False)
class Fault:
    """One problem that some rows of a table share.

    Attributes:
        rows: The row numbers in the file.
        reason: Returns the explanation for `rows[n]`, given `n`. It is lazy, as there may be millions of
            rows.
        column: The column with the problem, or None if it concerns the whole row.
        lost_digits: Whether the cells are times or ids that have been rounded.
    """

    rows: Ints
    reason: Callable[[int], str]
    column: str | None = None
    lost_digits: bool = False

    def only(self, chosen: Bools) -> "Fault":
        """Return the fault of those of its rows that the mask `chosen` selects."""
        kept = np.flatnonzero(chosen)
        return replace(self, rows=self.rows[kept], reason=lambda n: self.reason(kept[n]))


def describe(source: object, faults: list[Fault]) -> str:
    """Return a message with a line for each fault, which names `source` and the first rows affected."""
    lines = []
    for fault in sorted(faults, key=lambda fault: fault.rows[0])[:_MAX_FAULTS]:
        line = f"{source}, row {fault.rows[0]}: {fault.reason(0)}."
        if len(others := fault.rows[1:]):
            listed = ", ".join(map(str, others[:_MAX_ROWS_LISTED]))
            more = f" and {len(others) - _MAX_ROWS_LISTED:,} more" if len(others) > _MAX_ROWS_LISTED else ""
            line += f" Likewise row{'s' * (len(others) > 1)} {listed}{more}."
        lines.append(line)
    if len(faults) > _MAX_FAULTS:
        lines.append(f"{source}: {len(faults) - _MAX_FAULTS} more kinds of fault are not shown.")
    return "\n".join(lines)


def warn_now(kind: str, message: str) -> None:
    """Log a warning immediately. This is the default `Warn` callback."""
    logger.warning(message)


@contextmanager
def summarised_warnings() -> Iterator[Warn]:
    """Yield a `Warn` callback. When the block ends, log the first warning of each kind with a count."""
    first: dict[str, str] = {}
    counts: Counter[str] = Counter()

    def warn(kind: str, message: str) -> None:
        first.setdefault(kind, message)
        counts[kind] += 1

    try:
        yield warn
    finally:
        for kind, message in first.items():
            others = counts[kind] - 1
            logger.warning(f"{message} ({others:,} more like this.)" if others else message)


def by_row(faults: list[Fault]) -> Iterator[tuple[int, str]]:
    """Yield the number of each faulty row, in order, with all of its reasons as one text."""
    reasons: dict[int, list[str]] = {}
    for fault in faults:
        for index, row in enumerate(fault.rows.tolist()):
            reasons.setdefault(row, []).append(f"{fault.reason(index)}.")
    return ((row, " ".join(reasons[row])) for row in sorted(reasons))
