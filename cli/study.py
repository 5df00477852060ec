"""The commands study."""

import typer

app = typer.Typer()
