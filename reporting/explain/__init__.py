"""`fairfare explain`: one arc's price, or one driver's pay, in words and small tables."""

from typing import Any

from ...models.names import FIRST_COME, ROUTES
from ..planned_day import PlannedDay
from . import first_come, routes
from .driver import check_driver
from .paragraph import Paragraph
from .statement import explain_played_shift

_KINDS: dict[str, Any] = {ROUTES: routes, FIRST_COME: first_come}  # each has explain_arc and explain_driver


def explain_arc(day: PlannedDay, arc: int) -> list[Paragraph]:
    """Explain the price on an arc, given as an index into the city's arcs."""
    return list(filter(None, _KINDS[day.plan.dispatch.kind].explain_arc(day, day.plan, arc)))


def explain_driver(day: PlannedDay, driver: int) -> list[Paragraph]:
    """Explain a driver's pay. Raise `InputError` if the plan has no driver with this number."""
    check_driver(day, driver)
    if day.plan.summary.fair_net is not None:
        return explain_played_shift(day, driver)
    return list(filter(None, _KINDS[day.plan.dispatch.kind].explain_driver(day, day.plan, driver)))
