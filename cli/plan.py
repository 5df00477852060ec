"""The commands plan and verify."""

import typer

app = typer.Typer()
