"""Simulated runs against the meter, fixed prices, the oracle and the bound: at the end, and day by day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.dispatch.registry import planner_named
from ..words import amount, counted, percent, plan_name
from .charts import GREY, INK, QUIET, RED, band, day_axis, figure, line, money_axis, share_axis
from .overview import overview_tiles
from .page import Chart, Section, Tile
from .tracks import Track, ratio

_SIMULATED = (
    "Riders are simulated from the city's demand.csv. Revenue is fares less driving costs, as expected under "
    "that demand."
)
_METER = (
    "The meter is one base fare plus one rate per km, both tuned on the true demand, with first-come "
    "dispatch."
)
_FIXED = "Fixed prices are one tuned rate per km with no base fare, under the plan's own dispatch."
_MULTIPLE = (
    "The best single multiple charges every trip {:g} times its fare. It is tuned on the true demand within "
    "the price limits, and has the plan's own dispatch."
)
_UNDER_SURGE = (
    "Fixed prices are the best single multiple. The meter charges the same, and moves idle cars by the "
    "simpler fluid flow. The oracle also sets one multiple for each zone and slot, within the same limits. "
    "No baseline has price tests or a gentle start, so regret includes what those cost. The bound ignores "
    "any limit on the mean multiple."
)
_ORACLE = (
    "The oracle is the best plan found for the same dispatch, with the true demand known. "
    "Regret is the oracle's revenue less the plan's, so it is the cost of having to learn."
)
_BOUND = (
    "The bound is a ceiling on what any policy of either dispatch can expect; where cars are few, even the "
    "best falls well short of it. If a dispatch ignores shifts, so do its bound and its meter."
)
UNFAIRNESS = (
    "Unfairness is the spread of net earnings among drivers who start together, divided by the mean net."
)
_NOT_RECORDED = "not recorded for this run"


class Baseline(NamedTuple):
    metric: str
    name: str  # in a sentence


METER, FIXED = Baseline("meter_revenue", "the meter"), Baseline("fixed_price_revenue", "fixed prices")
BOUND, ORACLE = Baseline("revenue_bound", "the bound"), Baseline("oracle_revenue", "the oracle's revenue")
MULTIPLE = Baseline("best_multiple_revenue", "the best single multiple")


def leading(tracks: Sequence[Track]) -> Track:
    """Pick the run to feature. Prefer a learner, the better dispatch, more days and less regret, in that
    order.
    """
    return min(tracks, key=lambda one: (not one.learns, one.is_outdone, -len(one.days), one["regret"].sum()))


def answer_section(lead: Track, tracks: Sequence[Track]) -> Section:
    """Summarise the last day against the meter, or under surge pricing against the best single multiple.

    Runs of format 1 have no meter, so they are compared with fixed prices.
    """
    last, days = lead.metrics[-1], len(lead.days)
    revenue = last["expected_revenue"]
    rival = next((one for one in (MULTIPLE, METER) if one.metric in last), FIXED)
    theirs, name = last.get(rival.metric, np.nan), "a tuned taxi meter" if rival is METER else rival.name
    subject = f"On day {days}, {plan_name(lead.policy)}"
    if lead.policy == "oracle":
        subject = "With demand known, the best plan"
    finding = f"{subject} {'earns' if revenue >= 0 else 'loses'} {amount(abs(revenue))}"
    if not (last["oracle_revenue"] > 0 or theirs > 0):
        finding = "No plan earns anything in this city, even with demand known"
    elif theirs > 0 and revenue >= 0 and (rival is not FIXED or lead.policy != "fixed-price"):
        finding = f"{subject} earns {_against(revenue, theirs)} {name}"

    role = "learns its prices from riders' answers" if lead.learns else "is told the true demand"
    text = f"The policy {lead.policy} {role}. "
    text += f"It plans for {planner_named(lead.dispatch).description}."
    others = [one for one in tracks if one.policy == lead.policy and one.dispatch != lead.dispatch]
    for other in others:
        earned, meter = other["expected_revenue"][-1], other[METER.metric][-1]
        description = planner_named(other.dispatch).description
        text += f" With {description}, it earns {amount(earned)} on day {len(other.days)}"
        text += f": {_against(earned, meter)} the meter." if meter > 0 and earned >= 0 else "."
    if (better := planner_named(lead.dispatch).better_alternative) and rival is METER and revenue < theirs:
        text += f" Try --dispatch {better}, which the meter uses."
    described = _METER if rival is METER else _FIXED
    if rival is MULTIPLE:
        described = _MULTIPLE.format(last["best_multiple"])
    note = f"against {amount(theirs)} for {rival.name}" if np.isfinite(theirs) else f"on day {days}"
    return Section(
        "Answer",
        finding,
        text,
        overview_tiles(Tile(amount(revenue), "revenue a day", note), [last], _NOT_RECORDED),
        note=f"The figures are those of day {days}. {_SIMULATED} {described}",
    )


def baselines_section(lead: Track, unfairness: Sequence[Tile] = ()) -> Section:
    """Compare the featured run with the bound, the oracle and fixed prices."""
    last, regret = lead.metrics[-1], lead["regret"]
    revenue, days = last["expected_revenue"], counted(len(lead.days), "day")
    tiles = [
        Tile(percent(revenue, whole), f"of {scale.name}", f"which is {amount(whole)}")
        for scale in (BOUND, ORACLE)
        if (whole := last.get(scale.metric)) is not None
    ]
    lost = percent(regret.sum(), lead[ORACLE.metric].sum())
    tiles.append(Tile(lost, "mean regret", f"{amount(regret.mean())} a day over {days}"))
    if (fixed := last.get(FIXED.metric)) is not None:
        gain = percent(revenue - fixed, fixed, "+")
        tiles.append(Tile(gain, "against fixed prices", f"which earn {amount(fixed)}"))
    bound, oracle = last.get(BOUND.metric, 0.0), last[ORACLE.metric]
    if bound > 0:
        finding = f"Revenue is {percent(revenue, bound)} of a ceiling that no policy can beat"
        finding += f"; the meter reaches {percent(last[METER.metric], bound)}"
    elif oracle > 0:
        finding = f"Revenue is {percent(revenue, oracle)} of what knowing the demand would earn"
    else:
        finding = "There is no revenue to compare with"
    others = _UNDER_SURGE if MULTIPLE.metric in last else _FIXED
    text = " ".join([_BOUND, _ORACLE, others] if BOUND.metric in last else [_ORACLE, others])
    return Section("Baselines", finding, text, [*tiles, *unfairness], note=UNFAIRNESS if unfairness else "")


def unfairness_tile(fair: Floats, own_fares: Floats) -> Tile:
    if not len(fair):
        return Tile(f"{own_fares.mean():.3f}", "unfairness", "on drivers' own fares")
    return Tile(f"{fair.max():.3f}", "unfairness", f"against {own_fares.mean():.3f} on own fares")


def _against(ours: float, theirs: float) -> str:
    if (gap := percent(abs(ours - theirs), theirs)) == percent(0.0, theirs):
        return "about as much as"
    return f"{gap} {'more' if ours >= theirs else 'less'} than"


def curves_section(lead: Track, tracks: Sequence[Track], more: Sequence[Chart] = ()) -> Section:
    """Chart the runs' revenue and regret by day. `lead` is the featured run, and `more` adds charts."""
    learners = [track for track in tracks if track.learns] or [lead]
    first, oracle = lead["expected_revenue"][0], lead[ORACLE.metric][0]
    text = f"On day 1, before any response to its own prices, {plan_name(lead.policy)} "
    if first >= 0 and oracle > 0:
        text += f"earns {percent(first, oracle)} of {ORACLE.name}."
    else:
        text += f"{'earns' if first >= 0 else 'loses'} {amount(abs(first))}."
    for other in learners:
        days = min(len(other.days), len(lead.days))
        ours, theirs = lead["regret"][:days].sum(), other["regret"][:days].sum()
        if other is not lead and other.dispatch == lead.dispatch and theirs > 0 <= ours:
            text += f" Over {counted(days, 'day')} its regret is {ours / theirs:.2f} times {other.policy}'s."
    return Section(
        "Learning",
        _when_ahead(lead),
        text,
        charts=[
            share_chart("Revenue", lead, tracks)._replace(wide=len(more) % 2 == 1),
            _regret_chart(lead, learners),
            *more,
        ],
    )


