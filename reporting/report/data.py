"""Charts and facts for the section on the data that the plans were made from."""

from collections.abc import Mapping, Sequence
from datetime import date

from plotly.graph_objects import Bar

from ...models.city.network import City
from ...storage.workspace.folder import Workspace
from ...storage.workspace.ledger import ObservedDay, read_ledger
from ..words import clock, counted
from .charts import BLUE, RED, day_axis, figure, line, thinned
from .page import Chart

_PALE_BLUE = "#c7d7e9"
_LONGEST_FACT = 600  # characters: room for a refused file's reason
_MOST_FACTS = 60  # about two screens


def responses_chart(workspace: Workspace, missing: Sequence[str] = ()) -> list[Chart]:
    """Chart the accepted and declined quotes of each observed day, and mark the `missing` ISO dates.

    Returns:
        A list of one chart, or an empty list if no day has been observed.
    """
    observed = _days_learned_from(workspace)
    if not observed:
        return []
    days = [workspace.role.day_label(day) for day in observed]
    accepts = [seen.accepts for seen in observed.values()]
    declines = [seen.requests - seen.accepts for seen in observed.values()]
    traces = [
        Bar(name=name, x=thinned(days).tolist(), y=thinned(counts).tolist(), marker_color=colour)
        for name, counts, colour in (("Accepted", accepts, BLUE), ("Declined", declines, _PALE_BLUE))
    ]
    if missing:
        marks = line("Unobserved", missing, [0] * len(missing), RED)
        cross = {"symbol": "x-thin-open", "size": 9, "line_width": 2}
        traces.append(marks.update(mode="markers", marker=cross, hovertemplate="Unobserved<extra></extra>"))
    axis = day_axis(sorted([*days, *missing]))
    chart = figure(traces, axis, {"tickformat": ",~f", "rangemode": "nonnegative"}, barmode="stack")
    return [Chart("Responses", "Quotes a day", chart, wide=True)]


def quotes_so_far(workspace: Workspace) -> str:
    """Describe how much data the workspace has learned from, as in `1,200 quotes over 3 days`."""
    days = _days_learned_from(workspace).values()
    return f"{counted(sum(seen.requests for seen in days), 'quote')} over {counted(len(days), 'day')}"


def _days_learned_from(workspace: Workspace) -> dict[date, ObservedDay]:
    ledger = read_ledger(workspace)
    return {day: ledger.days[day] for day, _ in ledger.history(date.max)}


def city_facts(city: City) -> list[tuple[str, str]]:
    """Return (label, text) pairs on the size of `city` and on its service day."""
    size = (len(city.zones), "zone"), (city.arc_count, "arc"), (city.drivers.sum(), "driver")
    slots = f"{counted(city.slots, 'slot')} of {counted(city.slot_minutes, 'minute')}"
    return [
        ("City", ", ".join(counted(*part) for part in size)),
        ("Day", f"{slots} from {clock(city, 0)}, {city.timezone}"),
    ]


def settings_facts(params: Mapping[str, str]) -> list[tuple[str, str]]:
    """Group dotted `params` into one (label, text) pair for each table of the settings file."""
    tables: dict[str, list[str]] = {}
    for name, value in params.items():
        table, _, key = name.rpartition(".")
        tables.setdefault(table.capitalize() or "Settings", []).append(f"{key}={value}")
    return [(table, "; ".join(keys)) for table, keys in tables.items()]


def bounded(facts: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
    """Limit the number and length of `facts`, so that years of refused files cannot swamp the page."""
    kept = [
        (label, value if len(value) <= _LONGEST_FACT else f"{value[:_LONGEST_FACT]}...")
        for label, value in facts[:_MOST_FACTS]
    ]
    if kept != list(facts):
        kept.append(("More", "fairfare status lists the rest"))
    return kept
