"""Why a driver has no better route."""

from itertools import groupby

import numpy as np

from ...models.city import City
from ...models.earnings import driver_nets
from ...models.explain import Leg, driver_choices, net
from ...models.plan import Kind
from ..planned_day import PlannedDay
from ..words import ABSENT, clock, counted, zone_name
from .paragraph import Paragraph, money, place

_HEADER = ["Leaves", "Move", "To", "Pay", "Cost", "Net"]
_ROUNDING = 1e-6  # of the driver's pay


def explain_driver(day: PlannedDay, driver: int) -> list[Paragraph]:
    city, choices = day.city, driver_choices(day.city, day.plan, driver)
    route, nets = choices.route, driver_nets(day.city, day.plan)
    own = int(np.searchsorted(np.unique(day.plan.routes.driver), driver))
    peers = np.flatnonzero(nets.start == nets.start[own])
    pay, cost = sum(leg.pay for leg in route), sum(leg.cost for leg in route)
    facts = [
        ("Starts", place(city, route[0].origin, route[0].slot)),
        ("Nets", f"{money(net(route))}: pay of {money(pay)} less costs of {money(cost)}"),
        ("On own fares", money(nets.own_fares[own])),
    ]
    if len(peers) > 1:
        others = nets.paid[peers[peers != own]]
        span = " to ".join(dict.fromkeys([money(others.min()), money(others.max())]))
        facts.append(("Peers", f"{counted(len(others), 'other driver')} with the same start, netting {span}"))

    rows = [[*_HEADER, "Otherwise"]]
    for legs in _stretches(route):
        best = np.fmax.reduce(choices.turning_off[legs])
        rows.append([*_row(city, route[legs]), ABSENT if np.isnan(best) else money(best)])
    note = "Otherwise is the most that the whole day could net by first doing something else there."
    return [
        Paragraph(f"Driver {driver} in the plan {day.title}", facts),
        Paragraph("Route", rows=rows, text_columns=3, text=note),
        _other(city, route, choices.other),
    ]


def _other(city: City, route: list[Leg], other: list[Leg]) -> Paragraph:
    heading = "The best other route"
    if not other:
        return Paragraph(heading, text="There is none: waiting is all that this driver can do.")
    gain, rounding = net(other) - net(route), _ROUNDING * sum(abs(leg.pay) for leg in route)
    if gain > rounding:
        verdict = f"{money(gain)} more, so this driver has cause for envy"
    else:
        verdict = f"{money(-gain)} less" if gain < -rounding else "the same"
        verdict += ", so leaving the route gains nothing"
    rows = [_HEADER, *(_row(city, other[legs]) for legs in _stretches(other))]
    return Paragraph(heading, rows=rows, text_columns=3, text=f"It nets {money(net(other))}: {verdict}.")


def _stretches(route: list[Leg]) -> list[slice]:
    """Each leg on its own, but waits in a row together."""
    runs = (
        list(run)
        for _, run in groupby(range(len(route)), lambda at: -1 if route[at].kind is Kind.WAIT else at)
    )
    return [slice(run[0], run[-1] + 1) for run in runs]


def _row(city: City, legs: list[Leg]) -> list[str]:
    move = legs[0].kind.name.lower() + f" {len(legs)} slots" * (len(legs) > 1)
    pay, cost = sum(leg.pay for leg in legs), sum(leg.cost for leg in legs)
    where = zone_name(city, legs[-1].destination)
    return [clock(city, legs[0].slot), move, where, money(pay), money(cost), money(pay - cost)]
