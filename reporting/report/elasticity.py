"""The section on how strongly a workspace's riders respond to price."""

from ...storage.workspace.journal import DayRecord
from ..elasticity import evidence, with_interval
from .charts import band, day_axis, figure, line
from .page import Chart, Section
from .tracks import Track


def elasticity_section(track: Track, last: DayRecord) -> Section | None:
    """Chart the elasticity behind each plan in `track`, or return None if the `last` plan has none."""
    if last.elasticity is None:
        return None
    name, low, high = "Elasticity", track["elasticity_low"], track["elasticity_high"]
    known = [day for day, figures in enumerate(track.metrics) if "elasticity" in figures]
    days, estimate = [track.days[day] for day in known], track.known("elasticity")
    low, high = low[known], high[known]
    curve = line(name, days, estimate, track.colour)
    if len(days) == 1:  # a band needs two days to have a width
        curve.error_y = {"array": list(high - estimate), "arrayminus": list(estimate - low)}
    axis = {"rangemode": "tozero", "hoverformat": ".2f"}
    chart = figure(
        [*band(name, days, low, high, track.colour), curve], day_axis(days), axis, showlegend=False
    )
    return Section(
        "Elasticity",
        f"The city's elasticity is {with_interval(last.elasticity)}",
        "The elasticity is the percentage of riders who would be lost if every price rose by 1%. It is "
        "measured at today's fares or, in a city without fares, at the mean quoted price. "
        f"It rests on {evidence(last)}",
        charts=[Chart("Elasticity behind each day's plan", "With its 90% interval", chart, wide=True)],
    )
