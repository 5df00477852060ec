"""Learning curves of simulated runs, between their baselines."""

from collections.abc import Sequence

import numpy as np

from ..words import amount, counted, percent
from .baselines import BOUND, FIXED, METER, ORACLE, Baseline
from .charts import GREY, INK, QUIET, RED, band, day_axis, figure, line, money_axis, share_axis
from .page import Chart, Section
from .tracks import Track, ratio


def curves_section(lead: Track, tracks: Sequence[Track], more: Sequence[Chart] = ()) -> Section:
    """Chart the runs' revenue and regret by day. `lead` is the featured run, and `more` adds charts."""
    learners = [track for track in tracks if track.learns] or [lead]
    first, oracle = lead["expected_revenue"][0], lead[ORACLE.metric][0]
    text = f"On day 1, before any response to its own prices, {lead.policy} "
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
    levels = []
    for name, track, baseline, colour, dash in (
        ("meter", ours, METER, RED, "dash"),
        ("bound", ours, BOUND, INK, "solid"),
        (f"oracle{suffix}", ours, ORACLE, INK, "dot"),
        *((f"oracle ({other.dispatch})", other, ORACLE, QUIET, "dashdot") for other in longest.values()),
        (f"fixed prices{suffix}", ours, FIXED, GREY, "dash"),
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
    rival = _known(lead, METER, FIXED)
    margins = lead["expected_revenue"] - lead[rival.metric]
    if not lead.learns:
        return f"{lead.policy} is a baseline: it knows the demand and has nothing to learn"
    if not lead.has(rival.metric):
        return "The baselines have yet to be tried"
    if not margins[-1] > 0:
        return f"After {counted(len(lead.days), 'day')}, {lead.policy} has not overtaken {rival.name}"
    daily, overall = (
        np.flatnonzero(margin <= 0).max(initial=-1) + 2 for margin in (margins, margins.cumsum())
    )
    finding = f"From day {daily} on, {lead.policy} earns more than {rival.name}"
    if overall > len(lead.days):
        return f"{finding}, but it has yet to win back its early losses"
    return f"{finding}, and by day {overall} it has won back its early losses" if overall > 1 else finding
