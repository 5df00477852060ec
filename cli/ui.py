"""The command ui."""

from typing import Annotated

import typer
from typer import Option

from .console import messages, print_facts, results
from .options import RunFolder

app = typer.Typer()


@app.command()
def ui(
    folder: RunFolder,
    port: Annotated[
        int | None, Option(min=0, max=65535, help="The port on 127.0.0.1. Default: 5000, or any free one.")
    ] = None,
) -> None:
    """Browse a folder's runs and learning curves in MLflow."""
    messages.print("Opening MLflow; Ctrl-C stops it.")
    from ..deployments.tracking_ui import show_tracking

    def announce(links: list[tuple[str, str]]) -> None:
        print_facts(links)
        results.file.flush()

    show_tracking(folder, port, announce)
