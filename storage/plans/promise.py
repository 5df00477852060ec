"""What a plan's files promise drivers. It needs only the summary and the table of states."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.city.network import City
from ...models.dispatch.registry import planner_named
from ...models.errors import InputError
from ...models.names import ROUTES
from ...models.pay.payroll import PayTerms, Shifts, fair_nets
from . import is_envy_free, read_min_pay, table_path
from .surge import by_state


@dataclass(frozen=True, eq=False)
class Promise:
    """A plan's terms of pay, and the figures of its summary that a settled day is compared with.

    Attributes:
        terms: The scheme and the floors.
        potential: The potentials, shape (states,). They are NaN if drivers only keep their own fares.
        planned_ends: The slot until which the plan pays each of the city's drivers, shape (drivers,).
        commission_rate, income, subsidy, budget_correction: As in `Summary`, with 0 for None.
    """

    terms: PayTerms
    potential: Floats
    planned_ends: Ints
    commission_rate: float
    income: float
    subsidy: float
    budget_correction: float


def read_promise(folder: Path, city: City) -> Promise:
    """Read what the plan in `folder`, which was made for `city`, promises drivers.

    Raises:
        InputError: A file is missing or damaged, or the potentials do not add up to the plan's pay.
    """
    min_pay, stated = read_min_pay(folder), json.loads((folder / "summary.json").read_bytes())
    terms = PayTerms(stated.get("fare_share"), stated.get("guarantee"), min_pay)
    figures = [
        stated.get(name) or 0.0 for name in ("commission_rate", "income", "subsidy", "budget_correction")
    ]
    ends = planner_named(stated.get("dispatch", ROUTES)).shift_ends(city)
    if terms.guarantee is None and not is_envy_free(folder):
        terms = PayTerms(1 - stated["commission_rate"], None, min_pay)
        return Promise(terms, np.full(city.state_count, np.nan), ends, *figures)
    path = table_path(folder, "states")
    (potential,) = by_state(path, city, "potential")
    slot, zone = np.divmod(city.starts, len(city.zones))
    planned = Shifts(zone, 1.0 * slot, 1.0 * ends, hours=0.0 * slot, empty_cost=0.0 * slot)
    promised = fair_nets(city, potential, ends, planned).sum()
    due = stated.get("fair_net", stated["pay"] - stated["cost"])
    if np.isnan(potential).any() or not abs(promised - due) <= 1e-6 * (stated["pay"] + stated["income"]):
        raise InputError(
            f"{path}: the potentials are incomplete, or do not add up to the pay in summary.json. "
            "The plan was changed after it was published, so restore it from a backup."
        )
    return Promise(terms, potential, ends, *figures)
