"""The command synth."""

from typing import Annotated

import typer

from .console import print_facts
from .options import CityOut, Force, ShiftHours

app = typer.Typer()


@app.command()
def synth(
    out: CityOut,
    zones: Annotated[int, typer.Option(min=1, help="The number of zones. All pairs are connected.")] = 25,
    slots: Annotated[int, typer.Option(min=1, help="How many slots the day has.")] = 12,
    drivers: Annotated[int, typer.Option(min=0, help="How many drivers start during the day.")] = 1000,
    requests: Annotated[int, typer.Option(min=0, help="How many riders ask for a price on a day.")] = 6000,
    seed: Annotated[int, typer.Option(min=0, help="Each seed gives a different city.")] = 0,
    shift_hours: ShiftHours = None,
    force: Force = False,
) -> None:
    """Generate a city, with its true demand and a rough prior."""
    from ..api.cities import generate_city_folder

    size = {"zones": zones, "slots": slots, "drivers": drivers, "requests": requests}
    city, demand = generate_city_folder(out, force=force, seed=seed, shift_hours=shift_hours, **size)
    shifts = f", in shifts of {shift_hours:g} hours" if city.leaving.any() else ""
    print_facts(
        [
            ("Zones", f"{zones:,}"),
            ("Slots", f"{slots:,} of {city.slot_minutes} minutes, from {city.day_start}"),
            ("Arcs", f"{city.arc_count:,}, of which {(demand.rate > 0).sum():,} have riders"),
            ("Drivers", f"{drivers:,}{shifts}"),
            ("Requests", f"{demand.rate.sum():,.0f} a day"),
            ("City", out),
        ]
    )
