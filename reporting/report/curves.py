"""Learning curves of simulated runs, which know the oracle and fixed prices."""

from collections.abc import Sequence

import numpy as np

from ...models.arrays import Floats
from ...models.policies.names import YARDSTICKS
from ..words import amount, counted, percent
from .charts import GREY, INK, band, day_axis, figure, line, money_axis, share_axis
from .page import Chart, Section, Tile
from .tracks import Track, ratio

SIMULATED = (
    "Riders are simulated from the city's demand.csv, and revenue is what a plan is worth under that "
    "demand. The oracle knows the demand. Fixed prices are one rate per km, tuned on it. Regret is the "
    "oracle's revenue less the plan's. Unfairness is how far drivers' nets stray from those of others who "
    "start with them, over the mean net."
)


def leading(tracks: Sequence[Track]) -> Track:
    """Of the learners that ran longest, the one with the least regret. A yardstick leads only if none ran."""
    return min(tracks, key=lambda one: (one.label in YARDSTICKS, -len(one.days), one["regret"].sum()))


def answer(lead: Track) -> tuple[str, list[Tile]]:
    """A sentence and three tiles on the last day's revenue, and on regret."""
    revenue, oracle, fixed = (lead[f"{name}_revenue"][-1] for name in ("expected", "oracle", "fixed_price"))
    regret, days = lead["regret"], len(lead.days)
    if not oracle > 0:
        finding = "No plan earns anything in this city, not even the oracle's"
    elif revenue < 0:
        finding = (
            f"On day {days}, {lead.label} loses {amount(-revenue)} where the oracle earns {amount(oracle)}"
        )
    elif lead.label == "oracle":
        finding = f"With demand known, the best plan earns {amount(revenue)} a day"
    else:
        finding = f"On day {days}, {lead.label} earns {percent(revenue, oracle)} of the oracle's revenue"
    if fixed > 0 and revenue >= 0 and lead.label != "fixed-price":
        side = "more" if revenue >= fixed else "less"
        finding += f", {percent(abs(revenue - fixed), fixed)} {side} than fixed prices"
    return finding, [
        Tile(
            percent(revenue, oracle),
            "of the oracle's revenue",
            f"{amount(revenue)} of {amount(oracle)} on day {days}",
        ),
        Tile(percent(revenue - fixed, fixed, "+"), "against fixed prices", f"which earn {amount(fixed)}"),
        Tile(
            percent(regret.sum(), lead["oracle_revenue"].sum()),
            "mean regret",
            f"{amount(regret.mean())} a day over {counted(days, 'day')}",
        ),
    ]


def unfairness_tile(fair: Floats, own_fares: Floats) -> Tile:
    if not len(fair):
        return Tile(f"{own_fares.mean():.3f}", "unfairness", "on drivers' own fares")
    return Tile(f"{fair.max():.3f}", "unfairness", f"against {own_fares.mean():.3f} on own fares")


def curves_section(lead: Track, tracks: Sequence[Track], more: Sequence[Chart] = ()) -> Section:
    learners = [track for track in tracks if track.label not in YARDSTICKS] or [lead]
    first, oracle = lead["expected_revenue"][0], lead["oracle_revenue"][0]
    text = f"On day 1, before any response, {lead.label} "
    text += (
        f"earns {percent(first, oracle)} of the oracle's revenue."
        if first > 0
        else f"loses {amount(-first)}."
    )
    for other in learners:
        days = min(len(other.days), len(lead.days))
        ours, theirs = lead["regret"][:days].sum(), other["regret"][:days].sum()
        if other is not lead and theirs > 0:
            text += f" Over {counted(days, 'day')} its regret is {ours / theirs:.2f} times {other.label}'s."
    return Section(
        "Learning",
        _when_ahead(lead),
        text,
        charts=[
            share_chart("Revenue as a share of the oracle's", tracks)._replace(wide=len(more) % 2 == 1),
            _regret_chart(lead, learners),
            *more,
        ],
    )


def share_chart(title: str, tracks: Sequence[Track]) -> Chart:
    """A track that has intervals, as a study's does, gets them as a band."""
    traces, longest = [], max(tracks, key=lambda track: len(track.days))
    for track in tracks:
        if track.label not in YARDSTICKS:
            low, share, high = (
                ratio(track[f"expected_revenue{end}"], track["oracle_revenue"])
                for end in ("_low", "", "_high")
            )
            if track.has("expected_revenue_low"):
                traces += band(track.label, track.days, low, high, track.colour)
            traces.append(track.line(share))
    for name, metric, colour, dash in (
        ("oracle", "oracle_revenue", INK, "dot"),
        ("fixed-price", "fixed_price_revenue", GREY, "dash"),
    ):
        traces.append(
            line(name, longest.days, ratio(longest[metric], longest["oracle_revenue"]), colour, dash)
        )
    unit, axis = "Expected under the true demand", share_axis()
    shares = [ratio(track["expected_revenue"], track["oracle_revenue"]) for track in tracks]
    fixed = ratio(longest["fixed_price_revenue"], longest["oracle_revenue"])
    later = np.fmin.reduce(np.concatenate([fixed, *(share[1:] for share in shares)]))
    if len(longest.days) > 1 and min(share[0] for share in shares) < 0 < later:  # it would flatten the rest
        unit, axis = f"{unit}; a loss on day 1 is off the scale", share_axis(range=[later - 0.1, 1.02])
        traces = [trace.update(cliponaxis=True) for trace in traces]
    return Chart(title, unit, figure(traces, day_axis(longest.days), axis))


def _regret_chart(lead: Track, learners: Sequence[Track]) -> Chart:
    totals = [track["regret"].cumsum() for track in learners]
    traces = [track.line(total) for track, total in zip(learners, totals, strict=True)]
    fixed = (lead["oracle_revenue"] - lead["fixed_price_revenue"]).cumsum()
    if lead.label != "fixed-price":
        traces.append(line("fixed-price", lead.days, fixed, GREY, "dash"))
    chart = figure(traces, day_axis(lead.days), money_axis(*totals, fixed, rangemode="tozero"))
    return Chart("Cumulative regret", "Revenue lost against the oracle, in the city's currency", chart)


def _when_ahead(lead: Track) -> str:
    lead_over_fixed = lead["expected_revenue"] - lead["fixed_price_revenue"]
    if lead.label in YARDSTICKS:
        return f"{lead.label} is a yardstick: it knows the demand and has nothing to learn"
    if not lead.has("fixed_price_revenue"):
        return "Fixed prices have yet to be tried"
    if not lead_over_fixed[-1] > 0:
        return f"After {counted(len(lead.days), 'day')}, {lead.label} has not overtaken fixed prices"
    daily, overall = (
        np.flatnonzero(margin <= 0).max(initial=-1) + 2
        for margin in (lead_over_fixed, lead_over_fixed.cumsum())
    )
    finding = f"From day {daily} on, {lead.label} earns more than fixed prices"
    if overall > len(lead.days):
        return f"{finding}, but it has yet to win back its early losses"
    return finding + f", and by day {overall} it has won back its early losses" * bool(overall > 1)
