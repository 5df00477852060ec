"""The section on an experiment's measured lift."""

from dataclasses import replace
from datetime import date

import numpy as np

from ...models.experiment.estimate import estimate_lifts
from ...models.experiment.sequential import JUDGED, bounds
from ...models.experiment.truth import true_lifts
from ...storage.workspace.folder import Workspace
from ...storage.workspace.journal import read_journal
from ..lift import LABELS, Result, interval, read_result
from ..words import signed
from .charts import BLUE, GREY, INK, ORANGE, band, day_axis, figure, line, share_axis
from .data import bounded
from .page import Chart, Section, Tile

_MOST_LOOKS = 60  # Each point of a chart is a whole analysis, so a long experiment gets evenly spaced ones.
_METHOD = (
    "Blocks of time were assigned at random to the plan or to today's fares. The lift compares what riders "
    "did in them, so it does not rely on the model of demand. It is the mean over the measured days, "
    "including those on which the plan was still learning. Revenue is income less driving costs, for which "
    "the plan's empty moves are simulated. A verdict uses wider bounds than the interval, so that you can "
    "look every day."
)


def lift_section(workspace: Workspace, run: str = "") -> Section | None:
    """Return the section on the workspace's experiment, if it has one. `run` names a replay's run."""
    if (result := read_result(workspace)) is None:
        return None
    facts, tiles = bounded([*result.verdicts(), *result.checks()]), []
    for name, label in LABELS.items() if result.lifts else ():
        assert result.lifts is not None
        estimate, truth = (
            result.lifts.best[name],
            f"; truly {signed(result.truth[name])}" if result.truth else "",
        )
        tiles.append(Tile(signed(estimate.lift), label.lower(), f"{interval(estimate)}{truth}"))
    warnings = ["The prices charged do not match the assignment."] if result.mismatch else []
    if result.lifts and not result.lifts.corrected:
        warnings.append("The figures are provisional, and there is no verdict yet.")
    if result.with_set_aside:
        warnings.append("The figures leave out days that screening set aside, which can bias them.")
    charts = _charts(result) if result.lifts else []
    return Section(
        f"Lift of {run}" if run else "Lift",
        result.headline(),
        " ".join(warnings),
        tiles,
        charts=charts,
        facts=facts,
        note=_METHOD,
    )


def with_control_blocks(answer: Section) -> Section:
    """Return a replay's answer with the warning that its figures mix both arms of the experiment."""
    warning = (
        "From here on, the figures include the control blocks, which keep today's fares and may fill a whole "
        "day. The lift above is the measure of the plan alone."
    )
    finding = f"{answer.finding}, counting the experiment's control blocks"
    return replace(answer, finding=finding, text=f"{warning} {answer.text}")


def _charts(result: Result) -> list[Chart]:
    """Chart the estimate as it stood after each day, by the responses as they are now."""
    role, ordinals = result.workspace.role, np.unique(result.blocks.day)
    chosen = ordinals[np.unique(np.linspace(len(ordinals) - 1, 0, _MOST_LOOKS).round().astype(int))].tolist()
    looks = {
        date.fromordinal(day): found for day in chosen if (found := estimate_lifts(result.blocks.until(day)))
    }
    days, charts = [role.day_label(day) for day in looks], []
    journal = read_journal(result.workspace) if result.truth else {}
    truths = [true_lifts([one.planned for day, one in journal.items() if day <= last]) for last in looks]
    unit = "Over all days so far, with its 90% interval"
    if provisional := [day for day, one in zip(days, looks.values(), strict=True) if not one.corrected]:
        unit += f". Up to {'day ' * role.numbered}{provisional[-1]}, it is not corrected for carry-over"
    for name in JUDGED:
        lift = np.array([one.best[name].lift for one in looks.values()])
        low, high = np.array([one.best[name].interval() for one in looks.values()]).T
        least, most = np.array(
            [bounds(one, name) if one.corrected else (np.nan,) * 2 for one in looks.values()]
        ).T
        curve = line("Measured", days, lift, BLUE)
        if len(days) == 1:  # a band needs two days to have a width
            curve.error_y = {"array": list(high - lift), "arrayminus": list(lift - low)}
        traces = [*band("Measured", days, low, high, BLUE), curve]
        if np.isfinite(least).any():
            lower, upper = (line("Bounds for a verdict", days, end, GREY, "dot") for end in (least, most))
            marked = {"mode": "lines+markers", "marker_size": 3}  # One day alone would draw no line.
            traces += [lower.update(marked), upper.update(marked, showlegend=False)]
        if result.truth:
            traces.append(line("True", days, [truth[name] for truth in truths], ORANGE, "dash"))
        axis = share_axis(
            tickformat="+.1~%", hoverformat="+.1%", rangemode="tozero", zeroline=True, zerolinecolor=INK
        )
        charts.append(Chart(f"Lift in {name}", unit, figure(traces, day_axis(days), axis)))
    return charts
