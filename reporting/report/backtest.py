"""The reports of recorded days: a replay against today's fares, and a sweep over elasticities."""

from collections.abc import Mapping, Sequence

import numpy as np
from plotly.graph_objects import Bar

from ...models.city.network import City
from ...models.evaluation.gains import Change, Gains
from ...models.evaluation.outcome import DayResult
from ...storage.cities import read_city
from ...storage.recordings import Recording
from ...storage.replays import StoredReplay
from ...storage.workspace.folder import Home, Workspace
from ...storage.workspace.published import published_days
from ..backtest import (
    PARTS,
    backtest_rows,
    fleet_caveat,
    headlines,
    reconciliation_rows,
    span,
    sweep_findings,
    sweep_rows,
)
from ..planned_day import read_planned_day
from ..words import amount, counted, percent, plan_name, signed
from .charts import BLUE, GREY, INK, MONEY, ORANGE, band, colours, day_axis, figure, line, money_axis, numbers
from .data import city_facts, quotes_so_far, responses_chart, settings_facts
from .page import Chart, Page, Section, Tile
from .replay import closing_sections, events_section
from .tracks import Track, read_track

_ASSUMED = (
    "Trips are as recorded, but how riders answer other prices is assumed, by the city's elasticity. Such a "
    "figure is short-run and ignores competitors. Intervals hold the differences between days, and not that "
    "assumption: fairfare sweep varies it."
)
_NOTABLE_GAP = 0.01  # as a share of income; a smaller one moves the hourly net by about a point or less
_GAIN_AXIS = {"tickformat": "+.1~%", "hoverformat": "+.1%", "zeroline": True, "zerolinecolor": GREY}


def backtest_page(replay: StoredReplay) -> Page:
    """Build the report of a replay of recorded days."""
    name, subject = replay.settings.name, "Recorded days"
    city, workspaces = read_city(Home(replay.folder).city), replay.workspaces
    runs = [read_track(workspaces[label], label, colour) for label, colour in colours(workspaces).items()]
    runs = [run for run in runs if run.days]
    if not runs:
        text = "Run the same fairfare replay command again to resume it."
        return Page(name, subject, [Section("Answer", "No day has been played yet", text)])

    learners = [run for run in runs if run.learns] or runs
    lead = max(learners, key=lambda run: (len(run.days), run["revenue"].sum()))
    days = [DayResult.of(day) for day in lead.metrics]
    workspace, gains = workspaces[lead.label], Gains(days)
    changes = headlines(gains, workspace, city)
    kept = published_days(workspace)
    planned = read_planned_day(workspace, kept[-1]) if kept else None
    recording = replay.read_recording()
    answer = Section(
        "Answer",
        _finding(lead, gains),
        " ".join(filter(None, [_rivals(lead, gains), recording.hindsight, fleet_caveat(days)])),
        tiles=[_tile(label, change) for label, change in changes.items()],
        tables=[backtest_rows(replay)],
        note=" ".join(filter(None, [_budget_note(lead), _ASSUMED])),
    )
    sections = [
        answer,
        _parts_section(lead, runs, gains, _charging(replay, recording)),
        _reconciliation_section(days),
        events_section(replay),
        *closing_sections(planned, lead, learners),
    ]
    return Page(name, subject, [*sections, _data_section(lead, workspace, city)])


def sweep_page(name: str, days: Mapping[float, Sequence[DayResult]], hindsight: str | None) -> Page:
    """Build a sweep's report from each elasticity's days, with the `hindsight` warning if there is one."""
    elasticities, gains, traces = list(days), [Gains(played) for played in days.values()], []
    for label, metric, colour, dash in (
        ("Learning", lambda day: day.revenue, BLUE, None),
        ("Best single multiple", lambda day: day.best_multiple_revenue, GREY, "dash"),
        ("Without learning", lambda day: day.unlearnt_revenue, ORANGE, None),
    ):
        value, low, high = np.transpose([one.over_today(metric) for one in gains])
        traces += [
            *band(label, elasticities, low, high, colour),
            line(label, elasticities, value, colour, dash),
        ]
    axis = {"title_text": "True elasticity", "tickvals": elasticities}
    chart = Chart(
        "Revenue against today's fares", "With 90% intervals", figure(traces, axis, _GAIN_AXIS), True
    )
    finding, unlearnt = sweep_findings(days)
    note = (
        f"Each elasticity replays the same {counted(len(days[elasticities[0]]), 'recorded day')}, and the "
        "policy always starts from the same prior. The best multiple of today's fares is tuned on the true "
        "elasticity. A gain has vanished where its interval reaches 0."
    )
    caveats = filter(None, [hindsight, fleet_caveat(days[elasticities[0]])])
    text, table = " ".join([f"{unlearnt}.", *caveats]), sweep_rows(days)
    return Page(
        name,
        "Elasticities",
        [
            Section(
                "Answer",
                finding,
                text,
                charts=[chart],
                tables=[table, reconciliation_rows(days[elasticities[0]])],
                note=note,
            )
        ],
    )


