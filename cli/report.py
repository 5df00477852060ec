"""The commands report and explain."""

import typer

app = typer.Typer()
