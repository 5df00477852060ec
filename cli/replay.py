"""The commands demo and replay."""

import typer

app = typer.Typer()
