"""The command payroll."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from . import options
from .console import print_facts

app = typer.Typer()


@app.command()
def payroll(
    workspace: options.WorkspaceFolder,
    trips: Annotated[
        list[Path],
        Argument(
            metavar="TRIPS...",
            help="The day's completed trips, as for fit, with driver and optionally empty_km.",
        ),
    ],
    date: Annotated[datetime, options.date_option(help="The day to settle.")],
    out: Annotated[Path, Option(metavar="FILE", help="The file to write: .csv, .csv.gz, .parquet or .xlsx.")],
    shifts: Annotated[
        Path | None,
        Option(metavar="FILE", help="The shifts that were worked. Default: the day's fleet file."),
    ] = None,
    tolerance_minutes: Annotated[
        float | None,
        Option(
            help="How far a pickup may lie outside its shift, or before the previous drop-off.  [default: 0]"
        ),
    ] = None,
    preview: Annotated[
        bool, Option("--preview", help="Only write --out, and do not count the day as settled.")
    ] = False,
    column: options.Columns = None,
    records_timezone: options.RecordsTimezone = None,
    day_first: options.DayFirst = None,
    force: options.Force = False,
) -> None:
    """Work out what each driver is owed for a day, from the trips that they drove."""
    from ..api.payrolls import run_payroll
    from ..reporting.payroll import payroll_facts

    reading = {
        "columns": options.column_roles(column) or None,
        "day_first": day_first,
        "records_timezone": records_timezone,
        "tolerance_minutes": tolerance_minutes,
    }
    settled = run_payroll(
        workspace, trips, date.date(), shifts, reading, preview=preview, out=out, force=force
    )
    print_facts([*payroll_facts(settled), ("Payroll", out)])
