"""The section on what drivers net, with and without re-allocation."""

import numpy as np
from plotly.graph_objects import Bar, Scatter

from ...models.arrays import Floats, Ints
from ...models.earnings import driver_nets
from ..planned_day import PlannedDay
from ..words import amount, clock, counted, percent
from .charts import BLUE, ORANGE, RULE, day_axis, faint, figure, line, literal, money_axis, numbers
from .page import Chart, Section
from .tracks import Track

_FAIR, _OWN = "With re-allocation", "On own fares"
_GROUPS = 10
_BINS = 40


def earnings_section(day: PlannedDay) -> Section:
    nets, summary = driver_nets(day.city, day.plan), day.plan.summary
    if not len(nets.start):
        return Section("Earnings", "The plan has no drivers, so nobody is paid")
    group, size = np.unique(nets.start, return_inverse=True, return_counts=True)[1:]
    if size.max() == 1:
        finding = "No two drivers start together, so none has a peer to envy"
    elif summary.unfairness_own_fares < 5e-4:
        finding = "Drivers who start together net the same, even on their own fares"
    else:
        finding = (
            f"On their own fares, drivers stray from their peers by {percent(summary.unfairness_own_fares)} "
            "of the mean net" + f"; with re-allocation, by {percent(summary.unfairness)}" * day.fair
        )
    text = (
        f"In the plan {day.title}, the mean of {counted(len(nets.start), 'driver')} nets "
        f"{amount(nets.paid.mean())} after driving costs. Peers start in the same zone and slot. "
    )
    if day.fair:
        text += (
            "Re-allocation pays out the same total, but so that peers net the same and no other route pays "
            f"more. It moves the pay for a leg by {amount(summary.distortion)} (root mean square)."
        )
    else:
        text += "This run does not re-allocate; replay with --pay fair to compare."
    series = {_OWN: (nets.own_fares, ORANGE)} | ({_FAIR: (nets.paid, BLUE)} if day.fair else {})
    largest = np.argsort(-size, kind="stable")[:_GROUPS]
    peers = [np.flatnonzero(group == one) for one in largest]
    return Section(
        "Earnings",
        finding,
        text,
        charts=[_peers(day, nets.start, peers, nets.own_fares, nets.paid), _histogram(series)],
    )


def unfairness_chart(track: Track, fair: bool) -> Chart:
    traces = [line(_OWN, track.days, track["unfairness_own_fares"], ORANGE)]
    traces += [line(_FAIR, track.days, track["unfairness"].round(9), BLUE)] * fair
    chart = figure(traces, day_axis(track.days), {"rangemode": "tozero", "hoverformat": ".3f"})
    return Chart(f"Unfairness under {track.label}", "Spread of nets among peers, over the mean net", chart)


def _peers(day: PlannedDay, start: Ints, peers: list[Ints], own: Floats, paid: Floats) -> Chart:
    city = day.city
    peers = sorted(peers, key=lambda drivers: own[drivers].mean())
    labels = []
    for drivers in peers:
        slot, zone = divmod(int(start[drivers[0]]), len(city.zones))
        labels.append(f"{literal((city.names or city.zones)[zone], 18)}, {clock(city, slot)}")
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
            marker={"color": faint(ORANGE, 0.55), "line": {"color": ORANGE, "width": 1}},
            hovertext=[
                f"{counted(len(drivers), 'driver')}: {amount(least)} to {amount(most)}"
                for drivers, least, most in zip(peers, low, high, strict=True)
            ],
            hoverinfo="text",
        )
    ]
    if day.fair:
        fair = numbers([paid[drivers].mean() for drivers in peers])
        hover = "Each nets %{x:,.2f}<extra></extra>"
        traces.append(
            Scatter(
                name=_FAIR,
                x=fair,
                y=rows,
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


def _histogram(series: dict[str, tuple[Floats, str]]) -> Chart:
    everyone = np.concatenate([nets for nets, _ in series.values()]).round(6)
    edges = np.histogram_bin_edges(everyone, _BINS)
    traces = [
        Bar(
            name=name,
            x=numbers((edges[:-1] + edges[1:]) / 2, 9),
            y=np.histogram(nets.round(6), edges)[0].tolist(),
            marker={"color": faint(colour, 0.55), "line_width": 0},
        )
        for name, (nets, colour) in series.items()
    ]
    x, y = money_axis(edges, title_text="Net for the day"), {"tickformat": ",~f"}
    return Chart("The whole fleet", "Drivers", figure(traces, x, y, barmode="overlay", bargap=0.05))
