"""Progress on standard error: a bar in a terminal, and an occasional line otherwise."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from .console import messages

_LINE_SECONDS = 5  # Lines this far apart show that the run is alive, without flooding a log.


@contextmanager
def show_progress(opening: str, unit: str = "days") -> Iterator[Callable[[str, int, int], None]]:
    """Show progress for the duration of the block.

    Args:
        opening: The text to show until progress is first reported.
        unit: What is being counted, in the plural.

    Yields:
        A function to call with a label, the number done and the total.
    """
    due = 0.0

    def print_line(label: str, done: int, total: int) -> None:
        nonlocal due
        if done == total or time.monotonic() >= due:
            messages.print(f"{label}: {done} of {total} {unit}")
            due = time.monotonic() + _LINE_SECONDS

    if not messages.is_terminal:
        messages.print(f"{opening}...")
        yield print_line
        return
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns, console=messages, transient=True, redirect_stdout=False, redirect_stderr=False
    ) as bar:
        task = bar.add_task(opening, total=None)

        def show(label: str, done: int, total: int) -> None:
            # A full bar stops the spinner. Adding 0.5 to the total keeps it turning while the run finishes.
            text = f"{label}: {done} of {total} {unit}"
            bar.update(task, description=text, completed=done, total=total + 0.5, refresh=True)

        yield show
