"""What the maps show: prices or multiples, unserved riders and potentials, by zone and step of the day."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.arrays import Floats, Ints, sums
from ...models.city.demand import Accepts
from ...models.dispatch.registry import planner_of
from ..planned_day import PlannedDay
from .tracks import ratio

_MOST_STEPS = 96  # a whole day of 15-minute slots
_MOST_CELLS = 30_000  # zones times steps, which keeps the maps under about 1 MB


@dataclass(frozen=True, eq=False)
class Layers:
    """The quantities that the maps show for one planned day.

    A step is one slot or, in a very large city, several consecutive slots.
    """

    day: PlannedDay

    @cached_property
    def slots_per_step(self) -> int:
        city = self.day.city
        return -(-city.slots // min(_MOST_STEPS, _MOST_CELLS // len(city.zones)))

    @cached_property
    def first_slots(self) -> Ints:
        """The first slot of each step, shape (steps,)."""
        return np.arange(0, self.day.city.slots, self.slots_per_step)

    @property
    def per_km(self) -> bool:
        """Whether prices are shown per km. A city without distances shows them per ride."""
        return bool(self.day.city.km.any())

    @cached_property
    def price(self) -> Floats:
        """The mean price of rides from each zone, per km if `per_km`, shape (zones, steps).

        Arcs are weighted by their expected requests, or equally where no request is expected.
        """
        city, demand = self.day.city, self.day.demand
        assert demand is not None
        weight = demand.rate + 1e-9
        fares = self._by_origin(weight * self.day.plan.dispatch.price)
        return ratio(fares, self._by_origin(weight * city.km if self.per_km else weight))

    def mean_by_step(self, by_state: Floats) -> Floats:
        """Return a surge plan's figure for each zone and step, shape (zones, steps), from one for each state.

        The slots of a step are weighted as in the plan's mean multiple, or equally if none has riders.
        """
        surge, slots = self.day.plan.dispatch.surge, self.day.city.slots
        assert surge is not None
        weight = surge.weight + 1e-9
        total, whole = (
            np.add.reduceat(part.reshape(slots, -1), self.first_slots) for part in (weight * by_state, weight)
        )
        return (total / whole).T

    @cached_property
    def accepts(self) -> Floats:
        """The number of riders who accepted, or its expectation if there are no responses, shape (arcs,)."""
        city, demand, responses = self.day.city, self.day.demand, self.day.responses
        if responses is not None:
            return sums(responses.arc, responses.accepts, city.arc_count)
        assert demand is not None
        return demand.rate * demand.acceptance(self.day.plan.dispatch.price)

    @cached_property
    def unserved(self) -> Floats:
        """The number of accepting riders without a car, observed or expected, shape (zones, steps)."""
        city, dispatch, responses = self.day.city, self.day.plan.dispatch, self.day.responses
        if responses is None:
            served = planner_of(dispatch).served(city, dispatch, Accepts(self.accepts))
        elif responses.served is not None:
            served = sums(responses.arc, responses.served, city.arc_count)
        else:
            arcs = np.repeat(responses.arc, responses.accepts)[self.day.played.served]
            served = 1.0 * np.bincount(arcs, minlength=city.arc_count)
        return self._by_origin(np.maximum(self.accepts - served, 0.0))

    @cached_property
    def potential(self) -> Floats:
        """The potential at the first slot of each step, shape (zones, steps).

        When drivers keep their own fares there are no potentials, so the marginal value of a driver is used.
        """
        plan, city = self.day.plan, self.day.city
        by_state = plan.potential if self.day.fair else plan.dispatch.driver_value
        return by_state.reshape(city.slots, -1)[self.first_slots].T

    def _by_origin(self, by_arc: Floats) -> Floats:
        city, steps = self.day.city, len(self.first_slots)
        cell = city.origin.astype(np.int64) * steps + city.slot // self.slots_per_step
        return sums(cell, by_arc, len(city.zones) * steps).reshape(-1, steps)
