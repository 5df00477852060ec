"""The report of a replay."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...models.city.network import City
from ...storage.cities import read_city
from ...storage.replays import StoredReplay
from ...storage.workspace.folder import Home, Workspace
from ...storage.workspace.published import published_days
from ...storage.workspace.settings import Pay
from ..events import event_findings
from ..planned_day import PlannedDay, read_planned_day
from ..words import amount, percent
from .baselines import answer_section, baselines_section, curves_section, leading, unfairness_tile
from .budget import budget_section
from .charts import colours, paler
from .data import city_facts, quotes_so_far, responses_chart, settings_facts
from .earnings import unfairness_chart
from .fleet import fleet_section
from .forecasts import forecast_section
from .maps import map_section
from .page import Page, Section
from .pay import pay_section
from .surge import surge_sections
from .tracks import Track, read_track

_NEED_THE_METER = ("Against the meter", "Of the bound")


def replay_page(replay: StoredReplay) -> Page:
    """Build the report of a replay against simulated riders."""
    name, subject = replay.settings.name, "Simulated riders"
    city, workspaces = read_city(Home(replay.folder).city), replay.workspaces
    colour = colours(dict.fromkeys(run.policy for run in replay.settings.runs))
    runs = [read_track(one, label, colour[one.settings.policy]) for label, one in workspaces.items()]
    runs = _sharing_baselines([run for run in runs if run.days])
    if not runs:
        text = "Run the same fairfare replay command again to resume it."
        return Page(
            name, subject, [Section("Answer", "No day has been played yet", text, facts=city_facts(city))]
        )

    unaware = {run.label for run in replay.settings.runs if run.unaware}
    drawn = _drawn([run for run in runs if run.label not in unaware] or runs, workspaces)
    tracks = list(drawn.values())
    lead = leading(tracks)
    workspace = next(workspaces[label] for label, track in drawn.items() if track is lead)
    learners = [track for track in tracks if track.learns] or [lead]

    fair = lead["unfairness"] if workspace.pay is Pay.FAIR else np.zeros(0)
    baselines = baselines_section(lead, [unfairness_tile(fair, lead["unfairness_own_fares"])])
    kept = [(one, day) for one in (workspace, *workspaces.values()) for day in published_days(one)[-1:]]
    planned = read_planned_day(*kept[0]) if kept else None
    sections = [
        answer_section(lead, tracks),
        replace(baselines, tables=[_table(runs)] if len(runs) > 1 else []),
        events_section(replay),
        curves_section(lead, tracks, [unfairness_chart(lead, workspace.pay is Pay.FAIR)]),
        *closing_sections(planned, lead, learners),
        _data_section(lead, workspace, city),
    ]
    return Page(name, subject, sections)


def _sharing_baselines(runs: list[Track]) -> list[Track]:
    """Fill in the meter and the bound on days of format 1, which lack them, from a run that has them."""
    known = {
        day: {name: metrics[name] for name in ("meter_revenue", "revenue_bound")}
        for run in runs
        for day, metrics in zip(run.days, run.metrics, strict=True)
        if "revenue_bound" in metrics
    }
    return [
        replace(
            run,
            metrics=[known.get(day, {}) | dict(one) for day, one in zip(run.days, run.metrics, strict=True)],
        )
        for run in runs
    ]


def _drawn(runs: list[Track], workspaces: Mapping[str, Workspace]) -> dict[str, Track]:
    """The runs that get a line, by their labels in `days.csv`.

    Pay does not change prices, so each policy and dispatch is drawn once: by its longest run, with fair pay
    if it can. Beside first-come, the paper's dispatch is paler.
    """
    ranked = sorted(runs, key=lambda run: (len(run.days), workspaces[run.label].pay is Pay.FAIR))
    chosen = {(run.policy, run.dispatch): run for run in ranked}
    both = len({run.dispatch for run in runs}) > 1
    return {
        run.label: replace(
            run,
            label=f"{run.policy} ({run.dispatch})" if both else run.policy,
            colour=paler(run.colour) if both and run.is_outdone else run.colour,
        )
        for run in sorted(runs, key=lambda run: run.is_outdone)
        if chosen[run.policy, run.dispatch] is run
    }


def _table(runs: list[Track]) -> list[list[str]]:
    rows = [_row(run) for run in runs]
    measured = any(run.has("meter_revenue") for run in runs)  # format 1 did not
    header = [name for name in rows[0] if measured or name not in _NEED_THE_METER]
    return [header, *([row[name] for name in header] for row in rows)]


def _row(run: Track) -> dict[str, str]:
    revenue, meter, oracle, fixed = (
        run[f"{name}_revenue"][-1] for name in ("expected", "meter", "oracle", "fixed_price")
    )
    return {
        "Run": run.label,
        "Days": f"{len(run.days):,}",
        "Last day's revenue": amount(revenue),
        "Against the meter": percent(revenue - meter, meter, "+"),
        "Of the bound": percent(revenue, run["revenue_bound"][-1]),
        "Of its oracle's": percent(revenue, oracle),
        "Against fixed prices": percent(revenue - fixed, fixed, "+"),
        "Mean regret": percent(run["regret"].sum(), run["oracle_revenue"].sum()),
        "Mean unfairness": f"{run['unfairness'].mean():.3f}",
        "On own fares": f"{run['unfairness_own_fares'].mean():.3f}",
    }


def events_section(replay: StoredReplay) -> Section | None:
    """Return the section on what knowing of the replay's events was worth, if it had any."""
    if not (findings := event_findings(replay)):
        return None
    text = 'A run whose name ends in "unaware" meets the same riders, but is not told of the events.'
    return Section("Events", findings[0].removesuffix("."), " ".join([*findings[1:], text]))


def closing_sections(planned: PlannedDay | None, lead: Track, learners: list[Track]) -> list[Section | None]:
    """Return the sections that both kinds of replay have: on a plan, if one was kept, and on the scores."""
    on_plan = [map_section(planned), pay_section(planned), fleet_section(planned)] if planned else []
    return [
        *surge_sections(planned),
        *on_plan,
        budget_section(lead, learners),
        forecast_section(lead, learners),
    ]


def _data_section(lead: Track, workspace: Workspace, city: City) -> Section:
    params = {
        name: value for name, value in workspace.params.items() if name not in ("policy", "pay", "dispatch")
    }
    text = f"These are the responses to {lead.label}. "
    text += "Every policy meets the same riders, and sees only their answers to what they were quoted. "
    if (adoption := (workspace.scenario or {}).get("adoption", 1)) < 1:
        text += f"Its prices are quoted in {adoption:.0%} of the zones, and the rest keep the old tariff. "
    return Section(
        "Data",
        f"Simulated riders answered {quotes_so_far(workspace)}",
        text + "In a fitted city, fares stand in for what riders would pay.",
        charts=responses_chart(workspace),
        facts=city_facts(city) + settings_facts(params),
    )
