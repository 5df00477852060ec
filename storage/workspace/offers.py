"""What each plan offered riders and promised drivers, kept for scoring it once the responses come."""

from pathlib import Path

from ...models.learning.outcome import Offer
from .documents import digest, load_arrays, save_arrays
from .folder import Workspace


def store_offer(workspace: Workspace, offer: Offer) -> str:
    content = digest(*vars(offer).values())
    save_arrays(offer_path(workspace, content), vars(offer))
    return content


def load_offer(workspace: Workspace, content: str) -> Offer:
    arrays = load_arrays(offer_path(workspace, content))
    amounts = (float(arrays[name]) for name in ("cost", "pay", "commission_rate"))
    return Offer(arrays["price"], arrays["drivers"], *amounts)


def offer_path(workspace: Workspace, content: str) -> Path:
    return workspace.store / "offers" / f"{content}.parquet"
