"""The section on the budget gap, which arises because pay is promised before riders accept or decline."""

import numpy as np

from ...models.evaluation.outcome import reserve
from ..words import amount, counted, plan_name
from .charts import GREY, MONEY, QUIET, band, day_axis, faint, figure, line, money_axis, thinned
from .page import Chart, Section
from .tracks import Track

_MEANING = (
    "The budget gap is a day's income, minus commission and the pay promised to drivers. When it is "
    "negative, the platform makes up the difference."
)
_FORECAST = "90% forecast"
_ZERO = {"zeroline": True, "zerolinecolor": QUIET, "rangemode": "tozero"}


def budget_section(lead: Track, tracks: list[Track]) -> Section | None:
    """Chart the daily gap of the run `lead`, and the running total of each run in `tracks`.

    Returns:
        The section, or None if `lead` has neither a realised gap nor a forecast of one.
    """
    gap, low, high = lead["budget_gap"], lead["budget_gap_low"], lead["budget_gap_high"]
    settled = lead.known("budget_gap")
    if not len(settled):
        if not lead.has("budget_gap_low"):
            return None
        ends = " and ".join(amount(end[-1], "+") for end in (low, high))
        finding = f"The last plan's budget gap should fall between {ends}"
        text = f"{_MEANING} No rider has answered these prices, so only the 90% forecast is known."
        return Section("Budget gap", finding, text, charts=[_daily(lead)._replace(wide=True)])

    short, days = int((settled < 0).sum()), counted(len(settled), "day")
    if short:
        finding = f"Income fell short of promised pay on {short} of {days}"
        finding += f"; a reserve of {amount(reserve(settled))} would have covered it"
    else:
        finding = f"Income covered promised pay on {'each of ' if len(settled) > 1 else ''}{days}"
    text = f"{_MEANING} Under {plan_name(lead.label)} the gaps add up to {amount(settled.sum(), '+')}."
    if subsidy := lead["subsidy"][~np.isnan(gap + lead["subsidy"])].sum():
        text += f" They include {amount(-subsidy, '+')} that was planned, as the subsidy for minimum pay."
    if short:
        text += " The reserve is the largest drop in the running total of the gaps."
    if lead.has("budget_gap_low"):
        inside = int(((low <= gap) & (gap <= high)).sum())
        text += f" The gap was within its plan's 90% forecast interval on {inside} of {days}."
    totals = [
        np.where(np.isnan(one["budget_gap"]), np.nan, np.nancumsum(one["budget_gap"])) for one in tracks
    ]
    running = figure(
        [track.line(values) for track, values in zip(tracks, totals, strict=True)],
        day_axis(lead.days),
        money_axis(*totals, **_ZERO),
    )
    return Section("Budget gap", finding, text, charts=[_daily(lead), Chart("Running total", MONEY, running)])


def _daily(track: Track) -> Chart:
    """Chart each day's gap within its forecast interval, which is a band or, for a single day, a bar."""
    gap, low, high = track["budget_gap"], track["budget_gap_low"], track["budget_gap_high"]
    ends = zip(thinned(low), thinned(high), strict=True)
    intervals = [f"{amount(lower, '+')} to {amount(upper, '+')}" for lower, upper in ends]
    hover = {"hoverinfo": "all", "hovertemplate": "%{text}"}
    traces = []
    if track.has("budget_gap_low") and len(track.days) > 1:
        traces += band(_FORECAST, track.days, low, high, GREY, opacity=0.4)
        traces[-1].update(showlegend=True, text=intervals, **hover)
    elif track.has("budget_gap_low"):
        traces.append(line(_FORECAST, [*track.days] * 2, [low[0], high[0]], faint(GREY, 0.5)))
        traces[-1].update(line_width=24, mode="lines", text=intervals * 2, **hover)
    if track.has("budget_gap"):
        traces.append(line("Realised", track.days, gap, track.colour).update(mode="markers", marker_size=6))
    chart = figure(traces, day_axis(track.days), money_axis(gap, low, **_ZERO))
    return Chart(f"Each day's gap under {plan_name(track.label)}", MONEY, chart)