def share_chart(subject: str, lead: Track, tracks: Sequence[Track]) -> Chart:
    """Chart revenue as a share of the bound, with a band for each track that has intervals."""
    scale, traces, shares = _known(lead, BOUND, ORACLE), [], []
    for track in tracks:
        if track.learns:
            low, share, high = (
                ratio(track[f"expected_revenue{end}"], track[scale.metric]) for end in ("_low", "", "_high")
            )
            if track.has("expected_revenue_low"):
                traces += band(track.label, track.days, low, high, track.colour)
            traces.append(track.line(share))
            shares.append(share)

    longest = {one.dispatch: one for one in sorted(tracks, key=lambda track: len(track.days))}
    ours, several = longest.pop(lead.dispatch), bool(longest)
    suffix = f" ({lead.dispatch})" if several else ""
    fixed = "best single multiple" if ours.has(MULTIPLE.metric) else f"fixed prices{suffix}"
    levels = []
    for name, track, baseline, colour, dash in (
        ("meter", ours, METER, RED, "dash"),
        ("bound", ours, BOUND, INK, "solid"),
        (f"oracle{suffix}", ours, ORACLE, INK, "dot"),
        *((f"oracle ({other.dispatch})", other, ORACLE, QUIET, "dashdot") for other in longest.values()),
        (fixed, ours, FIXED, GREY, "dash"),
    ):
        if track.has(baseline.metric):
            levels.append(ratio(track[baseline.metric], track[scale.metric]))
            traces.append(line(name, track.days, levels[-1], colour, dash))
    unit, axis = "Expected under the true demand", share_axis()
    later = np.fmin.reduce(np.concatenate([*levels, *(share[1:] for share in shares)]))
    if len(ours.days) > 1 and any(share[0] < 0 < later for share in shares):  # it would flatten the rest
        unit, axis = f"{unit}; a loss on day 1 is off the scale", share_axis(range=[later - 0.1, 1.02])
        traces = [trace.update(cliponaxis=True) for trace in traces]
    return Chart(f"{subject} as a share of {scale.name}", unit, figure(traces, day_axis(ours.days), axis))


