"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..models.errors import InputError
from ..models.names import DISPATCHES

Force = Annotated[bool, typer.Option("--force", help="Replace what an earlier run left in --out.")]
DISPATCH_HELP = f"How cars meet riders: {' or '.join(DISPATCHES)}. The first is the paper's method"
Dispatch = Annotated[str, typer.Option(metavar="NAME", help=f"{DISPATCH_HELP}; the second earns more.")]
OptionalDispatch = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help=f"{DISPATCH_HELP}; the second earns more.  [default: routes; first-come for surge]",
    ),
]
Tables = Annotated[
    str,
    typer.Option(metavar="FORMAT", help="The format of a plan's tables: csv, or parquet for a large city."),
]
WorkspaceFolder = Annotated[Path, typer.Argument(metavar="WORKSPACE", help="The workspace's folder.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A workspace, a replay or a study.")]
CityOut = Annotated[Path, typer.Option(help="The folder to write the city to. It must be new or empty.")]
ShiftHours = Annotated[
    float | None,
    typer.Option(help="Cover the day's demand with shifts of this many hours. Default: shifts do not end."),
]

Trips = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE...", help="Trip records. Each recorded day is replayed on its own date."),
]
# An option takes one value, so the files that follow the first after --trips arrive as arguments.
MoreTrips = Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")]

# How to read trip records.
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help="For records in an unrecognised layout, the column that has a role, by name or by number "
        "from 1. Roles: pickup_time (with pickup_date, if that is a separate column); "
        "fare; origin and destination, or pickup_lon, pickup_lat, dropoff_lon and dropoff_lat; "
        "dropoff_time (dropoff_date), seconds, minutes, hours or milliseconds; km, miles or metres; "
        "optionally driver, trip_id, status, currency and city.",
    ),
]
DayFirst = Annotated[
    bool | None,
    typer.Option("--day-first/--month-first", help="How to read 01/02/2026 if the records do not show it."),
]
RecordsTimezone = Annotated[
    str | None,
    typer.Option(
        metavar="ZONE",
        help="The time zone of the records: UTC, an IANA name, or local for the city's. "
        "It overrides a UTC label in the records. Default: the zone that they state, or else local.",
    ),
]
MaxBadShare = Annotated[
    float, typer.Option(help="Refuse the records if one kind of error affects a larger share of the rows.")
]
Weekdays = Annotated[bool, typer.Option("--weekdays", help="Keep only Monday to Friday.")]


def column_roles(options: list[str] | None) -> dict[str, str]:
    """Parse the values of `--column ROLE=NAME` into a dictionary from role to column."""
    roles = {}
    for option in options or []:
        role, _, name = (part.strip() for part in option.partition("="))
        if not name or role in roles:
            raise InputError(
                f"--column {option} cannot be used. Give each role once, like --column fare=price."
            )
        roles[role] = name
    return roles


def date_option(*names: str, help: str) -> Any:
    """Define an option that takes a date as YYYY-MM-DD. Typer gives its value as a `datetime`."""
    return typer.Option(*names, formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=help)
