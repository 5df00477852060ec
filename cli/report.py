"""The commands report and explain."""

import textwrap
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.cells import cell_len
from typer import Argument, Option

from ..models.errors import InputError
from .console import print_facts, results
from .options import RunFolder, date_option

if TYPE_CHECKING:
    from ..reporting.explain.paragraph import Paragraph

app = typer.Typer()

_TEXT_WIDTH = 78  # With its indent, a line fits a terminal of 80 columns.


@app.command()
def report(folder: RunFolder) -> None:
    """Write report.html, which works offline, and attach it in MLflow."""
    from ..reporting.report import attach_report, write_report

    path = write_report(folder)
    print_facts([("Report", path)])
    attach_report(path)


@app.command()
def explain(
    folder: Annotated[Path, Argument(metavar="DIR", help="A workspace, a replay or a plan.")],
    arc: Annotated[
        tuple[str, str, str] | None,
        Option(
            metavar="ORIGIN DESTINATION SLOT",
            help="Explain this arc's price. Give zones by id or name, and the slot by number or time.",
        ),
    ] = None,
    driver: Annotated[
        int | None, Option(help="Show this driver's legs and pay, and whether another route nets more.")
    ] = None,
    date: Annotated[datetime | None, date_option(help="A workspace's day. Default: the last.")] = None,
    day: Annotated[int | None, Option(help="A day that a replay kept. Default: the last.")] = None,
    policy: Annotated[str | None, Option(help="A replay's run, by its name in days.csv.")] = None,
    city: Annotated[Path | None, Option(help="The city of a plan that fairfare plan made.")] = None,
) -> None:
    """Explain one arc's price, or one driver's pay."""
    if (arc is None) == (driver is None):
        raise InputError("Name one thing to explain: --arc ORIGIN DESTINATION SLOT, or --driver NUMBER.")
    if date and day is not None:
        raise InputError("--date is for a workspace and --day for a replay. Leave one out.")
    from ..reporting.explain import explain_arc, explain_driver
    from ..reporting.explain.choose import choose_arc, choose_plan

    planned = choose_plan(folder, city=city, day=date.date() if date else day, policy=policy)
    if arc is not None:
        paragraphs = explain_arc(planned, choose_arc(planned.city, *arc))
    elif driver is not None:
        paragraphs = explain_driver(planned, driver)
    for place, paragraph in enumerate(paragraphs):
        if place:
            results.print()
        results.print(paragraph.heading, style="bold")
        for line in _lines(paragraph):
            results.print(f"  {line}".rstrip())


def _lines(paragraph: "Paragraph") -> list[str]:
    """Lay out a paragraph as plain text: its table in aligned columns, and then its wrapped text."""
    rows, left = (paragraph.facts, 2) if paragraph.facts else (paragraph.rows, paragraph.text_columns)
    # A zone's name must not be able to move the cursor or break a row.
    cells = [["".join(char if char.isprintable() else " " for char in cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(row[at] + pad if at < left else pad + row[at] for at, pad in enumerate(pads)))
    return lines + textwrap.wrap(paragraph.text, _TEXT_WIDTH)
