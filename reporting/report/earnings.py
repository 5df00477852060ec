"""The section on what drivers net, with and without re-allocation."""

import math
from itertools import pairwise

import numpy as np
from plotly.graph_objects import Bar, Scatter

from ...models.arrays import Ints
from ...models.dispatch.registry import planner_of
from ...models.pay.earnings import Nets
from ..planned_day import PlannedDay
from ..words import amount, clock, counted, plan_name, zone_in_sentence
from .charts import BLUE, RED, RULE, day_axis, faint, figure, line, literal, money_axis, numbers
from .page import Chart, Section
from .tracks import Track

_FAIR, _OWN = "With re-allocation", "On own fares"
_EXPECTED_FARES = "Own fares are those that each driver's route is expected to bring."
_PLAYED_FARES = "Own fares depend on luck in riders, and are those of one played day."
_GROUPS = 10  # The chart of peers has room for this many groups.
_MOST_BINS = 40  # of the histogram, so that bars stay wide enough to see


def earnings_section(day: PlannedDay) -> Section:
    """Return the report's section that compares drivers' nets as paid and on their own fares."""
    nets, summary = day.nets, day.plan.summary
    if not len(nets.start):
        return Section("Earnings", "The plan has no drivers, so nobody is paid")
    shifts = day.city.leaving.any()
    key = nets.start * (day.city.slots + 1) + (day.played.ends if shifts else 0)
    group, size = np.unique(key, return_inverse=True, return_counts=True)[1:]
    peers = [np.flatnonzero(group == one) for one in np.argsort(-size, kind="stable")[:_GROUPS]]
    text = (
        f"The plan {day.title} has {counted(len(nets.start), 'driver')}, who net {amount(nets.paid.mean())} "
        "each on average, after driving costs. Peers are those who start in the same zone and slot"
    )
    text += ", and end together. " if shifts else ". "
    if day.fair:
        text += (
            "Re-allocation pays out the same total, but so that peers net the same and no other route pays "
            f"more. It takes unfairness from {summary.unfairness_own_fares:.3f} to {summary.unfairness:.3f}, "
            f"and moves the pay for a leg by {amount(summary.distortion)} (root mean square)."
        )
        if summary.subsidy:
            text += f" Minimum pay adds a subsidy of {amount(summary.subsidy)} to that total."
    else:
        text += f"They keep their own fares here, with an unfairness of {summary.unfairness:.3f}."
    return Section(
        "Earnings",
        _finding(nets, peers[0], day.fair),
        text,
        charts=[_peers(day, nets, peers), _histogram(nets, day.fair)],
        note=_EXPECTED_FARES if planner_of(day.plan.dispatch).commits_cars else _PLAYED_FARES,
    )


def _finding(nets: Nets, drivers: Ints, fair: bool) -> str:
    """Return the section's headline, about the `drivers` in the largest group of peers."""
    if len(drivers) == 1:
        return "No two drivers start together, so none has a peer to envy"
    own = nets.own_fares[drivers]
    span = " to ".join(dict.fromkeys([amount(own.min()), amount(own.max())]))
    peers = f"On their own fares, {len(drivers):,} drivers who start together"
    if not fair:
        return f"{peers} net {span}"
    return f"{peers} would net {span}; with re-allocation, each nets {amount(nets.paid[drivers].mean())}"


def unfairness_chart(track: Track, fair: bool) -> Chart:
    """Chart a run's daily unfairness on own fares and, if its pay is `fair`, as paid."""
    traces = [line(_OWN, track.days, track["unfairness_own_fares"], RED)]
    if fair:
        traces.append(line(_FAIR, track.days, track["unfairness"], BLUE))
    chart = figure(traces, day_axis(track.days), {"rangemode": "tozero", "hoverformat": ".3f"})
    return Chart(
        f"Unfairness under {plan_name(track.label)}", "Spread of nets among peers, over the mean net", chart
    )


def _peers(day: PlannedDay, nets: Nets, peers: list[Ints]) -> Chart:
    city, start, own, paid = day.city, nets.start, nets.own_fares, nets.paid
    peers = sorted(peers, key=lambda drivers: own[drivers].mean())
    labels, groups = [], []
    for drivers in peers:
        slot, zone = divmod(int(start[drivers[0]]), len(city.zones))
        labels.append(f"{literal((city.names or city.zones)[zone], 22)}, {clock(city, slot)}")
        place = literal(zone_in_sentence(city, zone), 40)
        groups.append(f"{counted(len(drivers), 'driver')} from {place}<br>Starting at {clock(city, slot)}")
    low, high = (np.array([pick(own[drivers]) for drivers in peers]) for pick in (np.min, np.max))
    rows = list(range(len(peers)))
    traces = [
        Bar(
            name=f"{_OWN}, least to most",
            orientation="h",
            y=rows,
            base=numbers(low),
            x=numbers(high - low),
            width=0.4,
            marker={"color": faint(RED, 0.3), "line": {"color": RED, "width": 1}},
            hovertext=[
                f"{group}<br>{_OWN}: {amount(least)} to {amount(most)}"
                for group, least, most in zip(groups, low, high, strict=True)
            ],
            hoverinfo="text",
        )
    ]
    if day.fair:
        fair = numbers([paid[drivers].mean() for drivers in peers])
        hover = f"%{{text}}<br>{_FAIR}: %{{x:,.2f}} each<extra></extra>"
        traces.append(
            Scatter(
                name=_FAIR,
                x=fair,
                y=rows,
                text=groups,
                mode="markers",
                marker={"color": BLUE, "size": 9},
                hovertemplate=hover,
            )
        )
    x = money_axis(high, title_text="Net for the day", showgrid=True, gridcolor=RULE)
    y = {"tickvals": rows, "ticktext": labels, "showgrid": False, "range": [-0.7, len(rows) - 0.3]}
    return Chart(
        "The largest groups of peers",
        "By where and when they start",
        figure(traces, x, y, hovermode="closest"),
    )


def _histogram(nets: Nets, fair: bool) -> Chart:
    paid, own = nets.paid.round(6), nets.own_fares.round(6)
    edges = np.histogram_bin_edges([paid, own], min(_MOST_BINS, 5 + math.isqrt(len(own))))
    middles = numbers((edges[:-1] + edges[1:]) / 2, 9)
    own_counts, paid_counts = (np.histogram(one, edges)[0].tolist() for one in (own, paid))
    labels = [
        f"Net of {amount(low)} to {amount(high)}<br>{_OWN}: {counted(own_count, 'driver')}"
        + (f"<br>{_FAIR}: {counted(paid_count, 'driver')}" if fair else "")
        for (low, high), own_count, paid_count in zip(pairwise(edges), own_counts, paid_counts, strict=True)
    ]
    hover = {"hovertext": labels, "hoverinfo": "text"}
    outline = {"mode": "lines", "line": {"color": RED, "width": 1.8, "shape": "hvh"}}
    traces = [Scatter(name=_OWN, x=middles, y=own_counts, **outline, **hover)]
    if fair:
        traces.append(Bar(name=_FAIR, x=middles, y=paid_counts, marker_color=faint(BLUE, 0.6), **hover))
    x, y = money_axis(edges, title_text="Net for the day"), {"tickformat": ",~f", "rangemode": "nonnegative"}
    chart = figure(traces, x, y, bargap=0.05, hovermode="closest", hoverdistance=-1)
    return Chart("The whole fleet", "Number of drivers", chart)
