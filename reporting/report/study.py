"""The report of a study."""

from dataclasses import replace

import numpy as np

from ...models.dispatch.known_demand import make_plan
from ...models.evaluation.study.design import VARIANTS
from ...models.evaluation.study.regularity import sample_marginals
from ...models.evaluation.study.tables import CONFIDENCE, Results, by_seed, estimate, meter_and_bound
from ...models.names import POLICIES
from ...storage.cities import read_known_city
from ...storage.studies import Study
from ...storage.workspace.folder import Home
from ..planned_day import PlannedDay
from ..study_tables import study_sheets
from ..words import counted
from .baselines import (
    answer_section,
    baselines_section,
    curves_section,
    leading,
    share_chart,
    unfairness_tile,
)
from .budget import budget_section
from .charts import BLUE, GREEN, ORANGE, colours, figure, line
from .data import city_facts
from .earnings import earnings_section
from .forecasts import forecast_section
from .maps import map_section
from .page import Chart, Page, Section
from .tracks import Track


def study_page(study: Study) -> Page:
    manifest, results = study.read_manifest(), study.read_trials()
    city, demand = read_known_city(Home(study.folder).city)
    variants = [
        name for name in dict.fromkeys(["base", *VARIANTS]) if _tracks(results, name, manifest.dispatch)
    ]
    sheets = [Section("", sheet.title, sheet.note, tables=sheet.grids) for sheet in study_sheets(study)]
    if sheets:
        sheets[0] = replace(sheets[0], topic="Tables")
    if study.read_regularity():
        sheets[-1] = replace(sheets[-1], charts=[_marginals_chart()])
    seeds = sorted({trial.seed for trial in results})
    data = Section(
        "Data",
        f"{counted(len(results), 'trial')} with {counted(len(seeds), 'seed')}, on simulated riders",
        "For each seed, every policy meets the same riders. In a fitted city, fares stand in for what riders "
        "would pay. The folder holds each table as a CSV file.",
        facts=[
            *city_facts(city),
            ("Requests a day", f"{demand.rate.sum():,.0f}"),
            ("Days in a learner's trial", f"{manifest.days:,}"),
            ("Dispatch", manifest.dispatch),
            ("Parts", ", ".join(manifest.parts) or "none"),
        ],
    )
    name, subject = f"Study of {manifest.city}", "The paper's experiments"
    if not variants:
        return Page(name, subject, [_without_trials(study), *sheets, data])
    plan = make_plan(city, demand, dispatch=manifest.dispatch)
    oracle = PlannedDay("of the oracle for the city as given", city, plan, demand=demand)
    opening, scores = _trial_sections(results, variants, manifest.dispatch)
    sections = [*opening, *sheets, map_section(oracle), earnings_section(oracle), *scores, data]
    period = f"{counted(len(results), 'trial')} so far, with learners played up to day {manifest.days}."
    return Page(name, subject, sections, period)


def _trial_sections(
    results: Results, variants: list[str], dispatch: str
) -> tuple[list[Section], list[Section]]:
    """For the first variant: the answer, baselines and learning; and the budget gap and calibration."""
    tracks, unfairness = _tracks(results, variants[0], dispatch), []
    lead = leading(tracks)
    if oracle := list(by_seed(results, variants[0], "oracle").values()):
        fair, own = (
            np.ravel([one[name] for one in oracle]) for name in ("unfairness", "unfairness_own_fares")
        )
        unfairness.append(unfairness_tile(fair, own))
    trials, answer = by_seed(results, variants[0], lead.policy), answer_section(lead, tracks)
    seeds = f"means over {len(trials)} seeds" if len(trials) > 1 else "of one seed"
    variant = "" if variants[0] == "base" else f", with {VARIANTS[variants[0]].label.lower()}"
    opening = [
        replace(answer, text=f"{answer.text} Figures are {seeds}{variant}."),
        baselines_section(lead, unfairness),
    ]
    if not lead.learns:
        return opening, []

    others = [
        share_chart(f"{VARIANTS[variant].label}: revenue", leader, found)
        for variant in variants[1:]
        if (leader := leading(found := _tracks(results, variant, dispatch))).learns
    ]
    learning = curves_section(lead, tracks, others)
    if len(trials) > 1:
        learning = replace(learning, note=f"Bands are {CONFIDENCE:.0%} intervals for the mean over seeds.")
    # A mean over seeds would hide the day-to-day chance that these two are about.
    seed = min(trials)
    one_seed = {trial: figures for trial, figures in results.items() if trial.seed == seed}
    learners = {track.policy: track for track in _tracks(one_seed, variants[0], dispatch) if track.learns}
    scores = (
        section(learners[lead.policy], [*learners.values()]) for section in (budget_section, forecast_section)
    )
    note = f"The trials with seed {seed}."
    return [*opening, learning], [replace(one, note=note) for one in scores if one]


def _tracks(results: Results, variant: str, dispatch: str) -> list[Track]:
    """Each policy's means over its seeds, of the figures that all of them have."""
    baselines = {
        name: value for name, value in meter_and_bound(results, variant).items() if value is not None
    }
    if fixed := by_seed(results, variant, "fixed-price").values():
        baselines["fixed_price_revenue"] = float(np.mean([one["expected_revenue"][0] for one in fixed]))
    tracks = []
    for policy, colour in colours(POLICIES).items():
        if trials := list(by_seed(results, variant, policy).values()):
            names = set(trials[0]).intersection(*trials) - {"drivers"}
            means = {name: np.mean([one[name] for one in trials], axis=0) for name in names}
            metrics = [
                {name: values[day] for name, values in means.items()}
                | estimate("expected_revenue", [one["expected_revenue"][day] for one in trials])
                | baselines
                for day in range(len(means["regret"]))
            ]
            days = range(1, len(metrics) + 1)
            tracks.append(Track(policy, colour, days, metrics, policy=policy, dispatch=dispatch))
    return tracks


def _without_trials(study: Study) -> Section:
    if not (checks := study.read_regularity().values()):
        return Section(
            "Answer", "No trial has ended yet", "Run the same fairfare study command again to resume it."
        )
    curves, irregular = sum(one.curves for one in checks), sum(one.irregular for one in checks)
    return Section("Answer", f"{curves - irregular:,} of {curves:,} income curves are concave")


def _marginals_chart() -> Chart:
    sample = sample_marginals()
    traces = []
    for spread, colour in zip(np.unique(sample["spread"]), (BLUE, GREEN, ORANGE), strict=True):
        for place, rate in enumerate(np.unique(sample["rate"])):
            rows = (sample["spread"] == spread) & (sample["rate"] == rate)
            trace = line(
                f"Spread {spread:g}",
                sample["drivers"][rows].tolist(),
                sample["marginal_income"][rows],
                colour,
            )
            hover = f"Rate {rate:g}: driver %{{x}} adds %{{y:.3f}}<extra></extra>"
            traces.append(trace.update(showlegend=place == 0, hovertemplate=hover))
    rates = ", ".join(f"{rate:g}" for rate in np.unique(sample["rate"]))
    return Chart(
        "Each further driver adds less",
        f"Income added, in mean values; from left to right at {rates} requests a day",
        figure(traces, {"title_text": "Drivers on the arc"}, {"rangemode": "tozero"}, hovermode="closest"),
        wide=True,
    )
