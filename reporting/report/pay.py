"""The sections on pay with top-ups, and on the days that were settled from real trips."""

import numpy as np

from ...models.city.demand import Demand
from ...models.learning.posterior import Posterior
from ...models.pay.payroll import PayTerms
from ...models.pay.schemes import PlayedShifts, TradeOff, trade_off
from ..planned_day import PlannedDay
from ..words import amount, counted, percent
from .charts import BLUE, GREY, MONEY, ORANGE, QUIET, day_axis, figure, line, money_axis, share_axis
from .earnings import earnings_section
from .page import Chart, Section, Tile
from .tracks import Track

_GUARANTEES = (0.0, 0.5, 0.7, 0.8, 0.9, 1.0)
_FAIR_NET = "A shift's fair net is the paper's pay less costs, which is equal for equal shifts."
_SIMULATED = "The figures come from simulated days without pickups."


def pay_section(day: PlannedDay) -> Section:
    """Return the section on what drivers net under the plan's scheme of pay."""
    summary = day.plan.summary
    if summary.fair_net is None or not len(day.city.starts):
        return earnings_section(day)
    top_ups = summary.top_ups or 0.0
    tiles = [
        Tile(amount(top_ups), "top-ups a day", f"{percent(top_ups, summary.pay)} of all pay"),
        Tile(f"{summary.unfairness:.3f}", "unfairness", f"{summary.unfairness_own_fares:.3f} on own fares"),
    ]
    if summary.fare_share is None:
        finding = f"Top-ups meet the minimum pay, and leave an unfairness of {summary.unfairness:.3f}"
        text = (
            f"{_FAIR_NET} Only a shift that falls short of a floor gets more, so peers can net differently."
        )
        return Section("Earnings", finding, text, tiles, note=_SIMULATED)

    demand = day.demand or Demand(*np.zeros((3, day.city.arc_count)))
    accepts = Posterior(demand).accepts(np.nan_to_num(day.plan.dispatch.price))
    played = PlayedShifts.expected(day.city, day.plan, accepts, np.random.default_rng(0))
    chosen = trade_off(played, 0.0, PayTerms.of(summary))
    chosen = chosen._replace(top_ups=top_ups, unfairness=summary.unfairness)  # as published
    others = (PayTerms(None, one, summary.min_pay) for one in _GUARANTEES if one != chosen.guarantee)
    # The fair nets add up to the budget that the plan had before any commission gave way to a floor.
    options = sorted([chosen, *(trade_off(played, summary.fair_net, terms) for terms in others)])
    finding = f"A ride pays {summary.fare_share:.1%} of its fare"
    finding += f", and {chosen.topped_up:.0%} of shifts are topped up"
    text = (
        f"{_FAIR_NET} The plan {day.title} guarantees {100 * chosen.guarantee:g}% of it. A higher guarantee "
        "makes pay fairer, but needs more top-ups. The same budget then leaves a smaller share of each fare, "
        "and a driver who will be topped up gains nothing from one more ride."
    )
    rows = [["Guarantee", "Share of the fare", "Shifts topped up", "Top-ups a day", "Unfairness"]] + [
        [
            f"{100 * one.guarantee:g}%"
            + (" (this plan)" if one is chosen else " (over budget)" * one.over_budget),
            percent(one.fare_share),
            percent(one.topped_up),
            amount(one.top_ups),
            f"{one.unfairness:.3f}",
        ]
        for one in options
    ]
    tiles.insert(0, Tile(f"{summary.fare_share:.2%}", "of each fare", "goes to its driver"))
    return Section(
        "Earnings",
        finding,
        text,
        tiles,
        charts=_trade_charts(options, chosen),
        tables=[rows],
        note=_SIMULATED,
    )


def _trade_charts(options: list[TradeOff], chosen: TradeOff) -> list[Chart]:
    funded = [one for one in options if not one.over_budget]
    if len(funded) < 2:
        return []
    guarantee, share, _, topped_up, unfairness, _ = (list(column) for column in zip(*funded, strict=True))
    x = share_axis(title_text="Guarantee, as a share of the fair net")
    shares = [
        line("Share of the fare", guarantee, share, BLUE),
        line("Shifts topped up", guarantee, topped_up, ORANGE),
    ]
    spread = [line("Unfairness", guarantee, unfairness, BLUE)]
    charts = [
        Chart(
            "What a guarantee costs",
            "The dotted line is this plan",
            figure(shares, x, share_axis(rangemode="tozero")),
        ),
        Chart(
            "What it buys",
            "Spread of nets among peers, over the mean net",
            figure(spread, x, {"rangemode": "tozero", "hoverformat": ".3f"}),
        ),
    ]
    for chart in charts:
        chart.figure.add_vline(chosen.guarantee, line={"color": GREY, "width": 1, "dash": "dot"})
    return charts


def payroll_section(track: Track) -> Section | None:
    """Chart the settled days' pay against their budgets, or return None if no day is settled."""
    if not track.has("realised_pay"):
        return None
    pay, gap, days = track["realised_pay"], track["realised_budget_gap"], track.days
    total, budget = float(np.nansum(pay)), float(np.nansum(pay + gap))
    finding = (
        f"Drivers were paid {amount(total)} over {counted(len(track.known('realised_pay')), 'settled day')}"
    )
    finding += f", {percent(total, budget)} of the budget" if budget > 0 else ""
    text = (
        "These figures come from the trips that were really driven, with their pickups. The budget is what "
        f"riders paid, less commission. Top-ups came to {amount(track.known('realised_top_ups').sum())}, and "
        f"unfairness was {track.known('realised_unfairness').mean():.3f} on average."
    )
    if correction := track.metrics[-1].get("budget_correction"):
        text += f" To follow these days, the last plan's budget was corrected by {amount(correction, '+')}."
    running = np.where(np.isnan(gap), np.nan, np.nancumsum(gap))
    daily = [line("Budget", days, pay + gap, GREY), line("Pay", days, pay, BLUE)]
    zero = {"zeroline": True, "zerolinecolor": QUIET, "rangemode": "tozero"}
    balance = figure(
        [line("Budget less pay", days, running, BLUE)], day_axis(days), money_axis(running, **zero)
    )
    charts = [
        Chart("Pay and its budget", MONEY, figure(daily, day_axis(days), money_axis(pay))),
        Chart("Running balance", MONEY, balance),
    ]
    return Section("Payroll", finding, text, charts=charts)
