"""The command sweep."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ..models.errors import InputError
from ..models.names import DEFAULT_POLICY, FIRST_COME, LIVE_POLICIES
from . import options
from .console import print_facts, print_table, results
from .progress import show_progress
from .settings import Prior, Seed, given_settings, given_trips, price_flags, with_flags
from .startup import load_solvers

app = typer.Typer()


@app.command()
@with_flags(price_flags)
def sweep(
    context: typer.Context,
    city: Annotated[Path, Argument(metavar="CITY", help="A city's folder, with fares in its demand.csv.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the report and the days' figures.")],
    more_trips: options.MoreTrips = None,
    trips: options.Trips = None,
    elasticity: Annotated[
        list[float] | None,
        Option(metavar="E", help="A true elasticity to try; repeat it.  [default: seven, from 0.3 to 3]"),
    ] = None,
    days: Annotated[int | None, Option(help="How many days to play.  [default: all]")] = None,
    policy: Annotated[str, Option(help=f"One of {', '.join(LIVE_POLICIES)}.")] = DEFAULT_POLICY,
    dispatch: Annotated[
        str | None, Option(metavar="NAME", help=f"{options.DISPATCH_HELP}.  [default: {FIRST_COME}]")
    ] = None,
    seed: Seed = 0,
    prior: Prior = None,
    settings: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="A replay's settings: its seed, dispatch, [prices] and [learning] apply."
        ),
    ] = None,
    weekdays: options.Weekdays = False,
    column: options.Columns = None,
    records_timezone: options.RecordsTimezone = None,
    day_first: options.DayFirst = None,
    max_bad_share: options.MaxBadShare = 0.5,
    force: options.Force = False,
) -> None:
    """Replay recorded days among riders of other elasticities, to see where the gain vanishes."""
    load_solvers()
    from ..api import sweeps
    from ..reporting.backtest import by_elasticity, sweep_findings, sweep_rows
    from ..reporting.report import REPORT
    from ..storage.replays import ReplaySettings
    from ..storage.workspace.settings import merged, parse_settings, read_settings

    if (files := given_trips(context)) is None:
        raise InputError("A sweep plays recorded days. Name their files with --trips.")
    keys = {"name": "sweep", "dispatch": FIRST_COME} | (read_settings(settings) if settings else {})
    if dispatch == FIRST_COME:  # The flag overrides a file's routes, which surge pricing would refuse.
        keys["dispatch"] = dispatch
    stated = parse_settings(ReplaySettings, merged(keys, given_settings(context)), "The sweep's settings")
    if stated.rollout or stated.experiment:
        raise InputError(
            f"{settings}: a sweep prices the whole city all day. Remove [rollout] and [experiment]."
        )
    reading = asdict(files)
    with show_progress("Reading the trips") as progress:
        table = sweeps.sweep(
            city,
            trips=reading.pop("paths"),
            reading=reading,
            out=out,
            elasticities=elasticity or sweeps.ELASTICITIES,
            days=days,
            policy=policy,
            dispatch=dispatch or stated.dispatch,
            seed=stated.seed,
            limits=stated.prices,
            learning=stated.learning.model_dump(),
            prior=prior,
            force=force,
            progress=progress,
        )
    played = by_elasticity(table.to_dict("records"))
    print_table(sweep_rows(played))
    results.print("".join(f"{finding}.\n" for finding in sweep_findings(played)))
    print_facts([("Open the report", out / REPORT), ("Each day's figures", out / sweeps.DAYS)])
