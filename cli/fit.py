"""The commands fit and orders."""

import shlex
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..models.errors import InputError
from . import options
from .console import print_facts, print_table, results
from .startup import load_solvers

if TYPE_CHECKING:
    from ..models.fitting.city import Fitted

app = typer.Typer()

_Trips = Annotated[
    list[Path], typer.Argument(help="Trip records: CSV, Parquet or Excel, or folders of them.")
]


@app.command()
def fit(
    trips: _Trips,
    out: options.CityOut,
    elasticity: Annotated[
        float | None,
        typer.Option(help="The % of riders lost when fares rise by 1%. Published estimates: 0.4 to 0.6."),
    ] = None,
    acceptance: Annotated[
        float | None, typer.Option(help="The share of riders who accept today's fare, such as 0.6.")
    ] = None,
    grid_km: Annotated[
        float | None,
        typer.Option(help="The side of square zones, in km. Default: the records' zone ids, or else 2."),
    ] = None,
    h3: Annotated[
        int | None,
        typer.Option(
            metavar="RESOLUTION", help="Use H3 cells as zones: 7 gives about 5 square km, 8 gives 0.7."
        ),
    ] = None,
    start: Annotated[str, typer.Option(help="When the first slot begins, in local time.")] = "08:00",
    end: Annotated[str, typer.Option(help="When the last slot ends; may be past midnight.")] = "13:00",
    slot_minutes: Annotated[int, typer.Option(help="The length of a slot, in minutes.")] = 15,
    drivers: Annotated[int | None, typer.Option(help="The fleet's size. Default: inferred.")] = None,
    shifts: Annotated[
        bool,
        typer.Option(
            "--shifts", help="Infer shifts from driver ids. Without ids they last --shift-hours, or 8."
        ),
    ] = False,
    shift_hours: options.ShiftHours = None,
    cost_per_km: Annotated[
        float | None, typer.Option(help="The cost of driving one km. Default: 15% of the fare per km.")
    ] = None,
    weekdays: options.Weekdays = False,
    busiest: Annotated[int | None, typer.Option(help="Keep only this many zones, the busiest.")] = None,
    merge_zones: Annotated[
        int | None,
        typer.Option(help="Merge the records' zones into this many, by position or else by trips."),
    ] = None,
    zones: Annotated[
        Path | None,
        typer.Option(
            help="GeoJSON polygons; a table of zone, name, lon, lat for zone ids; "
            "or an earlier city's folder, to keep its zone ids."
        ),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="The city's IANA time zone; known for New York and Chicago.")
    ] = None,
    column: options.Columns = None,
    records_timezone: options.RecordsTimezone = None,
    day_first: options.DayFirst = None,
    max_bad_share: options.MaxBadShare = 0.5,
    force: options.Force = False,
) -> None:
    """Build a city from trip records."""
    arguments = {**locals(), "columns": options.column_roles(column)}
    from ..api.fitting import FitSettings, fit_city_folder
    from ..models.fitting.grid import are_cells

    fitted = fit_city_folder(trips, FitSettings.from_arguments(arguments), out, force=force)
    city, days = fitted.city, fitted.days
    period = f"{days[0]} to {days[-1]}" if len(days) > 1 else str(days[0])
    print_facts(
        [
            *_labelled(fitted.reading),
            ("Trips used", f"{fitted.trips:,}"),
            *_left_out(fitted.left_out),
            ("Observed days", f"{len(days):,} ({period})"),
            ("Zones", f"{len(city.zones):,}"),
            ("Slots", f"{city.slots} of {city.slot_minutes} minutes from {city.day_start}, {city.timezone}"),
            ("Mean trip", _mean_trip(fitted)),
            ("Requests a day", f"{fitted.trips / len(days) / (acceptance or 1):,.1f}"),
            ("Drivers", f"{city.drivers.sum():,} ({fitted.fleet_basis})"),
            ("Cost per km", f"{fitted.cost_per_km:g}"),
            ("City", out),
        ]
    )
    if are_cells(city.zones) or city.members:  # These ids depend on the trips.
        results.print(
            f"\nTo keep these zone ids when you fit newer trips, add --zones {shlex.quote(str(out))}."
        )
    _print_next_steps(out, calibrated=elasticity is not None)
    _print_todays_fares(fitted)


