"""The command quote."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .console import print_facts
from .options import Force, date_option

app = typer.Typer()


@app.command()
def quote(
    city: Annotated[Path, Argument(metavar="CITY", help="The plan's city, or its workspace.")],
    plan: Annotated[Path, Argument(metavar="PLAN", help="The plan's folder.")],
    quotes: Annotated[
        Path,
        Argument(
            metavar="QUOTES",
            help="A table of requests: fare; origin, or pickup_lon and pickup_lat; and slot or requested_at.",
        ),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The file to write: .csv, .csv.gz or .parquet.")],
    date: Annotated[
        datetime | None,
        date_option(help="The date on which the plan applies. Default: its own, or else every date."),
    ] = None,
    decimals: Annotated[int, Option(help="Round prices to this many decimals.")] = 2,
    force: Force = False,
) -> None:
    """Copy a table of requests, and add each one's multiple and price."""
    from ..api.quotes import price_requests, write_quoted
    from ..storage.quotes.copy import check_copy

    check_copy(out, force=force)
    quoted = price_requests(city, plan, quotes, date.date() if date else None, decimals)
    write_quoted(out, quoted)
    facts = [("Requests", f"{len(quoted.price):,}"), ("Plan's hours", quoted.hours)]
    for why, rows in quoted.outside.items():
        facts.append((why.capitalize(), f"{rows.sum():,}" + (", at multiple 1" if rows.any() else "")))
    if fares := quoted.requests.fare.sum():
        facts.append(("Prices over fares", f"{quoted.price.sum() / fares:.3f}"))
    print_facts([*facts, ("Priced table", out)])
