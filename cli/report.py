"""The command report."""

from pathlib import Path
from typing import Annotated

import typer

from .console import print_facts

app = typer.Typer()


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A workspace, a replay or a study.")],
) -> None:
    """Write report.html, one page that works offline, and attach it to the MLflow runs."""
    from ..reporting.report import write_report
    from ..reporting.report.attach import attach_report

    path = write_report(folder)
    print_facts([("Report", path)])
    attach_report(path)
