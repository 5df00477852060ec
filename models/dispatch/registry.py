"""The two kinds of dispatch, by name."""

import logging
from typing import Any

from ..city.network import City
from ..errors import InputError
from ..names import FIRST_COME, ROUTES
from .plan import Dispatch
from .planner import Planner
from .routes.planner import RoutesPlanner

logger = logging.getLogger(__name__)


def planner_named(name: str) -> Planner[Any, Any]:
    """Return the planner for a value of `--dispatch`, or raise `InputError` if there is none."""
    if name == ROUTES:
        return RoutesPlanner()
    if name == FIRST_COME:
        from .first_come.planner import FirstComePlanner  # a routes plan need not wait for it to load

        return FirstComePlanner()
    raise InputError(f"There is no dispatch named {name!r}; choose {ROUTES} or {FIRST_COME}.")


def planner_of(dispatch: Dispatch) -> Planner[Any, Any]:
    """Return the planner of the kind that made this dispatch."""
    return planner_named(dispatch.kind)


def warn_of_ignored_shifts(city: City, dispatch: str) -> None:
    """Log a warning if some of the city's shifts end early and the named dispatch ignores that."""
    if city.leaving.any() and not planner_named(dispatch).keeps_shifts:
        logger.warning(
            f"The dispatch {dispatch} ignores shifts: it plans for {city.leaving.sum():,} drivers to work "
            f"past their end_slot, until the day ends. The dispatch {FIRST_COME} keeps to them."
        )
