"""The sections on a surge plan: its frontier of revenue against riders served, and its price tests."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from plotly.graph_objects import Figure, Scatter

from ...models.dispatch.plan import FirstComeDispatch
from ...models.pricing.surge import mean_multiple
from ...storage.workspace.journal import read_journal
from ..elasticity import with_interval
from ..planned_day import PlannedDay
from ..words import amount, percent
from .charts import BLUE, INK, MONEY, ORANGE, figure, money_axis, numbers
from .page import Chart, Section

if TYPE_CHECKING:
    from ...models.evaluation.frontier import Point, PriceTestCost

_NOTICEABLE = 0.005  # A plan whose revenue is within this share of a point's is as good as that point.
_NARROWER = 0.95  # An interval that keeps more of its width than this has not narrowed to speak of.


def surge_sections(day: PlannedDay | None) -> list[Section]:
    """Build the sections on the surge plan of `day`, which takes several solves. Other plans have none."""
    if day is None or day.demand is None:
        return []
    dispatch = day.plan.dispatch
    if not isinstance(dispatch, FirstComeDispatch) or dispatch.surge is None:
        return []
    from ...models.evaluation.frontier import TradeOffs  # it loads the solvers

    trade_offs = TradeOffs(day.city, day.demand)
    whole, mean = trade_offs.unmixed(dispatch), mean_multiple(dispatch.surge.planned, dispatch.surge.weight)
    plan = trade_offs.point(whole)._replace(mean_multiple=mean)
    if not plan.rides:
        return []
    curve = trade_offs.frontier(day.limits, whole)
    sections = [_frontier_section(day, plan, trade_offs.todays_fares(), curve)]
    if size := float(abs(dispatch.surge.test_factor - 1).max()):
        sections.append(_tests_section(day, size, trade_offs.price_test_cost(dispatch)))
    return sections


def _frontier_section(day: PlannedDay, plan: "Point", today: "Point", curve: Sequence["Point"]) -> Section:
    finding = f"At a mean multiple of {plan.mean_multiple:.2f}, the plan should "
    if today.revenue > 0:
        finding += (
            f"earn {_change(plan.revenue, today.revenue, 'less')} than today's fares, and serve "
            f"{_change(plan.rides, today.rides, 'fewer')} riders"
        )
    else:
        finding += f"earn {amount(plan.revenue)}, where today's fares earn {amount(today.revenue)}"
    top, limit = curve[-1], day.limits.max_mean_multiple
    text = (
        "Each point on the curve is the plan that earns most under one limit on the mean multiple. "
        f"With no such limit, the mean would be {top.mean_multiple:.2f}. "
    )
    text += "You have set no limit" if limit is None else f"Your limit is {limit:g}"
    text += "; the setting is prices.max_mean_multiple."
    if (day.limits.ramp or day.limits.max_move is not None) and _falls_short(plan, curve, limit):
        text += " The curve shows where plans would settle. Yours may move only a little each day."
    if day.city.priced is not None:
        text += " The multiples are those of the roll-out, and revenue and riders are the whole city's."
    if (surge := day.plan.dispatch.surge) and surge.control[day.city.is_priced].any():
        text += " The plan's point is for a whole day of the plan, without the experiment's control blocks."
    rows = [("Today's fares", today), ("The plan", plan)]
    rows += [*(("Best within a limit", point) for point in curve[:-1]), ("Best with no limit", top)]
    table = [["Prices", "Mean multiple", "Revenue", "Riders served"]] + [
        [label, f"{point.mean_multiple:.2f}", amount(point.revenue), _riders(point.rides)]
        for label, point in rows
    ]
    unit = f"{MONEY}, a day. Labels give the mean multiple"
    return Section(
        "Frontier",
        finding,
        text,
        charts=[Chart("Revenue against riders served", unit, _chart(plan, today, curve), wide=True)],
        tables=[table],
        note=f"These are forecasts under the demand estimated for the plan {day.title}, and are less certain "
        "far from the prices that riders have seen. They leave out the uncertainty of that estimate, so the "
        "plan's revenue differs from the one that it states. The curve keeps your floors, caps and step, and "
        "has no price tests. Today's fares have the same simple repositioning as the taxi meter in a replay.",
    )


def _falls_short(plan: "Point", curve: Sequence["Point"], limit: float | None) -> bool:
    """Return whether the plan earns noticeably less than the point on the curve for its own `limit`."""
    own = curve[-1] if limit is None else min(curve, key=lambda point: abs(point.mean_multiple - limit))
    return plan.revenue < own.revenue - _NOTICEABLE * abs(own.revenue)


def _change(value: float, base: float, less: str) -> str:
    return f"{percent(abs(value - base), base)} {'more' if value >= base else less}"


def _riders(count: float) -> str:
    return f"{count:,.{0 if count >= 100 else 1}f}"


def _chart(plan: "Point", today: "Point", curve: Sequence["Point"]) -> Figure:
    def trace(name: str, points: Sequence["Point"], mode: str, **marker: object) -> Scatter:
        return Scatter(
            name=name,
            x=numbers([point.rides for point in points]),
            y=numbers([point.revenue for point in points]),
            text=[f"{point.mean_multiple:.2f}" for point in points],
            mode=mode,
            marker=marker,
            textposition="top right",
            cliponaxis=False,
            hovertemplate=f"<b>{name}</b><br>Mean multiple %{{text}}<br>Revenue %{{y}}<br>"
            "%{x} riders served<extra></extra>",
        )

    traces = [
        trace("Best plans", curve, "lines+markers+text", color=BLUE, size=6),
        trace("Today's fares", [today], "markers", color=INK, size=11, symbol="square"),
        trace("The plan", [plan], "markers", color=ORANGE, size=13, symbol="diamond"),
    ]
    riders = {"title_text": "Riders served a day", "tickformat": ",~f", "hoverformat": ",.0f"}
    revenue = money_axis([point.revenue for point in (plan, today, *curve)])
    return figure(traces, riders, revenue, hovermode="closest", margin_r=28)


def _tests_section(day: PlannedDay, size: float, revenue: "PriceTestCost") -> Section:
    if revenue.cost > 0:
        finding = f"The price tests cost about {amount(revenue.cost)} a day"
        finding += f", or {revenue.cost / revenue.untested:.2%} of revenue" if revenue.untested > 0 else ""
    else:
        finding = "The price tests are expected to cost nothing"
    text = (
        f"The plan {day.title} raises or lowers each multiple at random by up to {100 * size:.3g}%, to show "
        f"how riders respond. Its expected revenue is {amount(revenue.tested)} with these test factors and "
        f"{amount(revenue.untested)} without them. Part of that difference is luck, so the cost is averaged "
        f"with the opposite draw, which would earn {amount(revenue.opposite)}."
    )
    return Section(
        "Price tests",
        finding,
        text,
        facts=_lessons(day),
        note="A multiple at a floor or cap first moves inward to make room for its test, and the cost of "
        "that move is not counted. The elasticity is learned from all the plans' prices, and not from the "
        "tests alone. The setting prices.test_size changes the tests.",
    )


def _lessons(day: PlannedDay) -> list[tuple[str, str]]:
    """Compare the elasticity behind the first plan with price tests and that behind the plan of `day`."""
    journal = read_journal(day.workspace) if day.workspace else {}
    tested = [
        (record.day, record.elasticity)
        for record in journal.values()
        if record.elasticity and float(record.params.get("prices.test_size", 0))
    ]
    label = "What they have taught"
    if not tested or tested[-1][0] != day.date:
        return [(label, "This policy does not estimate an elasticity.")]
    (first, then), (last, now) = tested[0], tested[-1]
    if first == last:
        return [
            (
                label,
                f"Nothing yet: this is the first plan with tests. The elasticity is {with_interval(now)}.",
            )
        ]
    before, after = then.high - then.low, now.high - now.low
    if after < _NARROWER * before:
        verdict = f"The interval is {1 - after / before:.0%} narrower."
    else:
        verdict = "The interval has not narrowed yet."
    return [
        (
            label,
            f"When the tests began ({day.name_of(first)}), the elasticity was {with_interval(then)}. "
            f"It is now {with_interval(now)}. {verdict}",
        )
    ]
