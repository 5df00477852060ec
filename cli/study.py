"""The command study."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ..models.evaluation.study.design import MOST_DEFAULT_WORKERS, PARTS, VARIANTS, StudyDesign
from ..models.names import LIVE_POLICIES
from . import options
from .console import print_facts, results
from .progress import show_progress
from .startup import load_solvers

app = typer.Typer()


@app.command()
def study(
    city: Annotated[Path, typer.Argument(help="A city with a demand.csv, which is taken as the truth.")],
    out: Annotated[Path, typer.Option(help="A new folder, or a study to resume or extend.")],
    only: Annotated[
        list[str] | None,
        typer.Option(help=f"Run only this part; may be repeated. One of {', '.join(PARTS)}."),
    ] = None,
    variant: Annotated[
        list[str] | None,
        typer.Option(help=f"Run only this variant; may be repeated. One of {', '.join(VARIANTS)}."),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(help=f"Run only this learner; may be repeated. One of {', '.join(LIVE_POLICIES)}."),
    ] = None,
    seeds: Annotated[int, typer.Option(help="How many seeds to run each trial with.")] = StudyDesign.seeds,
    seed: Annotated[int, typer.Option(help="The first seed.")] = StudyDesign.first_seed,
    days: Annotated[int, typer.Option(help="Days of learning in each trial.")] = StudyDesign.days,
    dispatch: options.Dispatch = StudyDesign.dispatch,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Processes in the local Dask cluster; 1 runs the trials here, in turn. "
            f"Default: one per core, up to {MOST_DEFAULT_WORKERS}.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Run the paper's experiments on a city. These are its Tables 1 to 4, curves and regularity check."""
    if scheduler and workers:
        raise typer.BadParameter(
            "a scheduler has its own workers; leave one of the two out.", param_hint="--workers"
        )
    design = StudyDesign(
        tuple(only or PARTS),
        tuple(variant or VARIANTS),
        tuple(policy or LIVE_POLICIES),
        seeds,
        seed,
        days,
        dispatch,
    )
    with show_progress("Starting the study", unit="trials") as progress:
        load_solvers()
        from ..deployments.in_process import run_study
        from ..flows.progress import watched_by
        from ..reporting.study_tables import PAGE

        with watched_by(progress):
            run_study(city, out, design, workers, scheduler)
    tables = out / PAGE
    results.print(tables.read_text(encoding="utf-8"))
    runs = f"fairfare ui {shlex.quote(str(out))}"
    print_facts([("Tables", tables), ("Report", out / "report.html"), ("Runs", runs)])