def _finding(lead: Track, gains: Gains) -> str:
    name = plan_name(lead.label)
    days, rival = counted(len(lead.days), "recorded day"), gains.over_best_multiple().relative
    if not np.isfinite(today := gains.revenue().relative.value):
        return f"Over {days}, today's fares earn nothing to compare {name} with"
    against_today = f"{_more_or_less(today)} than today's fares"
    if not np.isfinite(rival.value):
        return f"Over {days}, {name} earns {against_today}"
    chance = ", which may be chance," if rival.low <= 0 <= rival.high else ""
    return (
        f"Over {days}, {name} earns {_more_or_less(rival.value)} than the best single multiple{chance} "
        f"and {against_today}"
    )


def _budget_note(lead: Track) -> str | None:
    """Say if the drivers' hourly net rests on a notable budget gap, which today's fares do not have."""
    gap = lead["budget_gap"].mean()
    if not abs(gap) > _NOTABLE_GAP * lead["income"].mean():
        return None
    side, result = ("less", "kept") if gap > 0 else ("more", "paid")
    return (
        f"Drivers' hourly net counts the pay that was promised. That was {amount(abs(gap))} a day {side} "
        f"than the fares funded, and the platform would have {result} the difference."
    )


def _more_or_less(share: float) -> str:
    return f"{abs(share):.1%} {'more' if share >= 0 else 'less'}"


def _rivals(lead: Track, gains: Gains) -> str:
    """Describe the best single multiple, and what can be gained without raising the average fare."""
    text = (
        f"The strongest simple rival charges everyone {lead['best_multiple'][0]:.2f} times today's fare, and "
        "has the planner's repositioning. "
    )
    if np.isfinite(same := gains.same_fare_revenue().relative.value):
        text += (
            f"At an unchanged average fare, a surge plan earns {_more_or_less(same)} than today's fares. "
            "Both know the city's demand.csv. "
        )
    return f"{text}The figures below are against today's fares, unless they say otherwise."


def _reconciliation_section(days: Sequence[DayResult]) -> Section:
    served, recorded = sum(day.current_fares_rides for day in days), sum(day.recorded_trips for day in days)
    return Section(
        "Baseline",
        f"At today's fares, the simulated fleet serves {percent(served, recorded)} of the recorded trips",
        "The gains are measured against this simulation, so it should agree with the records. Both count "
        "only the trips within the city's zones and hours.",
        tables=[reconciliation_rows(days)],
    )


def _tile(label: str, change: Change) -> Tile:
    counts = label == "Riders served"
    planned, today = (f"{value:,.0f}" if counts else amount(value) for value in change[:2])
    unit = " a day" if counts or label == "Revenue" else ""
    interval = f"; 90%: {span(change.relative)}" if span(change.relative) else ""
    return Tile(signed(change.relative.value), label.lower(), f"{planned} against {today}{unit}{interval}")


def _charging(replay: StoredReplay, recording: Recording) -> str:
    """Say what the plans charge a recorded trip, and what that does to the pattern's part of the gain."""
    if recording.fares is None:
        return "An earlier release began this replay, so every trip has its arc's mean fare."
    if replay.settings.prices.is_surge:
        return "The plans charge a multiple of each trip's own fare, with any price tests and gentle start."
    return (
        "Today's fares and their multiple follow each trip's own fare. The plans charge one flat price for "
        "each arc, and the pattern includes what that loses. --pricing surge avoids that loss."
    )


def _parts_section(lead: Track, runs: Sequence[Track], gains: Gains, charging: str) -> Section:
    parts, multiple = gains.parts(), lead["best_multiple"][0]
    value, low, high = np.transpose(list(parts.values()))
    moves, level, pattern = map(signed, value)
    bars = Bar(
        x=list(PARTS.values()),
        y=numbers(value),
        error_y={"array": numbers(high - value), "arrayminus": numbers(value - low), "color": INK},
        marker_color=[lead.colour, GREY, lead.colour],
        name="Share of today's revenue",
        showlegend=False,
    )
    baselines = [
        line("Best single multiple", lead.days, lead["best_multiple_revenue"], GREY, "dash"),
        line("Today's fares", lead.days, lead["current_fares_revenue"], INK, "dot"),
    ]
    traces = [*(run.line(run["revenue"]) for run in runs), *baselines]
    daily = figure(traces, day_axis(lead.days), money_axis(lead["revenue"], rangemode="tozero"))
    return Section(
        "Gain",
        f"Repositioning gives {moves}, charging everyone {multiple:.2f} times today's fare {level}, "
        f"and the pattern of prices {pattern}",
        "Today's fares move idle cars by the fluid flow, as a competent operator might. Repositioning is "
        "what the planner's moves add at the same fares. The level is what the best single multiple of "
        "those fares adds, within the price limits. Both know the city's demand.csv. The pattern is what "
        f"the plans add to that, less what they lose while they learn. {charging}",
        charts=[
            Chart(
                "Where the gain comes from",
                "Of today's revenue, with 90% intervals",
                figure([bars], {}, _GAIN_AXIS),
            ),
            Chart("Revenue each day", MONEY, daily),
        ],
    )


def _data_section(lead: Track, workspace: Workspace, city: City) -> Section:
    params = {name: value for name, value in workspace.params.items() if name.startswith(("prices", "learn"))}
    return Section(
        "Data",
        f"Riders answered {quotes_so_far(workspace)}",
        f"These are the responses to {lead.label}. Each recorded trip is a rider who would pay at least "
        "today's fare, and riders who would not are added as the city's acceptance implies.",
        charts=responses_chart(workspace),
        facts=city_facts(city) + settings_facts(params),
    )
