"""The report's palette, and the few kinds of Plotly trace that its charts are made of."""

import html
import math
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from plotly.graph_objects import Figure, Scatter

INK, QUIET, RULE = "#1c2430", "#5b6675", "#e8ebef"
BLUE, ORANGE, GREEN, GREY, RED = "#1f5fa8", "#d9822b", "#2f9078", "#8a94a1", "#b5403a"
FONT = {"family": '-apple-system, "Segoe UI", Helvetica, Arial, sans-serif', "size": 12, "color": QUIET}
HOVER = {"bgcolor": "#ffffff", "bordercolor": GREY, "font": {**FONT, "color": INK}, "namelength": -1}
MONEY = "In the city's currency"
MOST_POINTS = 750  # on one line, so that the file stays small however many days there are

_POLICY_COLOURS = {
    "pooled": BLUE,
    "thompson": ORANGE,
    "explore-exploit": GREEN,
    "fixed-price": GREY,
    "oracle": INK,
}
_OTHER_COLOURS = ("#7b52a8", "#8c6d3f", "#c2609b", "#4aa3c7")
_MARKED_POINTS = 14  # on a longer line, markers would crowd each other
_DIGITS = 6  # finer than any chart shows, and short in the file


def colours(policies: Iterable[str]) -> dict[str, str]:
    """Map each of the `policies` to a colour. A built-in policy has the same colour in every report."""
    others = cycle(_OTHER_COLOURS)
    return {policy: _POLICY_COLOURS.get(policy) or next(others) for policy in policies}


def literal(text: str, longest: int = 80) -> str:
    """Escape a user's `text` for Plotly, and shorten it to at most `longest` characters.

    Plotly would otherwise interpret HTML tags, `%{...}` templates and `$...$` formulas.
    """
    text = " ".join(text.split())
    if len(text) > longest:  # the end tells zones apart, since it holds the id
        text = f"{text[: longest - 8]}\N{HORIZONTAL ELLIPSIS}{text[-7:]}"
    return html.escape(text, quote=False).replace("%", "&#37;").replace("$", "&#36;")


def numbers(values: ArrayLike, digits: int = _DIGITS) -> list[float | None]:
    """Round `values` to `digits` significant digits for JSON. Non-finite values become None, a gap."""
    return [
        float(f"{value:.{digits}g}") if math.isfinite(value) else None
        for value in np.asarray(values, dtype=float).tolist()
    ]


