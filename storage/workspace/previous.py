"""The previously published prices, against which `prices.max_move` limits a plan."""

from datetime import date

import numpy as np

from ...models.arrays import Floats
from ...models.city.edits import CityChange
from ...models.city.network import City
from ...models.errors import InputError
from ...models.experiment.rollout import rolled_out
from ...models.pricing.limits import limited_from
from ..cities import read_zone_map
from ..plans import read_planned_prices
from .cities import stored_city
from .documents import load_arrays, save_arrays
from .folder import Home, Workspace, network_fingerprint
from .journal import DayRecord, read_journal
from .offers import load_offer
from .published import plan_folder
from .shadow import last_shadow_day

_INHERITED = "inherited-prices.parquet"


def with_previous_prices(workspace: Workspace, day: date, city: City) -> City:
    """Return `city` with the prices from which `prices.max_move` is measured on `day`.

    They come from the latest plan published for an earlier day, however old it is. Without that setting, the
    city is returned unchanged.

    Raises:
        InputError: That plan's prices cannot be read.
    """
    limits = workspace.settings.prices
    if limits.max_move is None:
        return city
    return limited_from(city, limits, _previous_prices(workspace, day, city))


def inherit_prices(source: Workspace, what_if: Workspace, first: date) -> None:
    """Give a what-if that starts on `first` the last prices that its source published before that day."""
    if what_if.settings.prices.max_move is None or any(day < first for day in read_journal(what_if)):
        return
    if (price := _previous_prices(source, first, what_if.read_city())) is not None:
        save_arrays(what_if.store / _INHERITED, {"first": first.toordinal(), "price": price})


def moved_too_far(workspace: Workspace, day: date, city: City, price: Floats) -> int:
    """Count the arcs on which a plan's prices break `prices.max_move`.

    A move is not counted if the other price limits force it, or in a control block.

    Args:
        workspace: The workspace with the limits and the earlier plans.
        day: The plan's day.
        city: The plan's city.
        price: The plan's prices, shape (arcs,).
    """
    limits, city = workspace.settings.prices, with_previous_prices(workspace, day, city)
    if city.previous_price is None:
        return 0
    nearest = limits.nearest_allowed(price, rolled_out(city, workspace.settings.rollout))
    allowed = np.isclose(price, nearest, rtol=1e-7, atol=0)
    if city.control is not None:
        allowed |= city.control[city.tail]
    return int((limits.moved_too_far(city.previous_price, price) & ~allowed).sum())


def _previous_prices(workspace: Workspace, day: date, city: City) -> Floats | None:
    if earlier := [record for planned, record in read_journal(workspace).items() if planned < day]:
        if earlier[-1].day < last_shadow_day(workspace, day):
            return None
        try:
            return published_prices(workspace, earlier[-1], city)
        except InputError as error:
            raise InputError(
                f"prices.max_move limits {day} by the prices of {earlier[-1].day}, which cannot be read. "
                f"{error} To plan without them, take the setting out for one run."
            ) from error
    if (path := workspace.store / _INHERITED).exists():
        inherited = load_arrays(path)
        if inherited["first"] <= day.toordinal() and len(inherited["price"]) == city.arc_count:
            return inherited["price"]
    return None


def published_prices(workspace: Workspace, record: DayRecord, city: City) -> Floats:
    """Return the prices of the plan in `record` on the arcs of `city`.

    The prices come from the stored offer, which is quicker to read than the plan's tables and outlasts them.
    A control block gets the prices that the plan would have set there, so that it does not pull later plans
    back to today's fares.

    Returns:
        The prices, shape (arcs,), with NaN on arcs that the plan's city did not have.

    Raises:
        InputError: The plan's city or prices are no longer stored.
    """
    plan_city = (
        city if record.network == network_fingerprint(city) else stored_city(workspace, record.network)
    )
    if plan_city is None:
        raise InputError("Its city was not kept.")
    offer = None
    try:
        offer = load_offer(workspace, record.offer, plan_city).unmixed(plan_city)
        price = offer.price
    except InputError:  # the store has been lost
        price = read_planned_prices(plan_folder(workspace, record.day), plan_city)
    if plan_city is city:
        return price
    change = CityChange(plan_city, city, read_zone_map(Home(workspace.home).city, city))
    if offer is None or offer.multiple is None or city.fare is None:
        return change.prices(price)
    return change.prices(offer.multiple[plan_city.tail]) * city.fare
