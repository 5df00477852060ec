"""What each plan offered riders and promised drivers, kept for scoring it once the responses come."""

from pathlib import Path

from ...models.dispatch.planner import Cars
from ...models.evaluation.outcome import Offer
from ...models.names import FIRST_COME, ROUTES
from .documents import digest, load_arrays, save_arrays
from .folder import Workspace

_CARS = {ROUTES: "drivers", FIRST_COME: "share"}  # The name of this column tells which dispatch was stored.


def store_offer(workspace: Workspace, offer: Offer) -> str:
    """Save an offer in the workspace's store, and return the digest of its content, which identifies it."""
    arrays = {
        "price": offer.price,
        _CARS[offer.dispatch]: offer.cars.by_arc,
        "cost": offer.cars.cost,
        "pay": offer.cars.cost + offer.net,
        "commission_rate": offer.commission_rate,
    }
    if offer.multiple is not None:
        arrays["multiple"] = offer.multiple
    if offer.planned is not None:
        arrays["planned"] = offer.planned
    content = digest(*arrays.values())
    save_arrays(offer_path(workspace, content), arrays)
    return content


def load_offer(workspace: Workspace, content: str) -> Offer:
    """Return the offer for which `store_offer` returned the digest `content`."""
    arrays = load_arrays(offer_path(workspace, content))
    cost, pay, rate = (float(arrays[name]) for name in ("cost", "pay", "commission_rate"))
    dispatch = next(name for name, column in _CARS.items() if column in arrays)
    cars = Cars(arrays[_CARS[dispatch]], cost)
    return Offer(
        arrays["price"], cars, pay - cost, rate, dispatch, arrays.get("multiple"), arrays.get("planned")
    )


def offer_path(workspace: Workspace, content: str) -> Path:
    """Return the file of the offer with the digest `content`."""
    return workspace.store / "offers" / f"{content}.parquet"
