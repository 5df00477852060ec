"""The `fairfare` command: gathers the subcommands and turns failures into exit codes."""

import os
import sys
from typing import Annotated

import typer

from .. import __version__
from ..models.errors import OUT_OF_MEMORY, FairfareError, InputError
from ..models.interruptible import solver_is_running
from . import fit, lift, payroll, plan, quote, replay, report, serve, study, sweep, synth, workspace
from .console import messages, results, show_warnings

_INTERRUPTED = 130  # Typer's exit code after Ctrl-C

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for group in (replay, sweep, fit, synth, plan, quote, workspace, payroll, lift, serve, study, report):
    app.add_typer(group.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        results.print(f"fairfare {__version__}")
        raise typer.Exit


@app.callback()
def _fairfare(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Learn riders' demand day by day, set prices, dispatch drivers and pay them without envy."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with the code for its outcome.

    Args:
        arguments: The command line without the program's name. The default is `sys.argv[1:]`.

    Raises:
        SystemExit: The code is 0 on success, 1 on failure, 2 on bad input, and 3 if a plan is held for
            approval.
    """
    # The solvers use one BLAS thread. Any others that OpenBLAS started would busy-wait and slow the imports.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    show_warnings()
    try:
        app(arguments, prog_name="fairfare")
    except (FairfareError, OSError, MemoryError) as error:  # An OSError may be a full disk, for example.
        messages.print(f"Error: {OUT_OF_MEMORY if isinstance(error, MemoryError) else error}", style="red")
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        if solver_is_running():  # Only Ctrl-C leaves one behind, and everything else has been cleaned up.
            sys.stdout.flush()
            os._exit(_INTERRUPTED)
