"""The tables of a surge plan: a multiple for each zone and slot, with first-come's repositioning and pay.

No table has a row for every arc. An arc's price follows from its multiple and the city's fare, and its pay
from the potentials.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...models.arrays import Floats
from ...models.city.network import City
from ...models.dispatch.plan import FirstComePlan, Summary, Surge
from ...models.pricing.limits import fares_of, state_multiples
from ..cities import Columns, state_columns
from ..tables import read_table
from . import first_come

TABLES = ("surge", "repositioning", "states")


def tables(city: City, plan: FirstComePlan) -> dict[str, Columns]:
    """Return the columns of each table in `TABLES`."""
    surge, of_cars = plan.dispatch.surge, first_come.car_tables(city, plan)
    assert surge is not None
    arm = np.full(city.state_count, "plan")
    columns = state_columns(city) | {"multiple": surge.multiple, "test_factor": surge.test_factor, "arm": arm}
    of_cars["states"]["fare_income"] = surge.weight
    if city.previous_price is not None:
        of_cars["states"]["previous_multiple"] = state_multiples(city, city.previous_price)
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
    dispatch = replace(plan.dispatch, surge=Surge(multiple, test_factor, weight))
    return replace(plan, dispatch=dispatch, ride_pay=ride_pay)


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