def _mean_trip(fitted: "Fitted") -> str:
    rounding = fitted.rounding
    advice = f"; --slot-minutes {rounding.better_slot} would be more accurate" if rounding.better_slot else ""
    return (
        f"{rounding.recorded_minutes:.1f} minutes, and {rounding.rounded_minutes:.1f} in whole slots{advice}"
    )


def _print_next_steps(out: Path, *, calibrated: bool) -> None:
    if calibrated:
        advice = (
            "Such an elasticity is short-run and ignores competitors, so the best price may be 50% or more\n"
            "above today's fare. Set price limits, and try them on days after those that were fitted:\n"
            f"  fairfare replay {shlex.quote(str(out))} --trips LATER_TRIPS --out backtest "
            f"--prior {shlex.quote(str(out / 'demand.csv'))} "
            "--pricing surge --cap-multiple 2 --max-mean-multiple 1.1"
        )
    else:
        advice = (
            "Each rider's value is taken to be the fare paid, so plans will advise prices below today's.\n"
            "To reproduce the recorded trips at today's fares, add, say, --elasticity 0.5 --acceptance 0.6."
        )
    results.print(f"\n{advice}")


def _print_todays_fares(fitted: "Fitted") -> None:
    """Compare the fitted city with the records. This needs a solve, so it runs after the city is saved."""
    load_solvers()
    from ..models.evaluation.todays_fares import at_todays_fares
    from ..models.simulation.recorded import todays_fares

    trips, income = fitted.trips / len(fitted.days), fitted.income / len(fitted.days)
    rows = [("A day at today's fares", "Trips", "Income"), ("Recorded", f"{trips:,.1f}", f"{income:,.0f}")]
    labels = "Fitted riders who accept", "Served by the fleet, first-come"
    for label, riders in zip(labels, at_todays_fares(fitted.city, fitted.demand), strict=True):
        count, paid = riders.sum(), riders @ todays_fares(fitted.city)
        rows.append((label, f"{count:,.1f} ({count / trips:.0%})", f"{paid:,.0f} ({paid / income:.0%})"))
    results.print()
    print_table(rows)


@app.command()
def orders(
    trips: _Trips,
    city: Annotated[Path, typer.Option(help="The city whose zones and slots the orders use.")],
    out: Annotated[Path, typer.Option(help="The new orders file: .csv or .parquet.")],
    day: Annotated[
        str | None,
        typer.Option("--date", metavar="YYYY-MM-DD", help="The day to use, if the records cover several."),
    ] = None,
    column: options.Columns = None,
    records_timezone: options.RecordsTimezone = None,
    day_first: options.DayFirst = None,
    max_bad_share: options.MaxBadShare = 0.5,
    force: options.Force = False,
) -> None:
    """Turn one day of trip records into orders. Each rider's value is the fare paid."""
    from ..api.orders import write_trips_as_orders

    try:
        chosen = date.fromisoformat(day) if day else None
    except ValueError:
        raise InputError(f"--date is {day!r}. Write it like 2026-03-01.") from None
    found = write_trips_as_orders(
        trips,
        city,
        chosen,
        out,
        force=force,
        columns=options.column_roles(column),
        records_timezone=records_timezone,
        day_first=day_first,
        max_bad_share=max_bad_share,
    )
    print_facts(
        [
            *_labelled(found.reading),
            ("Orders", f"{len(found.orders.arc):,}"),
            *_left_out(found.left_out),
            ("Date", found.day),
            ("File", out),
        ]
    )


def _labelled(facts: Mapping[str, list[str]]) -> list[tuple[str, str]]:
    """Turn each label's lines into rows for `print_facts`, with the label on the first row only."""
    return [
        ("" if place else label, line) for label, lines in facts.items() for place, line in enumerate(lines)
    ]


def _left_out(counts: Mapping[str, int]) -> list[tuple[str, str]]:
    """Return rows for `print_facts`: the number of rows left out, and then the count for each reason."""
    total = f"{sum(counts.values()):,}"
    reasons = [("", f"{count:>{len(total)},}  {reason}") for reason, count in counts.items()]
    return [("Rows left out", total), *reasons]
