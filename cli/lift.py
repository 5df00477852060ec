"""The command lift."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .console import print_facts, print_table, results

app = typer.Typer()

_USUAL_LENGTHS = [14, 28, 56]  # in days


@app.command()
def lift(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A workspace or a replay with an experiment.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the table to this file, replacing an earlier result.")
    ] = None,
    days: Annotated[
        list[int] | None,
        Option(min=1, max=3650, help="Say what gain an experiment of this many days can detect. Repeatable."),
    ] = None,
    run: Annotated[str | None, Option(help="In a replay, the run to measure. Default: the first.")] = None,
) -> None:
    """Give the experiment's result so far: the plan's income, revenue, rides and fares against today's."""
    from ..api.experiments import open_result
    from ..storage.lifts import write_lifts

    result = open_result(folder, run)
    if out:
        write_lifts(out, result.columns())
    results.print(f"{result.headline()}.\n")
    if result.lifts:
        print_table(result.table())
    facts = result.verdicts()
    if days or not result.lifts:
        from ..reporting.detectable import detectable_facts  # It loads the learner.

        facts += detectable_facts(result.workspace, result, days or _USUAL_LENGTHS)
    print_facts([*facts, *result.checks(), *([("Table", out)] if out else [])])
