"""A ceiling on first-come revenue that keeps the chance in riders, and so is lower than the fluid bound.

Each state rents cars at their value, as many as it likes and with none left to chance. It sets its prices,
serves Poisson riders in random order, and sells each car at the value of where it goes. Whatever the values,
the states' best profits and the fleet's value add up to more than any prices and shares expect, even ones
that change from slot to slot. As in the fluid bound, shifts only say how many cars leave.
"""

import numpy as np
from scipy.special import softmax
from scipy.stats import poisson

from fairfare.models.arrays import Floats, Ints, sums
from fairfare.models.city.demand import Demand, expected_served
from fairfare.models.city.network import City
from fairfare.models.dispatch.first_come.fluid import fleet_value, least_feasible, solve_fluid
from fairfare.models.dispatch.first_come.network import Rides
from fairfare.models.pricing.limits import NO_LIMITS
from fairfare.models.pricing.per_arc import Market

# Any values give a ceiling, so these decide only how low it is.
_STEPS, _STEP, _MOMENTUM = 40, 0.005, 0.7  # a step is in fares
# A state's prices are the best ones for some surcharge on each ride, here in multiples of a wait's cost.
_ROUGH, _FINE = np.linspace(0.6, 2.0, 5), np.append(np.linspace(0.0, 3.0, 31), [4.0, 6.0, 10.0])


def chance_ceiling(city: City, demand: Demand) -> float:
    """The values are sought on the planner's sample of arcs, and the ceiling is taken on all."""
    market, zones = Market.of(city, demand, NO_LIMITS), len(city.zones)
    rides = Rides.sample(city, market)
    value, course = solve_fluid(rides).value, np.zeros(city.state_count)
    size = np.sqrt(sums(rides.tail, rides.market.demand.rate, city.state_count) + 1)
    lowest, best = np.inf, value
    for step in range(_STEPS):
        ceiling, unsold = _relaxed(rides, value, _ROUGH)
        lowest, best = (ceiling, value) if ceiling < lowest else (lowest, best)
        course = _MOMENTUM * course + (1 - _MOMENTUM) * unsold
        idle = np.cumsum(unsold.reshape(city.slots, zones).mean(axis=1))  # so that slot is to be cheaper
        change = (1 - step / _STEPS) * course / size + np.repeat(np.cumsum(idle[::-1])[::-1], zones)
        value = least_feasible(city, value - _STEP * rides.unit * np.append(change, 0.0))
    arcs = np.flatnonzero(demand.rate)
    return _relaxed(Rides(city, arcs, market.take(arcs)), best, _FINE)[0]


def _relaxed(rides: Rides, value: Floats, multiples: Floats) -> tuple[float, Floats]:
    """The ceiling at these values, and its slope: the cars that reach each state, less those it rents."""
    city, states = rides.city, rides.city.state_count
    free, onward = _best_free_moves(city, value)
    rent, threshold = value[:-1] - free, rides.cost + free[rides.tail] - value[rides.head]
    best = np.zeros((4, states))
    for multiple in multiples:
        price, accepts = rides.market.sales(threshold + multiple * rent[rides.tail])
        riders = sums(rides.tail, accepts, states) + 1e-9
        gain = sums(rides.tail, accepts * (price - threshold), states) / riders
        # The newsvendor's rule. Cars that cost nothing are rented until a lost rider is out of the question.
        cars = poisson.ppf(np.clip(1 - rent / np.maximum(gain, 1e-9), 0.0, 1 - 1e-5), riders).clip(0)
        served = expected_served(cars.astype(int), riders)
        tried = np.array([served * gain - cars * rent, multiple * rent, cars, served / riders])
        best = np.where(tried[0] > best[0], tried, best)
    profit, surcharge, cars, share = best
    rode = rides.market.sales(threshold + surcharge[rides.tail])[1] * share[rides.tail]
    reach = sums(rides.head, rode, states + 1) + sums(
        onward, cars - sums(rides.tail, rode, states), states + 1
    )
    leave = city.leaving[:, None] * softmax(
        -value[:-1].reshape(city.slots, -1) / (_STEP * rides.unit), axis=1
    )
    unsold = city.drivers.ravel() + reach[:-1] - cars - leave.ravel()
    return fleet_value(city, value) + float(profit.sum()), unsold


def _best_free_moves(city: City, value: Floats) -> tuple[Floats, Ints]:
    """Per state: what a car without a rider is worth, and the state that it then goes to."""
    worth = np.where(city.crosses, value[city.head] - city.cost, -np.inf)
    free, onward = value[city.next_state], city.next_state.copy()
    np.maximum.at(free, city.tail, worth)
    taken = worth == free[city.tail]
    onward[city.tail[taken]] = city.head[taken]
    return free, onward