def figure(traces: Sequence[Any], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Figure:
    """Build a figure in the report's style.

    It has no title or unit. The page puts those above it, where they can wrap on a narrow screen.

    Args:
        traces: The Plotly traces.
        x, y: Plotly settings for the two axes.
        **layout: Further settings for the layout.
    """
    axis = {
        "automargin": True,
        "zeroline": False,
        "gridcolor": RULE,
        "title": {"standoff": 6, "font": {"size": 12}},
    }
    shared = {
        "template": {},
        "font": FONT,
        "hoverlabel": HOVER,
        "hovermode": "x unified",
        "margin": {"l": 4, "r": 12, "t": 8, "b": 4},
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": {**axis, "showgrid": False, "showline": True, "linecolor": GREY, "ticks": "outside"},
        "yaxis": {**axis, "ticklabelstandoff": 6, "nticks": 7},
    }
    drawn = Figure(traces, shared).update_layout(xaxis=x, yaxis=y, **layout)
    return drawn.for_each_trace(lambda trace: _label_intervals(trace, y.get("hoverformat", "")))


def _label_intervals(trace: Any, number_format: str) -> None:
    """Label error bars by their ends. Plotly gives their lengths, with signs of its own: `++9% / -+9%`."""
    if "error_y" not in trace or trace.error_y.array is None or trace.hovertemplate or trace.hoverinfo:
        return
    above, below = trace.error_y.array, trace.error_y.arrayminus
    value, up, down = (
        np.array(one, dtype=float) for one in (trace.y, above, above if below is None else below)
    )
    trace.customdata = list(zip(numbers(value), numbers(value - down), numbers(value + up), strict=True))
    middle, low, high = (f"%{{customdata[{place}]:{number_format}}}" for place in range(3))
    trace.hovertemplate = [f"{middle} ({low} to {high})" if one else middle for one in np.isfinite(up + down)]


def money_axis(*series: ArrayLike, **settings: Any) -> dict[str, Any]:
    """Return `settings` for an axis of money. Hover labels drop the cents if any `series` reaches 1,000."""
    values = np.abs(np.concatenate([np.asarray(one, dtype=float) for one in series]))
    large = values.max(initial=0.0, where=np.isfinite(values)) >= 1_000
    return {"tickformat": ",~f", "hoverformat": ",.0f" if large else ",.2f", **settings}


def share_axis(**settings: Any) -> dict[str, Any]:
    """Return `settings` for an axis that shows fractions as percentages."""
    return {"tickformat": ".2~%", "hoverformat": ".1%", **settings}


def day_axis(days: Sequence[int | str]) -> dict[str, Any]:
    """Return settings for an axis of `days`, which are ISO dates in a workspace and numbers in a replay.

    A short axis gets explicit ticks, since Plotly would put some between two days.
    """
    if days and isinstance(days[0], str):
        first, last = (np.datetime64(str(day)) for day in (days[0], days[-1]))
        axis = {"type": "date", "tickformat": "%-d %b", "hoverformat": "%a %-d %b %Y", "nticks": 7}
        if last - first < np.timedelta64(6, "D"):
            axis["tickvals"] = np.arange(first, last + 1).astype(str).tolist()
        if first == last:
            axis["range"] = [str(first - 1), str(last + 1)]
        return axis
    ticks = {"tickvals": list(days)} if len(days) < 10 else {}
    return {"title_text": "Day", "unifiedhovertitle_text": "Day %{x}", **ticks}


def line(name: str, x: Sequence[Any], y: ArrayLike, colour: str, dash: str | None = None) -> Scatter:
    """Return a line of `y` against `x`, labelled `name`. `dash` is a Plotly dash style, or None for solid.

    A short or broken solid line gets markers, because an isolated point would otherwise be invisible.
    """
    values = numbers(thinned(y))
    marked = len(values) == 1 or (not dash and (len(values) <= _MARKED_POINTS or None in values[:-1]))
    return Scatter(
        name=literal(name),
        legendgroup=name,
        x=thinned(x).tolist(),
        y=values,
        mode="lines+markers" if marked else "lines",
        line={"color": colour, "width": 1.5 if dash else 2.2, "dash": dash},
        marker={"size": 9 if len(values) == 1 else 5},
        cliponaxis=False,
    )


def band(
    name: str, x: Sequence[Any], low: ArrayLike, high: ArrayLike, colour: str, opacity: float = 0.16
) -> list[Scatter]:
    """Return two traces that shade from `low` to `high`. The legend toggles them with the line `name`."""
    shared = {"x": thinned(x).tolist(), "mode": "lines", "line_width": 0, "legendgroup": name}
    shared |= {"hoverinfo": "skip", "showlegend": False, "name": literal(name)}
    return [
        Scatter(y=numbers(thinned(low)), **shared),
        Scatter(y=numbers(thinned(high)), fill="tonexty", fillcolor=faint(colour, opacity), **shared),
    ]


def faint(colour: str, opacity: float) -> str:
    """Convert a `#rrggbb` colour to `rgba(...)` with an `opacity` from 0 to 1."""
    return f"rgba({','.join(map(str, bytes.fromhex(colour[1:])))},{opacity})"


def paler(colour: str) -> str:
    """Return the `#rrggbb` colour halfway between `colour` and white."""
    return "#" + bytes((part + 255) // 2 for part in bytes.fromhex(colour[1:])).hex()


def thinned(values: ArrayLike) -> Any:
    """Return at most `MOST_POINTS` evenly spaced `values`, including the first and the last."""
    array = np.asarray(values)
    return array[np.linspace(0, len(array) - 1, min(len(array), MOST_POINTS)).round().astype(int)]
