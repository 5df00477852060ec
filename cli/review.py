"""The commands by which an operator overrules the job: exclude, include, approve and restore."""

from datetime import datetime
from typing import Annotated

import typer
from typer import Argument, Option

from .console import print_facts
from .options import WorkspaceFolder

app = typer.Typer()

_Date = Annotated[datetime, Argument(formats=["%Y-%m-%d"], metavar="DATE", help="As YYYY-MM-DD.")]
_Dates = Annotated[list[datetime], Argument(formats=["%Y-%m-%d"], metavar="DATE...", help="As YYYY-MM-DD.")]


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
        bool, Option("--force", help="Publish even if the city has changed, or prices would move too far.")
    ] = False,
) -> None:
    """Publish a replaced plan again. The one that it displaces is kept in replaced/."""
    from ..api.operations import restore_plan

    print_facts(restore_plan(workspace, day.date(), number, force))
