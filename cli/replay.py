"""The commands demo and replay."""

import shlex
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer
from typer import Argument, Option

from ..models.names import ARC, DEFAULT_POLICY, FIRST_COME, POLICIES, ROUTES, SCENARIO_NAMES, SURGE
from . import options
from .console import print_facts, print_table, results
from .progress import show_progress
from .settings import (
    Prior,
    Seed,
    experiment_flags,
    given_settings,
    given_trips,
    pay_flags,
    price_flags,
    rollout_flags,
    shared_flags,
    with_flags,
)
from .startup import load_solvers

app = typer.Typer()

_Out = Annotated[Path, Option("--out", metavar="DIR", help="The replay's folder. An unfinished one resumes.")]
_Days = Annotated[int, Option(help="How many days to simulate.")]
_DEMO_CITY = {"zones": 16, "slots": 8, "drivers": 500, "requests": 4000}
_DEMO_CAP = 2  # The cap on the surge multiple that the manual advises for live use.


@app.command()
def demo(
    out: _Out = Path("fairfare-demo"),
    days: _Days = 50,
    pricing: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help=f"{SURGE}, or {ARC} to compare first-come dispatch with the paper's.  "
            f"[default: {SURGE}, or that of the demo already in --out]",
        ),
    ] = None,
) -> None:
    """Watch the job learn surge prices for a small generated city."""
    with show_progress("Starting Prefect and MLflow") as progress, TemporaryDirectory() as scratch:
        load_solvers()
        from ..api import replays
        from ..models.simulation.cities import generate_city
        from ..models.simulation.tariffs import in_cents, usual_fares
        from ..storage.cities import write_city
        from ..storage.replays import is_replay, open_replay

        out = out.expanduser()
        if pricing is None:
            pricing = ARC if is_replay(out) and not open_replay(out).settings.prices.is_surge else SURGE
        city, demand = generate_city(**_DEMO_CITY)
        if pricing == ARC:
            prices, dispatch, flags = {}, [FIRST_COME, ROUTES], ""
        else:
            city = replace(city, fare=in_cents(usual_fares(city, demand)))
            prices, dispatch = {"pricing": pricing, "cap_multiple": _DEMO_CAP}, [FIRST_COME]
            flags = f" --pricing {SURGE} --cap-multiple {_DEMO_CAP}"
        (folder := Path(scratch) / "demo").mkdir()
        write_city(folder, city, demand)
        replays.replay(
            folder, out=out, days=days, dispatch=dispatch, settings={"prices": prices}, progress=progress
        )
    compare = f"{_quoted(out / 'city')} --out {_quoted(out)} --days {days}{flags} --policy thompson"
    _print_results(
        out,
        ("Add the paper's policy", f"fairfare replay {compare}"),
        ("Fit your own city", "fairfare fit TRIPS.csv --out my-city --elasticity 0.5 --acceptance 0.6"),
    )


@app.command()
@with_flags(price_flags, pay_flags, rollout_flags, experiment_flags)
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
        Option(
            metavar="NAME",
            help=f"{options.DISPATCH_HELP}; repeat it to compare.  "
            f"[default: {ROUTES}; {FIRST_COME} for surge]",
        ),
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
    events: Annotated[
        Path | None,
        Option(metavar="FILE", help="An events.csv. Each learner plays with and without knowing of them."),
    ] = None,
    weekdays: options.Weekdays = False,
    column: options.Columns = None,
    records_timezone: options.RecordsTimezone = None,
    day_first: options.DayFirst = None,
    max_bad_share: options.MaxBadShare = 0.5,
) -> None:
    """Run the daily job against simulated riders, or with --trips on recorded days against today's fares."""
    with show_progress("Starting Prefect and MLflow") as progress:
        load_solvers()
        from ..api import replays
        from ..models.simulation.scenario import named_scenario
        from ..storage.workspace.settings import merged, read_settings
        from ..tasks.replay import asks_for_surge

        flags = given_settings(context) | {"scenario": dict(named_scenario(scenario)) if scenario else None}
        stated = merged(read_settings(settings) if settings else {}, flags)
        reading = asdict(files) if (files := given_trips(context)) else {}
        paths = reading.pop("paths", None)
        replays.replay(
            city,
            out=out,
            days=days,
            policies=policy or (),
            pay=pay or (),
            dispatch=dispatch or (),
            keep_days=keep_day or (),
            prior=prior,
            trips=paths,
            reading=reading,
            settings=stated,
            events=events,
            progress=progress,
        )
    steps = []
    if trips:
        flags_again = shared_flags(context, "sweep")
        if not asks_for_surge(stated) and FIRST_COME not in (dispatch or [stated.get("dispatch", ROUTES)]):
            flags_again += "" if dispatch else f" --dispatch {ROUTES}"  # A sweep has another default.
            steps.append(("Dispatch as today's fares do", f"add --dispatch {FIRST_COME}"))
        names = " ".join(map(_quoted, [*trips, *(more_trips or [])]))
        sweep = f"fairfare sweep {_quoted(city)} --trips {names} --out sweep {flags_again.strip()}"
        steps.append(("Try other elasticities", sweep.strip()))
    _print_results(out.expanduser(), *steps)


def _print_results(out: Path, *next_steps: tuple[str, str]) -> None:
    from ..models.evaluation.outcome import DayResult
    from ..reporting.backtest import fleet_caveat, reconciliation_rows
    from ..reporting.events import event_findings
    from ..reporting.lift import replay_lift_facts
    from ..reporting.report import REPORT
    from ..reporting.summaries import replay_table
    from ..storage.replays import DAYS, open_replay, scored_days

    played = open_replay(out)
    print_table(replay_table(played))
    if played.settings.experiment:
        results.print("These figures include the experiment's control blocks, which keep today's fares.\n")
    for label, finding in replay_lift_facts(played):
        results.print(f"{label}: {finding}\n")
    for finding in event_findings(played):
        results.print(f"{finding}\n")
    if played.is_recorded:
        days = [DayResult.of(day) for day in max(scored_days(played).values(), key=len)]
        print_table(reconciliation_rows(days))
        if caveat := fleet_caveat(days):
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
