"""The tables of a surge plan: a multiple for each zone and slot, with first-come's repositioning and pay.

No table has a row for every arc. An arc's price follows from its multiple and the city's fare, and its pay
from the potentials or the share of the fare.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...models.arrays import Bools, Floats
from ...models.city.network import City
from ...models.dispatch.plan import FirstComePlan, Summary, Surge
from ...models.pricing.limits import fares_of, state_multiples
from ..cities import Columns, state_columns
from ..tables import read_table
from . import first_come

TABLES = ("surge", "repositioning", "states")

_PLAN, _CONTROL = "plan", "control"


def tables(city: City, plan: FirstComePlan) -> dict[str, Columns]:
    """Return the columns of each table in `TABLES`."""
    surge, of_cars = plan.dispatch.surge, first_come.car_tables(city, plan)
    assert surge is not None
    arm = np.where(surge.control, _CONTROL, _PLAN)
    columns = state_columns(city) | {"multiple": surge.multiple, "test_factor": surge.test_factor, "arm": arm}
    of_cars["states"]["fare_income"] = surge.weight
    if city.previous_price is not None:
        of_cars["states"]["previous_multiple"] = state_multiples(city, city.previous_price)
    if (surge.control & city.is_priced).any():
        of_cars["states"]["planned_multiple"] = surge.planned
    if city.priced is not None:
        of_cars["states"]["priced"] = city.priced.astype(int)
    return {"surge": columns} | of_cars


def read(paths: dict[str, Path], city: City, summary: Summary) -> FirstComePlan:
    """Read a plan from the files of `TABLES`. A missing state becomes NaN, which the audit refuses."""
    multiple, test_factor = by_state(paths["surge"], city, "multiple", "test_factor")
    (weight,) = by_state(paths["states"], city, "fare_income")
    price = multiple[city.tail] * fares_of(city)
    plan = first_come.read_with_prices(paths, city, summary, price, price)
    potential = np.append(plan.potential, 0.0)
    ride_pay = potential[city.tail] - potential[city.head] + city.cost
    if np.isnan(plan.potential).all():  # Drivers keep their own fares.
        ride_pay = (1 - summary.commission_rate) * price
    if summary.fare_share is not None:
        ride_pay = summary.fare_share * price
    control, planned = read_arms(paths["surge"], paths["states"], city)
    dispatch = replace(plan.dispatch, surge=Surge(multiple, test_factor, weight, control, planned))
    return replace(plan, dispatch=dispatch, ride_pay=ride_pay)


def read_arms(surge: Path, states: Path, city: City) -> tuple[Bools, Floats]:
    """Read `Surge.control` and `Surge.planned` from the files of these two tables."""
    (multiple,), control = by_state(surge, city, "multiple"), np.zeros(city.state_count, dtype=bool)
    if "arm" in (table := read_table(surge, ["zone", "slot"], ["arm"], zones=city.zones)):
        state = city.state(table.zones("zone"), table.integers("slot", 0, city.slots - 1))
        arms, index = table.text("arm")
        arm = np.array([word.casefold() for word in arms], str)[index]
        table.fault(~np.isin(arm, [_PLAN, _CONTROL]), f"is not an arm. Write {_PLAN} or {_CONTROL}", "arm")
        table.check()
        control[state] = arm == _CONTROL
    planned = _optional(states, city, "planned_multiple")
    return control, multiple if planned is None else np.where(control, planned, multiple)


def read_priced(states: Path, city: City) -> Bools | None:
    """Read which states the plan's roll-out includes, or None if it has no roll-out."""
    priced = _optional(states, city, "priced")
    return None if priced is None else priced != 0


def _optional(path: Path, city: City, column: str) -> Floats | None:
    return by_state(path, city, column)[0] if column in read_table(path, ["slot"], [column]) else None


def by_state(path: Path, city: City, *columns: str) -> Floats:
    """Read these columns of a table of zones and slots, shape (columns, states), with NaN for gaps."""
    table = read_table(path, ["zone", "slot", *columns], zones=city.zones)
    state = city.state(table.zones("zone"), table.integers("slot", 0, city.slots - 1))
    stated = [table.numbers(column, 0, blank=True) for column in columns]
    table.refuse_repeats(state, "zone and slot")
    table.check()
    values = np.full((len(columns), city.state_count), np.nan)
    values[:, state] = stated
    return values
