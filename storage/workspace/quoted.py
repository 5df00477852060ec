"""The prices that riders may have been quoted on a day: those of every plan that was published for it."""

from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple

from pydantic import Field

from ...models.arrays import Floats
from ...models.city.edits import CityChange
from ...models.city.network import City
from ...models.errors import InputError
from ..plans import read_prices
from .assignments import read_assignments
from .cities import stored_city
from .documents import Document, load_or_empty
from .folder import Workspace, network_fingerprint
from .journal import read_journal, read_record
from .ledger import read_ledger
from .offers import load_offer
from .published import plan_folder, read_plan_record, replaced_plans
from .shadow import as_riders_saw_it, last_shadow_day

_UNSEEN = 0.95  # If more than this share of the quotes were at other prices, the rest match by chance.


class QuotedPlan(NamedTuple):
    """The fingerprints of a plan's arcs and of its offer."""

    network: str
    offer: str


class SourcePlans(Document):
    """The plans that a what-if's source published. Riders responded to these, and not to the what-if's."""

    plans: dict[date, list[QuotedPlan]] = Field(default_factory=dict)


def quoted_plans(workspace: Workspace, day: date) -> dict[QuotedPlan, Path | None]:
    """Return the day's published and replaced plans, each mapped to its folder.

    For a what-if these are the source's plans, and their folders are None. Shadow plans never count.
    """
    workspace = as_riders_saw_it(workspace)
    if not workspace.role.quoted:
        return dict.fromkeys(load_or_empty(SourcePlans, _source_path(workspace)).plans.get(day, []))
    records = {folder: read_plan_record(folder) for folder in replaced_plans(workspace, day)}
    records[plan_folder(workspace, day)] = read_record(workspace, day)
    return {QuotedPlan(record.network, record.offer): folder for folder, record in records.items() if record}


def inherit_plans(source: Workspace, what_if: Workspace) -> list[QuotedPlan]:
    """Record in the what-if which plans its source published, and return those plans."""
    known = load_or_empty(SourcePlans, _source_path(source))
    known.plans |= {day: list(quoted_plans(source, day)) for day in read_journal(source)}
    known.save(_source_path(what_if))
    return [plan for plans in known.plans.values() for plan in plans]


def days_with_our_prices(workspace: Workspace, before: date) -> int:
    """Count the earlier days that had a plan, except those on which riders never saw it.

    Either the log shows that, or an experiment gave the whole day to the control. After a spell in shadow
    mode, a live workspace counts from 0 again.
    """
    planned = {*read_journal(workspace), *load_or_empty(SourcePlans, _source_path(workspace)).plans}
    planned -= {day for day, one in read_assignments(workspace).items() if not any(one.assignment.plan)}
    unseen = {
        day
        for day, seen in read_ledger(workspace).days.items()
        if seen.verdict and seen.verdict.off_price_share > _UNSEEN
    }
    restart = last_shadow_day(workspace, before)
    return sum(restart < day < before for day in planned - (unseen if workspace.role.quoted else set()))


def quoted_prices(workspace: Workspace, day: date, city: City) -> list[Floats]:
    """Return an array of shape (arcs,) on `city` for each plan of the day whose prices are still stored."""
    prices, network = [], network_fingerprint(city)
    for plan, folder in quoted_plans(workspace, day).items():
        own = city if plan.network == network else stored_city(workspace, plan.network)
        if own is not None and (price := plan_prices(workspace, plan, folder, own)) is not None:
            prices.append(price if own is city else CityChange(own, city, {}).prices(price))
    return prices


def plan_prices(workspace: Workspace, plan: QuotedPlan, folder: Path | None, city: City) -> Floats | None:
    """Return a plan's prices on its own `city`, shape (arcs,), or None if they are lost.

    They come from the stored offer, or from the slower tables in `folder` if the store was rebuilt.
    """
    with suppress(InputError):
        return load_offer(workspace, plan.offer, city).price
    with suppress(InputError):
        return read_prices(folder, city) if folder else None
    return None


def _source_path(workspace: Workspace) -> Path:
    return workspace.store / "source-plans.json"
