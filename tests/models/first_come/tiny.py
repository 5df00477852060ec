"""Tiny random cities, and exact answers for them by enumeration, which shares no code with the street."""

from fractions import Fraction
from functools import cache
from itertools import pairwise, permutations, product
from math import floor

import numpy as np
from scipy import stats

from fairfare.models.city.demand import Demand
from fairfare.models.city.network import City


def random_city(seed, zones=2, slots=3, drivers=2, rate=1.0, gaps=0.0, fixed=0.0, shifts=False):
    """`gaps` is the share of pairs that cannot be driven, and `fixed` that of arcs whose riders agree."""
    rng = np.random.default_rng(seed)
    pairs = np.flatnonzero(np.append(True, rng.random(zones * zones - 1) >= gaps))
    origin, destination = (np.tile(part, slots) for part in np.divmod(pairs, zones))
    km = np.tile(rng.uniform(1, 4, len(pairs)), slots)
    fleet = np.zeros((slots, zones), int)
    np.add.at(fleet, (rng.integers(max(slots - 1, 1), size=drivers), rng.integers(zones, size=drivers)), 1)
    first = np.repeat(np.arange(slots), fleet.sum(axis=1))
    city = City(
        zones=tuple("ABCDEFGH"[:zones]),
        slots=slots,
        origin=origin,
        destination=destination,
        slot=np.repeat(np.arange(slots), len(pairs)),
        duration=np.tile(rng.integers(1, 4 if shifts else 3, len(pairs)), slots),
        cost=0.4 * km,
        km=km,
        drivers=fleet,
        end_slots=rng.integers(first + 1, slots + 1) if shifts else None,
    )
    mean = (3 + 2 * km) * rng.uniform(0.6, 1.4, len(km))
    rates = rng.exponential(rate, len(km)) * (rng.random(len(km)) < 0.8)
    return city, Demand(rates, mean, 0.3 * mean * (rng.random(len(km)) >= fixed))


def rider_outcomes(city, accepts, state, cars):
    """The chance of each list of arcs on which a state's cars leave with riders."""
    arcs = [arc for arc in range(city.arc_count) if city.tail[arc] == state and accepts[arc] > 0]
    total = sum(accepts[arc] for arc in arcs)
    for count in range(cars + 1 if arcs else 1):
        chance = stats.poisson.pmf(count, total) if count < cars else stats.poisson.sf(count - 1, total)
        for taken in product(arcs, repeat=count):
            yield chance * np.prod([accepts[arc] / total for arc in taken]), taken


def empty_outcomes(city, share, state, cars):
    """Systematic sampling, over every stretch of its random start in which the result stays the same."""
    arcs = [arc for arc in range(city.arc_count) if city.tail[arc] == state and share[arc] > 0]
    ends = np.cumsum([Fraction(share[arc]) * cars for arc in arcs]).tolist()
    cuts = sorted({Fraction(0), Fraction(1), *(end - floor(end) for end in ends)})
    for low, high in pairwise(cuts):
        places = [sum(end <= car + (low + high) / 2 for end in ends) for car in range(cars)]
        yield float(high - low), [arcs[place] for place in places if place < len(arcs)]


def exact_revenue(city, price, share, accepts):
    """The mean over every way in which the day can go. A position is the sorted states of all cars."""

    @cache
    def from_position(position):
        state = position[0] if position else city.state_count
        if state == city.state_count:
            return 0.0
        cars, total = position.count(state), 0.0
        for chance, rides in rider_outcomes(city, accepts, state, cars):
            for also, empties in empty_outcomes(city, share, state, cars - len(rides)):
                total += chance * also * after(city, from_position, position, price, rides, empties)
        return total

    return from_position(tuple(city.starts.tolist()))


def after(city, value, position, price, rides, empties):
    state, driven = position[0], [*rides, *empties]
    cars = position.count(state)
    onward = [*position[cars:], *city.head[driven], *[city.next_state[state]] * (cars - len(driven))]
    return price[list(rides)].sum() - city.cost[driven].sum() + value(tuple(sorted(map(int, onward))))


def best_adaptive_revenue(city, demand, menus):
    """A dynamic program that sees every car, prices from each arc's menu, and sends free cars anywhere."""

    @cache
    def from_position(position):
        state = position[0] if position else city.state_count
        if state == city.state_count:
            return 0.0
        cars, arcs = position.count(state), np.flatnonzero(city.tail == state)
        moves, nothing = [None, *arcs[city.crosses[arcs]]], np.zeros(city.arc_count)

        @cache
        def onward(rides):
            choices = product(moves, repeat=cars - len(rides))
            empties = ([arc for arc in choice if arc is not None] for choice in choices)
            return max(after(city, from_position, position, nothing, rides, one) for one in empties)

        best = -np.inf
        for prices in product(*(menus[arc] for arc in arcs)):
            price = nothing.copy()
            price[arcs] = prices
            outcomes = rider_outcomes(city, demand.rate * demand.acceptance(price), state, cars)
            best = max(best, sum(p * (price[list(rides)].sum() + onward(rides)) for p, rides in outcomes))
        return best

    return from_position(tuple(city.starts.tolist()))


def serves_in_order(ends, arrivals):
    """Which riders get a car, if each does whenever some assignment also keeps all who got one before."""
    served = []
    for rider in range(len(arrivals)):
        trial = [*served, rider]
        if any(
            all(arrivals[one] <= end for one, end in zip(trial, cars, strict=True))
            for cars in permutations(ends, len(trial))
        ):
            served = trial
    return served
