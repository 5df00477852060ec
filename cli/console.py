"""Where the command line writes: results to standard output, everything else to standard error."""

import io
import logging
import sys
from collections.abc import Iterable, Sequence

from rich.cells import cell_len
from rich.console import Console

# Markup is off so that brackets in a zone's name or a path are printed as they are.
results = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    """Print labelled results, one to a line, with the values aligned."""
    rows = list(facts)
    if isinstance(sys.stdout, io.TextIOWrapper):  # The terminal's encoding may lack some characters.
        sys.stdout.reconfigure(errors="backslashreplace")
    width = max(len(label) for label, _ in rows)
    for label, value in rows:
        results.print(f"{label:<{width}}  {value}")


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print labels on the left and figures aligned on the right, and then a blank line."""
    results.print("\n".join(aligned(rows, 1)), end="\n\n")


def aligned(rows: Sequence[Sequence[str]], left: int) -> list[str]:
    """Return a table's lines. Its first `left` columns are aligned on the left, and the rest on the right."""
    # A zone's name must not be able to move the cursor or break a row.
    cells = [["".join(char if char.isprintable() else " " for char in cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(row[at] + pad if at < left else pad + row[at] for at, pad in enumerate(pads)))
    return lines


class _WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        messages.print(f"Warning: {record.getMessage()}", style="yellow")


def show_warnings() -> None:
    """Print the package's logged warnings on standard error, and keep other handlers from repeating them."""
    logger = logging.getLogger("fairfare")
    logger.handlers = [_WarningHandler(logging.WARNING)]
    logger.propagate = False
