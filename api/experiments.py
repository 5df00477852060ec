"""The result of a switchback experiment. Nothing here writes, or waits for a run."""

import logging
from typing import TYPE_CHECKING

from ..models.errors import InputError
from ..reporting.lift import Result
from ..storage.replays import is_replay, open_replay
from ..storage.tables import to_arrow
from ..storage.workspace.experiment import read_experiment
from ..storage.workspace.folder import Workspace, open_workspace
from .frames import AnyPath, as_path, to_frame

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)


def lift(folder: AnyPath, *, run: str | None = None) -> "pd.DataFrame":
    """Measure the plan against today's fares, as `fairfare lift` does.

    Args:
        folder: A workspace or a replay with an experiment.
        run: In a replay, the run's label, as in `days.csv`. The default is the first run.

    Returns:
        The columns `metric`, `lift`, `low` and `high`, with a row for `income`, `revenue`, `rides` and
        `mean_fare`. A lift is the plan's figure over the control's, less 1, and has a 90% interval. A replay
        adds `true_lift`. Figures that cannot be given are NaN, and a warning is logged with the reason.
        `attrs["notes"]` holds the verdicts and the checks, as sentences.

    Raises:
        InputError: The folder has no experiment.
    """
    result = open_result(folder, run)
    if not (result.lifts and result.lifts.corrected):
        logger.warning(" ".join([f"{result.headline()}.", *(f"{a}: {b}" for a, b in result.verdicts())]))
    for label, text in result.set_aside_facts():
        logger.warning(f"{label}: {text}")
    if result.mismatch:
        logger.warning(f"Prices charged: {result.mismatch}")
    frame = to_frame(to_arrow(result.columns()))
    frame.attrs["notes"] = [f"{label}: {text}" for label, text in (*result.verdicts(), *result.checks())]
    return frame


def open_result(folder: AnyPath, run: str | None = None) -> Result:
    """Return the result of the folder's experiment, which need not have begun. See `lift`."""
    workspace = _workspace(folder, run)
    if not workspace.role.quoted:
        raise InputError(f"{folder} is a what-if, whose prices no rider saw. Name the live workspace.")
    experiment = read_experiment(workspace)
    if not (experiment.assigned or workspace.settings.experiment):
        raise InputError(
            f"{folder} has no experiment. Give --pricing surge --experiment 0.5 to fairfare init or replay, "
            "or put share = 0.5 under [experiment] in a workspace's settings."
        )
    return Result(workspace, experiment)


def _workspace(folder: AnyPath, run: str | None) -> Workspace:
    if not is_replay(path := as_path(folder)):
        if run is not None:
            raise InputError(f"{folder} is not a replay, so it has no run to choose.")
        return open_workspace(path)
    runs = open_replay(path).workspaces
    if not runs:
        raise InputError(f"{folder} has played no day. Run the same fairfare replay command again.")
    if run is not None and run not in runs:
        raise InputError(f"{folder} has no run named {run!r}. Choose one of {', '.join(runs)}.")
    return runs[run or next(iter(runs))]
