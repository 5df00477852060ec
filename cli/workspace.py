"""The commands that run a workspace, and those by which an operator overrules its job."""

import shlex
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ..models.names import DEFAULT_POLICY, LIVE_POLICIES
from .console import print_facts
from .options import OptionalDispatch, Tables, WorkspaceFolder, date_option
from .progress import show_progress
from .settings import (
    Prior,
    Seed,
    experiment_flags,
    given_settings,
    pay_flags,
    price_flags,
    rollout_flags,
    with_flags,
)
from .startup import load_solvers, ready_for_flows

app = typer.Typer()

_Force = Annotated[
    bool,
    Option("--force", help="Replace a published plan, which is kept in replaced/, or plan a date far ahead."),
]
_HELD = 3  # The exit code for a held plan. Nothing failed, but a script must not assume it is published.


_Date = Annotated[datetime, Argument(formats=["%Y-%m-%d"], metavar="DATE", help="As YYYY-MM-DD.")]
_Dates = Annotated[list[datetime], Argument(formats=["%Y-%m-%d"], metavar="DATE...", help="As YYYY-MM-DD.")]


@app.command()
@with_flags(price_flags, pay_flags, rollout_flags, experiment_flags)
def init(
    context: typer.Context,
    workspace: WorkspaceFolder,
    city: Annotated[Path, Option("--city", metavar="CITY", help="The city's folder, which is copied.")],
    policy: Annotated[str, Option(help=f"One of {', '.join(LIVE_POLICIES)}.")] = DEFAULT_POLICY,
    dispatch: OptionalDispatch = None,
    seed: Seed = 0,
    prior: Prior = None,
    tables: Tables = "csv",
    keep_days: Annotated[
        int | None, Option(min=1, metavar="N", help="Delete the tables of plans older than N days.")
    ] = None,
    shadow: Annotated[bool, Option("--shadow", help="Learn and plan, but publish nothing for use.")] = False,
) -> None:
    """Start a workspace for live use."""
    from ..models.dispatch.registry import planner_named
    from ..reporting.rollout import rollout_facts
    from ..storage.workspace.folder import SETTINGS, create_workspace
    from ..storage.workspace.settings import merged
    from ..storage.workspace.shadow import as_it_runs

    plans = {"tables": tables, "keep_days": keep_days}
    changes = {"policy": policy, "dispatch": dispatch, "plans": plans, **given_settings(context)}
    changes = merged(changes, {"rollout": {"shadow": True}}) if shadow else changes
    created = create_workspace(workspace, city, changes, prior)
    dispatch = created.settings.dispatch
    better = planner_named(dispatch).better_alternative
    print_facts(
        [
            ("Settings", workspace / SETTINGS),
            ("Dispatch", f"{dispatch}; {better} earns more" if better else dispatch),
            *rollout_facts(as_it_runs(created), None),
            ("Responses go in", workspace / "inbox" / "YYYY-MM-DD.csv"),
            ("Plan today", f"fairfare day {shlex.quote(str(workspace))}"),
            ("Plan every day", f"fairfare serve {shlex.quote(str(workspace))}"),
        ]
    )


@app.command()
def day(
    workspace: WorkspaceFolder,
    date: Annotated[datetime | None, date_option(help="The day to plan. Default: today in the city.")] = None,
    force: _Force = False,
    preview: Annotated[
        bool, Option("--preview", help="Write the plan to previews/, and publish nothing.")
    ] = False,
) -> None:
    """Learn from the inbox and publish one day's plan."""
    with ready_for_flows(workspace) as opened:
        from ..flows.daily import daily

        facts = daily(str(opened.folder), date.date() if date else None, force, preview)
    _print_and_exit(facts)


@app.command()
def backfill(
    workspace: WorkspaceFolder,
    first: Annotated[datetime, date_option("--from", help="The first day.")],
    last: Annotated[datetime, date_option("--to", help="The last day.")],
    into: Annotated[
        Path | None, Option(metavar="DIR", help="Plan in this folder, and leave the workspace alone.")
    ] = None,
    policy: Annotated[str | None, Option(help=f"With --into: one of {', '.join(LIVE_POLICIES)}.")] = None,
    settings: Annotated[
        Path | None, Option(metavar="FILE", help="With --into: keys of workspace.toml to change.")
    ] = None,
    force: _Force = False,
) -> None:
    """Plan past days in order, or try other settings on them."""
    with show_progress("Starting Prefect") as progress:
        load_solvers()
        from ..storage.workspace.folder import open_workspace
        from ..storage.workspace.settings import read_settings
        from ..storage.workspace.what_if import backfill_target

        source, changes = open_workspace(workspace), read_settings(settings) if settings else {}
        target = backfill_target(source, first.date(), last.date(), into, policy, changes)
        with ready_for_flows(target.folder):
            from ..flows.backfill import backfill as run
            from ..flows.progress import watched_by

            with watched_by(progress):
                what_if = str(target.folder) if into else None
                facts = run(str(source.folder), first.date(), last.date(), what_if, policy, changes, force)
    _print_and_exit(facts)


def _print_and_exit(facts: list[tuple[str, str]]) -> None:
    """Print a flow's results, and exit with code 3 if a plan is held for approval."""
    from ..reporting.oversight import AWAITING

    print_facts(facts)
    if AWAITING in dict(facts):
        raise typer.Exit(_HELD)


@app.command()
def status(workspace: WorkspaceFolder) -> None:
    """Show a workspace's state. This covers its last plan, gaps, refused files and undelivered metrics."""
    from ..reporting.summaries import status_facts
    from ..storage.workspace.folder import open_workspace
    from ..storage.workspace.shadow import as_it_runs
    from ..storage.workspace.status import read_status

    opened = as_it_runs(open_workspace(workspace))
    print_facts(status_facts(opened, read_status(opened)))


@app.command()
def exclude(workspace: WorkspaceFolder, dates: _Dates) -> None:
    """Treat days as unobserved, whatever their files hold."""
    from ..api.operations import set_included

    print_facts(set_included(workspace, [one.date() for one in dates], included=False))


@app.command()
def include(workspace: WorkspaceFolder, dates: _Dates) -> None:
    """Learn from days that were excluded or set aside."""
    from ..api.operations import set_included

    print_facts(set_included(workspace, [one.date() for one in dates], included=True))


@app.command()
def approve(
    workspace: WorkspaceFolder,
    day: _Date,
    force: Annotated[
        bool, Option("--force", help="Publish even if its data, settings or city have changed.")
    ] = False,
) -> None:
    """Publish a plan that is held for approval."""
    from ..api.operations import approve_plan

    print_facts(approve_plan(workspace, day.date(), force))


@app.command()
def restore(
    workspace: WorkspaceFolder,
    day: _Date,
    number: Annotated[
        int | None, Option(metavar="N", help="Restore replaced/DATE.N. Default: the last replaced.")
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Publish even if the city has changed, or it breaks today's limits.")
    ] = False,
) -> None:
    """Publish a replaced plan again. The one that it displaces is kept in replaced/."""
    from ..api.operations import restoring_plan

    with restoring_plan(workspace, day.date(), number, force) as facts:
        print_facts(facts)


@app.command()
def withdraw(workspace: WorkspaceFolder, dates: _Dates) -> None:
    """Take back the plans of these days. They are kept in replaced/, and restore brings one back."""
    from ..api.operations import withdraw_plans

    print_facts(withdraw_plans(workspace, [one.date() for one in dates]))
