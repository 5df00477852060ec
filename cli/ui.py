"""The command ui."""

import typer

app = typer.Typer()
