"""The commands demo and replay."""

import shlex
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ..models.names import DEFAULT_POLICY, FIRST_COME, POLICIES, ROUTES, SCENARIO_NAMES
from . import options
from .console import print_facts, print_table, results
from .progress import day_progress
from .settings import (
    Prior,
    Seed,
    given_settings,
    given_trips,
    pay_flags,
    price_flags,
    shared_flags,
    with_flags,
)
from .startup import load_solvers

app = typer.Typer()

_Out = Annotated[Path, Option("--out", metavar="DIR", help="The replay's folder. An unfinished one resumes.")]
_Days = Annotated[int, Option(help="How many days to simulate.")]
_DEMO_CITY = {"zones": 16, "slots": 8, "drivers": 500, "requests": 4000}


@app.command()
def demo(out: _Out = Path("fairfare-demo"), days: _Days = 50) -> None:
    """Watch the job learn a small generated city. First-come dispatch leads, and the paper's follows."""
    with day_progress("Starting Prefect and MLflow") as progress, TemporaryDirectory() as scratch:
        load_solvers()
        from ..models.simulation.cities import generate_city
        from ..storage.cities import write_city

        city = Path(scratch) / "demo"
        city.mkdir()
        write_city(city, *generate_city(**_DEMO_CITY))
        _run(progress, city=str(city), out=str(out.resolve()), days=days, dispatch=[FIRST_COME, ROUTES])
    compare = f"{_quoted(out / 'city')} --out {_quoted(out)} --days {days} --policy thompson"
    _print_results(
        out,
        ("Add the paper's policy", f"fairfare replay {compare}"),
        ("Fit your own city", "fairfare fit TRIPS.csv --out my-city"),
    )


@app.command()
@with_flags(price_flags, pay_flags)
def replay(
    context: typer.Context,
    city: Annotated[Path, Argument(metavar="CITY", help="A city's folder, with a demand.csv.")],
    out: _Out,
    more_trips: options.MoreTrips = None,
    trips: options.Trips = None,
    days: Annotated[
        int | None, Option(help="How many days to play.  [default: 50, or all that are recorded]")
    ] = None,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help=f"One of {', '.join(POLICIES)}; repeat it to compare.  [default: {DEFAULT_POLICY}]",
        ),
    ] = None,
    pay: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="fair or own-fares; repeat it to compare.  [default: fair]"),
    ] = None,
    dispatch: Annotated[
        list[str] | None,
        Option(metavar="NAME", help=f"{options.DISPATCH_HELP}; repeat it to compare.  [default: {ROUTES}]"),
    ] = None,
    scenario: Annotated[
        str | None,
        Option(metavar="NAME", help=f"How riders behave: {', '.join(SCENARIO_NAMES)}.  [default: steady]"),
    ] = None,
    keep_day: Annotated[
        list[int] | None,
        Option(metavar="N", help="Keep this day's full plan beside the last day's; may be repeated."),
    ] = None,
    seed: Seed = 0,
    prior: Prior = None,
    settings: Annotated[
        Path | None,
        Option(metavar="FILE", help="Keys of replay.toml, such as [learning]; flags override them."),
    ] = None,
    weekdays: options.Weekdays = False,
    column: options.Columns = None,
    records_timezone: options.RecordsTimezone = None,
    day_first: options.DayFirst = None,
    max_bad_share: options.MaxBadShare = 0.5,
) -> None:
    """Run the daily job against simulated riders, or with --trips on recorded days against today's fares."""
    with day_progress("Starting Prefect and MLflow") as progress:
        load_solvers()
        from ..models.simulation.scenario import named_scenario
        from ..storage.workspace.settings import merged, read_settings

        riders = dict(named_scenario(scenario)) if scenario else None
        flags = given_settings(context) | {"scenario": riders}
        _run(
            progress,
            city=str(city.resolve()),
            out=str(out.resolve()),
            days=days,
            policies=policy,
            pay=pay,
            dispatch=dispatch,
            settings=merged(read_settings(settings) if settings else {}, flags),
            keep_days=keep_day,
            prior=str(prior.resolve()) if prior else None,
            trips=given_trips(context),
        )
    if not trips:
        _print_results(out)
        return
    files = " ".join(map(_quoted, [*trips, *(more_trips or [])]))
    sweep = f"fairfare sweep {_quoted(city)} --trips {files} --out sweep {shared_flags(context, 'sweep')}"
    steps = [("Try other elasticities", sweep.strip())]
    if FIRST_COME not in (dispatch or []):
        steps.insert(0, ("Dispatch as today's fares do", f"add --dispatch {FIRST_COME}"))
    _print_results(out, *steps)


def _run(progress: Callable[[str, int, int], None], **arguments: Any) -> None:
    from ..deployments.in_process import run_replay
    from ..flows.progress import watched_by

    with watched_by(progress):
        run_replay(**arguments)


def _print_results(out: Path, *next_steps: tuple[str, str]) -> None:
    from ..reporting.backtest import fleet_caveat
    from ..reporting.report import REPORT
    from ..reporting.summaries import replay_table
    from ..storage.replays import DAYS, open_replay, scored_days

    played = open_replay(out)
    print_table(replay_table(played))
    if played.is_recorded and (caveat := fleet_caveat(max(scored_days(played).values(), key=len))):
        results.print(f"{caveat}\n")
    print_facts(
        [
            ("Open the report", out / REPORT),
            ("Each day's figures", out / DAYS),
            ("Browse the curves", f"fairfare ui {_quoted(out)}"),
            *next_steps,
        ]
    )


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))
