"""The commands fit and orders."""

import typer

app = typer.Typer()
