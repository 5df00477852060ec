"""What each plan offered riders and promised drivers, kept for scoring it once the responses come."""

from pathlib import Path

import numpy as np

from ...models.arrays import sums
from ...models.city.network import City
from ...models.dispatch.planner import Cars
from ...models.evaluation.outcome import Offer
from ...models.names import FIRST_COME, ROUTES
from ...models.pricing.limits import fares_of
from .documents import digest, load_arrays, save_arrays
from .folder import Workspace

_CARS = {ROUTES: "drivers", FIRST_COME: "share"}  # The name of this column tells which dispatch was stored.


def store_offer(workspace: Workspace, offer: Offer) -> str:
    """Save an offer in the workspace's store, and return the digest of its content, which identifies it."""
    arrays = {
        # A surge plan's prices follow from its multiples, which take far less room.
        **({"price": offer.price} if offer.multiple is None else {"multiple": offer.multiple}),
        _CARS[offer.dispatch]: offer.cars.by_arc,
        "cost": offer.cars.cost,
        "pay": offer.cars.cost + offer.net,
        "commission_rate": offer.commission_rate,
    }
    if offer.dispatch == FIRST_COME:  # Cars are repositioned on few arcs, so only those are stored.
        arrays["arcs"] = used = np.flatnonzero(offer.cars.by_arc)
        arrays[_CARS[FIRST_COME]] = offer.cars.by_arc[used]
    if offer.planned is not None:
        arrays["planned"] = offer.planned
    content = digest(*arrays.values())
    save_arrays(offer_path(workspace, content), arrays)
    return content


def load_offer(workspace: Workspace, content: str, city: City) -> Offer:
    """Return the offer for which `store_offer` returned the digest `content`.

    `city` has the arcs that the offer was made for. A surge plan's multiples apply to its fares.
    """
    arrays = load_arrays(offer_path(workspace, content))
    cost, pay, rate = (float(arrays[name]) for name in ("cost", "pay", "commission_rate"))
    dispatch = next(name for name, column in _CARS.items() if column in arrays)
    by_arc = arrays[_CARS[dispatch]]
    cars = Cars(sums(arrays["arcs"], by_arc, city.arc_count) if "arcs" in arrays else by_arc, cost)
    multiple = arrays.get("multiple")
    price = arrays["price"] if multiple is None else multiple[city.tail] * fares_of(city)
    return Offer(price, cars, pay - cost, rate, dispatch, multiple, arrays.get("planned"))


def offer_path(workspace: Workspace, content: str) -> Path:
    """Return the file of the offer with the digest `content`."""
    return workspace.store / "offers" / f"{content}.parquet"
