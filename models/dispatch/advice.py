"""What a plan's own values say about the fleet: what drivers net, and where another shift is worth most."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..city.network import City
from .plan import AnyPlan
from .registry import planner_of


@dataclass(frozen=True, eq=False)
class FleetAdvice:
    """`end_slot` and `value` are per state, for one more shift of the fleet's usual length begun there."""

    net_per_hour: float  # pay less cost, over all hours on duty; NaN without drivers
    end_slot: Ints
    value: Floats  # what the shift would add to the day's revenue
    is_ceiling: bool  # whether that is a dual price, which a whole driver may fall short of

    def best(self, city: City, count: int) -> Ints:
        """The states where a shift is worth most, if anything, and each in another zone."""
        by_zone = np.nan_to_num(self.value).reshape(city.slots, -1)
        states = city.state(np.arange(len(city.zones)), by_zone.argmax(axis=0))
        states = states[np.argsort(-self.value[states], kind="stable")[:count]]
        return states[self.value[states] > 0]


def net_per_hour(city: City, plan: AnyPlan) -> float:
    ends = planner_of(plan.dispatch).shift_ends(city)
    hours = (ends - city.starts // len(city.zones)).sum() * city.slot_minutes / 60
    return float((plan.summary.pay - plan.summary.cost) / hours) if hours else np.nan


def advise(city: City, plan: AnyPlan) -> FleetAdvice:
    """A shift is worth a driver where it begins, less one where it ends, which is where cars tend to be."""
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