def _known(track: Track, wanted: Baseline, otherwise: Baseline) -> Baseline:
    """Return the wanted baseline if every day has it. Days of format 1 lack the meter and the bound."""
    return wanted if len(track.known(wanted.metric)) == len(track.days) else otherwise


def _regret_chart(lead: Track, learners: Sequence[Track]) -> Chart:
    totals = [track["regret"].cumsum() for track in learners]
    traces = [track.line(total) for track, total in zip(learners, totals, strict=True)]
    chart = figure(traces, day_axis(lead.days), money_axis(*totals, rangemode="tozero"))
    return Chart("Cumulative regret", "Revenue lost against the oracle of the same dispatch", chart)


def _when_ahead(lead: Track) -> str:
    rival = _known(lead, MULTIPLE, _known(lead, METER, FIXED))
    margins = lead["expected_revenue"] - lead[rival.metric]
    if not lead.learns:
        return f"{lead.policy} is a baseline: it knows the demand and has nothing to learn"
    if not lead.has(rival.metric):
        return "The baselines have yet to be tried"
    name, days, ahead = plan_name(lead.policy), counted(len(lead.days), "day"), np.flatnonzero(margins > 0)
    if not len(ahead):
        return f"After {days}, {name} has not overtaken {rival.name}"
    tally = f"On {len(ahead):,} of {days}, {name} earns more than {rival.name}"
    if not margins[-1] > 0:
        return f"{tally}, but not after day {ahead[-1] + 1}"
    daily, overall = (
        np.flatnonzero(margin <= 0).max(initial=-1) + 2 for margin in (margins, margins.cumsum())
    )
    if ahead[0] + 1 < daily:  # It was also ahead before its last setback.
        return f"{tally}, and over all days it is {'behind' if overall > len(lead.days) else 'ahead'}"
    finding = f"From day {daily} on, {name} earns more than {rival.name}"
    if overall > len(lead.days):
        return f"{finding}, but it has yet to win back its early losses"
    return f"{finding}, and by day {overall} it has won back its early losses" if overall > 1 else finding
