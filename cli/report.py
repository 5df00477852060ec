"""The commands that show results: report, explain and ui."""

import textwrap
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ..models.errors import InputError
from .console import aligned, messages, print_facts, results
from .options import RunFolder, date_option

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
        str | None,
        Option(
            metavar="ID",
            help="On a settled day, show this driver's statement. Otherwise show their legs and pay in the "
            "plan, where a driver may also be given by number.",
        ),
    ] = None,
    date: Annotated[datetime | None, date_option(help="A workspace's day. Default: the last.")] = None,
    day: Annotated[int | None, Option(help="A day that a replay kept. Default: the last.")] = None,
    policy: Annotated[str | None, Option(help="A replay's run, by its name in days.csv.")] = None,
    city: Annotated[Path | None, Option(help="The city of a plan that fairfare plan made.")] = None,
) -> None:
    """Explain one arc's price, or one driver's pay."""
    if (arc is None) == (driver is None):
        raise InputError("Name one thing to explain: --arc ORIGIN DESTINATION SLOT, or --driver ID.")
    if date and day is not None:
        raise InputError("--date is for a workspace and --day for a replay. Leave one out.")
    from ..reporting.explain import explain_arc, explain_driver
    from ..reporting.explain.choose import choose_arc, choose_plan
    from ..reporting.explain.driver import choose_driver
    from ..reporting.explain.statement import find_statement

    paragraphs = None
    if driver is not None and (city, day, policy) == (None, None, None):
        paragraphs = find_statement(folder, driver, date.date() if date else None)
    if paragraphs is None:
        planned = choose_plan(folder, city=city, day=date.date() if date else day, policy=policy)
        if arc is not None:
            paragraphs = explain_arc(planned, choose_arc(planned.city, *arc))
        else:
            paragraphs = explain_driver(planned, choose_driver(planned, driver or ""))
    for place, paragraph in enumerate(paragraphs):
        if place:
            results.print()
        results.print(paragraph.heading, style="bold")
        rows, left = (paragraph.facts, 2) if paragraph.facts else (paragraph.rows, paragraph.text_columns)
        for line in aligned(rows, left) + textwrap.wrap(paragraph.text, _TEXT_WIDTH):
            results.print(f"  {line}".rstrip())


@app.command()
def ui(
    folder: RunFolder,
    port: Annotated[
        int | None, Option(min=0, max=65535, help="The port on 127.0.0.1. Default: 5000, or any free one.")
    ] = None,
) -> None:
    """Browse a folder's runs and learning curves in MLflow."""
    messages.print("Opening MLflow; Ctrl-C stops it.")
    from ..deployments.tracking_ui import show_tracking

    def announce(links: list[tuple[str, str]]) -> None:
        print_facts(links)
        results.file.flush()

    show_tracking(folder, port, announce)
