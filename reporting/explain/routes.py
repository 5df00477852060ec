"""An arc and a driver in a plan of the paper's dispatch."""

import numpy as np

from ...models.city.network import City
from ...models.dispatch.explain import Leg, driver_choices, income_curve, net, opportunity_cost
from ...models.dispatch.plan import Kind, RoutesPlan
from ...models.dispatch.routes.curves import marginals
from ..planned_day import PlannedDay
from ..words import ABSENT, counted
from .arc import demand_paragraph, offer_paragraph, responses_paragraph, values_paragraph
from .driver import LEG_HEADER, ROUNDING, leg_row, net_in_words, peer_facts, stretches
from .paragraph import Paragraph, money, place

_FOR_ORDERS = (
    "For known orders, the price is the highest allowed one that the riders who are served will all pay. "
    "The orders are not kept with the plan, so their curve cannot be shown."
)
_NEARBY_DRIVERS = 2  # shown on each side of the number sent, so that the trend can be seen
_SAME_PRICE = 1e-4  # relative: the stored demand has single precision


def explain_arc(day: PlannedDay, plan: RoutesPlan, arc: int) -> list[Paragraph | None]:
    moves, facts = plan.dispatch.moves, [("Drivers sent", f"{plan.dispatch.drivers[arc]:,}")]
    on_arc = day.city.find_arcs(moves.origin, moves.destination, moves.slot) == arc
    for ride in np.flatnonzero(on_arc & (moves.kind == Kind.RIDE)):
        facts.append(
            ("Each driver", f"brings in {money(moves.income[ride])}, is paid {money(plan.pay[ride])}")
        )
    return [
        offer_paragraph(day, arc, facts),
        demand_paragraph(day, arc),
        responses_paragraph(day, arc),
        values_paragraph(day, arc, "a driver sent here"),
        _curve(day, plan, arc),
    ]


def explain_driver(day: PlannedDay, plan: RoutesPlan, driver: int) -> list[Paragraph | None]:
    city, choices, nets = day.city, driver_choices(day.city, plan, driver), day.nets
    route, own = choices.route, int(np.searchsorted(np.unique(plan.routes.driver), driver))
    peers = np.flatnonzero(nets.start == nets.start[own])
    facts = [
        ("Starts", place(city, route[0].origin, route[0].slot)),
        ("Nets", net_in_words(route)),
        ("On own fares", money(nets.own_fares[own])),
        *peer_facts(nets.paid[peers[peers != own]], "start"),
    ]
    rows = [[*LEG_HEADER, "Otherwise"]]
    for legs in stretches(route):
        best = np.fmax.reduce(choices.deviation_nets[legs])
        rows.append([*leg_row(city, route[legs]), ABSENT if np.isnan(best) else money(best)])
    note = "Otherwise is the most that the whole day could net by first doing something else there."
    return [
        Paragraph(f"Driver {driver} in the plan {day.title}", facts),
        Paragraph("Route", rows=rows, text_columns=3, text=note),
        _other(city, route, choices.other),
    ]


def _curve(day: PlannedDay, plan: RoutesPlan, arc: int) -> Paragraph | None:
    heading, demand = "Why this price", day.sample or day.demand
    sent, price = int(plan.dispatch.drivers[arc]), plan.dispatch.price[arc]
    if demand is None:
        return None if np.isnan(price) else Paragraph(heading, text=_FOR_ORDERS)
    curve = income_curve(day.city, demand, day.limits, arc, max(sent, 1) + _NEARBY_DRIVERS)
    if not len(curve.price):
        return Paragraph(
            heading, text="No rider is expected to accept. The arc has a price in case one asks."
        )
    adds, threshold = marginals(curve.income, curve.drivers), opportunity_cost(day.city, plan, arc).total
    nearby = np.flatnonzero(curve.drivers >= sent - _NEARBY_DRIVERS)
    rows = [["Drivers", "Best price", "Income", "The last adds"]] + [
        [
            f"{at + 1:,} (sent)" if at + 1 == sent else f"{at + 1:,}",
            *map(money, (curve.price[at], curve.income[at], adds[at])),
        ]
        for at in nearby
    ]
    best = curve.price[min(max(sent, 1), len(adds)) - 1]
    if abs(best - price) > _SAME_PRICE * price:
        reason = "its policy sets prices by a rule" if day.sample else "it was made for another demand"
        text = f"Under this demand the best price would be {money(best)}. The plan's differs: {reason}."
    elif np.isnan(threshold):
        text = "The price is the best for the drivers sent."
    elif sent:
        last, following = np.append(adds[sent - 1 : sent + 1], [0.0, 0.0])[:2]  # a curve ends at next to 0
        text = (
            f"The last driver sent adds {money(last)} and the next would add {money(following)}, "
            f"against the {money(threshold)} that each must. "
            f"The price is the best for {counted(sent, 'driver')}."
        )
    else:
        text = (
            f"A first driver would add {money(adds[0])}, against the {money(threshold)} that one must, "
            "so none is sent. Riders are quoted the best price for one driver, "
            "so that their answers teach something."
        )
    return Paragraph(heading, rows=rows, text=text)


def _other(city: City, route: list[Leg], other: list[Leg]) -> Paragraph:
    heading = "The best other route"
    if not other:
        return Paragraph(heading, text="There is none: waiting is all that this driver can do.")
    gain, rounding = net(other) - net(route), ROUNDING * sum(abs(leg.pay) for leg in route)
    if gain > rounding:
        verdict = f"{money(gain)} more, so this driver has cause for envy"
    else:
        verdict = f"{money(-gain)} less" if gain < -rounding else "the same"
        verdict += ", so leaving the route gains nothing"
    rows = [LEG_HEADER, *(leg_row(city, other[legs]) for legs in stretches(other))]
    return Paragraph(heading, rows=rows, text_columns=3, text=f"It nets {money(net(other))}: {verdict}.")
