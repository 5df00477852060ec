"""The command serve."""

import os
import sys
from contextlib import redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..models.errors import InputError
from .console import messages, results

app = typer.Typer()


@app.command()
def serve(
    workspaces: Annotated[
        list[Path], typer.Argument(metavar="WORKSPACE...", help="One workspace, or one for each city.")
    ],
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="The local Prefect server's port. Default: 4200, or any free one."
        ),
    ] = None,
) -> None:
    """Run the daily job on its schedule until stopped. Backfills and replays run on demand.

    Starts a Prefect server on 127.0.0.1, unless PREFECT_API_URL or Prefect's profile names one.
    """
    import asyncio

    from ..deployments.schedules import read_timetables
    from ..deployments.server import prefect_server
    from ..deployments.team_server import configured_server_url

    timetables = read_timetables(workspaces)
    own_server = not configured_server_url()
    if port is not None and not own_server:
        raise InputError(
            "--port is for a local server, but Prefect's settings name another. Leave one of them out."
        )
    home = timetables[0].workspace.prefect_home
    with suppress(KeyboardInterrupt), prefect_server(home, scheduling=True, port=port) as url:
        if own_server:
            messages.print("Starting Prefect's server. Stop with Ctrl-C.")
            results.print(f"Prefect's UI is at {url.removesuffix('/api')}; its API is at {url}")
        from ..deployments.runner import serve as serve_deployments

        say = partial(print, file=sys.stdout, flush=True)
        # Prefect's runner prints tracebacks during an outage. They are hidden, and one warning is logged.
        with Path(os.devnull).open("w", encoding="utf-8") as nowhere, redirect_stdout(nowhere):
            asyncio.run(serve_deployments(timetables, say, own_server=own_server))
