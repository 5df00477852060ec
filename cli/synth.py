"""The commands synth."""

import typer

app = typer.Typer()
