"""Advice on the fleet: what drivers net per hour, and where one more shift would add most revenue."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..city.network import City
from .plan import AnyPlan
from .registry import planner_of


@dataclass(frozen=True, eq=False)
class FleetAdvice:
    """The advice. `end_slot` and `value` describe one more shift of the usual length, begun in each state."""

    net_per_hour: float  # pay less cost, over all hours on duty; NaN without drivers
    end_slot: Ints
    value: Floats  # what the shift would add to the day's revenue
    is_ceiling: bool  # whether `value` is a dual price, and so only an upper bound on what a driver adds

    def best(self, city: City, count: int) -> Ints:
        """Return up to `count` states, at most one per zone, where a shift adds most, best first."""
        by_zone = np.nan_to_num(self.value).reshape(city.slots, -1)
        states = city.state(np.arange(len(city.zones)), by_zone.argmax(axis=0))
        states = states[np.argsort(-self.value[states], kind="stable")[:count]]
        return states[self.value[states] > 0]


def net_per_hour(city: City, plan: AnyPlan) -> float:
    """Return the plan's pay less cost, divided by all drivers' hours on duty; NaN without drivers."""
    ends = planner_of(plan.dispatch).shift_ends(city)
    hours = (ends - city.starts // len(city.zones)).sum() * city.slot_minutes / 60
    return float((plan.summary.pay - plan.summary.cost) / hours) if hours else np.nan


def advise(city: City, plan: AnyPlan) -> FleetAdvice:
    """Value one more shift in every state, from the plan's values of a driver.

    A shift is worth a driver in the state where it begins, less a driver at the slot where it ends. The
    latter is a mean over zones, weighted by the drivers who start in each.
    """
    planner, zones = planner_of(plan.dispatch), len(city.zones)
    ends = planner.shift_ends(city)
    lengths, ending = ends - city.starts // zones, ends < city.slots
    # Shifts that the day's first slot cuts short do not show the usual length.
    whole = ending & (city.starts >= zones) if (ending & (city.starts >= zones)).any() else ending
    length = int(np.median(lengths[whole])) if whole.any() else city.slots
    end_slot = np.minimum(np.arange(city.state_count) // zones + length, city.slots)
    value = plan.dispatch.driver_value
    cars = city.drivers.sum(axis=0) + 1e-9
    at_end = np.append((value.reshape(city.slots, zones) * cars).sum(axis=1) / cars.sum(), 0.0)
    return FleetAdvice(
        net_per_hour(city, plan), end_slot, np.maximum(value - at_end[end_slot], 0.0), planner.commits_cars
    )
