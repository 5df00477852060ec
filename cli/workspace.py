"""The commands init, day, backfill and status."""

import typer

app = typer.Typer()
