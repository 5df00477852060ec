"""The parts of a driver's explanation that both kinds of dispatch share."""

import re
from itertools import groupby

from ...models.arrays import Floats
from ...models.city.network import City
from ...models.dispatch.explain import Leg, net
from ...models.dispatch.plan import Kind
from ...models.errors import InputError
from ...storage.tables.text import shown, tidy
from ..planned_day import PlannedDay
from ..words import clock, counted, zone_name
from .paragraph import money

LEG_HEADER = ["Leaves", "Move", "To", "Pay", "Cost", "Net"]
ROUNDING = 1e-6  # of the driver's pay


def choose_driver(day: PlannedDay, text: str) -> int:
    """Return the number of the driver that a user names: a plain number, or else the id of a first shift."""
    text, ids = tidy(text), day.city.driver_ids or ()
    is_number = re.fullmatch(r"[+-]?[0-9]{1,100}", text)
    if text in ids and not (is_number and text == str(int(text)) and 0 <= int(text) < len(ids)):
        return ids.index(text)
    if not is_number:
        raise InputError(f"The plan {day.title} has no driver {shown(text)}. Give a driver_id or a number.")
    return int(text)


def check_driver(day: PlannedDay, driver: int) -> None:
    drivers = day.played.routes.driver
    if not len(drivers):
        raise InputError(f"The plan {day.title} has no drivers. Explain an arc instead.")
    if not drivers[0] <= driver <= drivers[-1] or driver not in drivers:
        raise InputError(
            f"The plan {day.title} has no driver {driver}. Give a number from {drivers[0]} to {drivers[-1]}."
        )


def net_in_words(route: list[Leg]) -> str:
    pay, cost = sum(leg.pay for leg in route), sum(leg.cost for leg in route)
    return f"{money(net(route))}: pay of {money(pay)} less costs of {money(cost)}"


def peer_facts(nets: Floats, shared: str) -> list[tuple[str, str]]:
    """Describe the `nets` of a driver's peers, if any. `shared` says what they share, such as "start"."""
    if not len(nets):
        return []
    span = " to ".join(dict.fromkeys([money(nets.min()), money(nets.max())]))
    return [("Peers", f"{counted(len(nets), 'other driver')} with the same {shared}, netting {span}")]


def stretches(route: list[Leg]) -> list[slice]:
    """Split a route into the rows of its table: one for each leg, with consecutive waits merged."""
    runs = (
        list(run)
        for _, run in groupby(range(len(route)), lambda at: -1 if route[at].kind is Kind.WAIT else at)
    )
    return [slice(run[0], run[-1] + 1) for run in runs]


def leg_row(city: City, legs: list[Leg]) -> list[str]:
    move = legs[0].kind.name.lower()
    if len(legs) > 1:
        move += f" {len(legs)} slots"
    pay, cost = sum(leg.pay for leg in legs), sum(leg.cost for leg in legs)
    where = zone_name(city, legs[-1].destination)
    return [clock(city, legs[0].slot), move, where, money(pay), money(cost), money(pay - cost)]
