"""Where the command line writes: results to standard output, everything else to standard error."""

import io
import logging
import sys
from collections.abc import Iterable, Sequence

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
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for label, *figures in rows:
        results.print("  ".join([label.ljust(first), *map(str.rjust, figures, widths)]))
    results.print()


class _WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        messages.print(f"Warning: {record.getMessage()}", style="yellow")


def show_warnings() -> None:
    """Print the package's logged warnings on standard error, and keep other handlers from repeating them."""
    logger = logging.getLogger("fairfare")
    logger.handlers = [_WarningHandler(logging.WARNING)]
    logger.propagate = False
