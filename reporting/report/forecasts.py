"""The section on calibration, which compares each day's forecast with the responses that came after it."""

from collections.abc import Sequence

import numpy as np
from plotly.graph_objects import Scatter

from ...models.arrays import Floats
from ...models.learning.scoring import in_bins
from ..words import counted, plan_name
from .charts import GREY, QUIET, RED, day_axis, figure, line, literal, numbers, share_axis
from .page import Chart, Section
from .tracks import Track

_RECENT_DAYS = 7  # one of each day of the week
_ERROR = "forecast_calibration_error"


def forecast_section(lead: Track, tracks: list[Track]) -> Section | None:
    """Describe the forecast errors of the run `lead`, and chart those of all `tracks`.

    Returns:
        The section, or None if `lead` has no scored forecast.
    """
    errors = lead.known(_ERROR)
    if not len(errors):
        return None
    finding = f"Forecasts of acceptance were off by {100 * errors[-1]:.1f} points on the last day"
    if len(errors) > 1:
        finding += f", against {100 * errors[0]:.1f} on the first"
    text = (
        f"Under {plan_name(lead.label)}, each day's forecast is scored before the policy learns from that "
        "day. Quotes are grouped into ten bins by their forecast chance of acceptance. The error is the mean "
        "absolute difference between the forecast and the observed acceptance rate, in percentage points."
    )
    if drifted := int(lead.known("drift").sum()):
        text += f" Demand drifted on {counted(drifted, 'day')}: the error was large and significant."
    by_day = [track.line(100 * track[_ERROR]) for track in tracks] + _drift_marks(lead)
    points = {"rangemode": "tozero", "hoverformat": ".1f"}
    charts = [Chart("Error in acceptance", "Percentage points", figure(by_day, day_axis(lead.days), points))]
    if lead.calibration:
        charts.insert(0, _reliability([track for track in tracks if track.calibration]))
    if lead.has("forecast_requests_error"):
        charts += _other_scores(lead, tracks)
    return Section("Calibration", finding, text, charts=charts)


def pooled_bins(track: Track) -> tuple[Floats, Floats, Floats]:
    """Pool the calibration bins of the most recent days of `track`.

    Returns:
        The forecast acceptance rate, the observed rate and the number of quotes in each non-empty bin.
    """
    forecast, observed, requests = (
        np.concatenate([day[name] for day in track.calibration[-_RECENT_DAYS:]])
        for name in ("forecast", "observed", "requests")
    )
    bins = in_bins(forecast, requests, requests * observed)
    return bins["forecast"], bins["observed"], bins["requests"]


def _reliability(tracks: Sequence[Track]) -> Chart:
    traces = [line("Perfect", [0, 1], [0, 1], GREY, "dot").update(hoverinfo="skip")]
    for track in tracks:
        forecast, observed, quotes = pooled_bins(track)
        traces.append(
            Scatter(
                name=literal(track.label),
                x=numbers(forecast),
                y=numbers(observed),
                text=[counted(count, "quote") for count in quotes],
                mode="markers",
                marker={"color": track.colour, "size": numbers(5 + 13 * np.sqrt(quotes / quotes.max()), 3)},
                hovertemplate="Forecast %{x}, observed %{y}<br>%{text}<extra></extra>",
            )
        )
    axis = share_axis(range=[-0.03, 1.03], dtick=0.2)
    days = counted(min(len(tracks[0].calibration), _RECENT_DAYS), "observed day")
    return Chart(
        "Observed against forecast acceptance",
        f"Share accepted in the last {days}; larger dots have more quotes",
        figure(traces, axis | {"title_text": "Forecast"}, axis, hovermode="closest"),
    )


def _other_scores(lead: Track, tracks: Sequence[Track]) -> list[Chart]:
    requests, loss = (
        [track.line(track[metric]) for track in tracks]
        for metric in ("forecast_requests_error", "forecast_log_loss")
    )
    signed = share_axis(zeroline=True, zerolinecolor=QUIET, rangemode="tozero")
    return [
        Chart(
            "Error in requests",
            "Requests above or below the forecast, for the whole city",
            figure(requests, day_axis(lead.days), signed),
        ),
        Chart(
            "Log loss of acceptance",
            "Nats per quote; lower is better, and a 50% guess scores 0.693. It also depends on the prices",
            figure(loss, day_axis(lead.days), {"hoverformat": ".3f"}),
        ),
    ]


def _drift_marks(track: Track) -> list[Scatter]:
    drifted = np.flatnonzero(track["drift"] == 1).tolist()
    if not drifted:
        return []
    marks = line("Drift", [track.days[day] for day in drifted], 100 * track[_ERROR][drifted], RED)
    return [marks.update(mode="markers", marker={"symbol": "circle-open", "size": 11, "line_width": 2})]
