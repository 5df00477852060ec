"""Small cities, and plain restatements of both problems that share nothing with the solvers."""

import itertools
from collections import Counter, defaultdict
from functools import cache

import clarabel
import numpy as np
import pytest
from scipy import optimize, sparse, stats

from fairfare.models.city.demand import Demand, Orders
from fairfare.models.city.network import City
from fairfare.models.dispatch.plan import Kind


class Cities:
    @staticmethod
    def build(slots, travel, drivers):
        """`travel` rows are (origin, destination, duration, cost); `drivers` maps (zone, slot) to a count."""
        zones = sorted({zone for row in travel for zone in row[:2]})
        rows = sorted(
            (slot, zones.index(origin), zones.index(destination), duration, cost)
            for slot in range(slots)
            for origin, destination, duration, cost in travel
        )
        slot, origin, destination, duration, cost = map(np.array, zip(*rows, strict=True))
        fleet = np.zeros((slots, len(zones)), dtype=int)
        for (zone, start), count in drivers.items():
            fleet[start, zones.index(zone)] = count
        return City(tuple(zones), slots, origin, destination, slot, duration, cost * 1.0, cost + 1.0, fleet)

    @staticmethod
    def orders(city, rows):
        zone = city.zones.index
        arcs = [
            city.find_arcs(zone(origin), zone(destination), slot) for origin, destination, slot, _ in rows
        ]
        return Orders(np.array(arcs), np.array([row[3] for row in rows], dtype=float))

    @staticmethod
    def random(rng, *, zones=5, slots=5, fleet=None):
        """Missing pairs, travel times that change by slot, free arcs, and from no drivers to far too many."""
        zones, slots = rng.integers(1, zones + 1), rng.integers(1, slots + 1)
        slot, origin, destination = np.nonzero(rng.random((slots, zones, zones)) < rng.choice([0.4, 0.8, 1]))
        fleet = rng.choice([0, 1, 3, 8, 25, 400]) if fleet is None else fleet
        drivers = rng.multinomial(fleet, rng.dirichlet(np.full(slots * zones, 0.3))).reshape(slots, zones)
        cost = rng.choice([0, 0.5, 1, 2.5], len(slot)) * rng.choice([1, rng.random()])
        names = tuple(f"z{zone}" for zone in range(zones))
        return City(
            names,
            int(slots),
            origin,
            destination,
            slot,
            rng.integers(1, 4, len(slot)),
            cost,
            cost + 1,
            drivers,
        )

    @staticmethod
    def random_demand(rng, city):
        count = city.arc_count
        rate = rng.choice([0, 0.01, 0.4, 2, 9], count) * rng.choice([0, 1, 1, 1, 1, 1])
        mean = rng.uniform(0.5, 9, count)
        return Demand(rate, mean, mean * rng.choice([0, 0.05, 0.3, 1], count))

    @staticmethod
    def random_orders(rng, city):
        """Few arcs with several riders each, at values that make most curves irregular."""
        if city.arc_count == 0:
            return Orders(np.zeros(0, dtype=int), np.zeros(0))
        arcs = rng.choice(rng.integers(city.arc_count, size=4), rng.integers(4, 14))
        return Orders(arcs, rng.choice([0.5, 3, 3.2, 5, 5.5, 5.5, 10, 11], len(arcs)))


def _moves(city):
    """Each state's ways on, as (arc or None for a wait, next state, cost). The day's end is None."""

    def state(zone, slot):
        return (int(zone), int(slot)) if slot < city.slots else None

    ways = {
        (zone, slot): [(None, state(zone, slot + 1), 0.0)]
        for slot in range(city.slots)
        for zone in range(len(city.zones))
    }
    for arc in range(city.arc_count):
        onto = state(city.destination[arc], city.slot[arc] + city.duration[arc])
        ways[city.origin[arc], city.slot[arc]].append((arc, onto, city.cost[arc]))
    return ways


class Plain:
    @staticmethod
    def incomes(drivers, rate, mean, sd, prices):
        """Expected income of 1 to `drivers` drivers (rows) at each price (columns), from tail chances."""
        share = stats.norm.sf(prices, mean, sd) if sd > 0 else 1.0 * (prices <= mean)
        return prices * np.cumsum(stats.poisson.sf(np.arange(drivers)[:, None], rate * share), axis=0)

    @classmethod
    def curve(cls, drivers, rate, mean, sd):
        """The best of those incomes, on a grid of prices that is refined around each maximum."""
        if sd == 0 or rate == 0:
            return cls.incomes(drivers, rate, mean, sd, np.array([mean]))[:, 0]
        low, high = np.full(drivers, max(mean - 8 * sd, 0.0)), np.full(drivers, mean + 8 * sd)
        every = np.arange(drivers)
        for _ in range(5):
            prices = np.linspace(low, high, 21)
            accepts = rate * stats.norm.sf(prices, mean, sd)
            income = prices * (
                stats.poisson.sf(every[:, None, None], accepts) * (every[:, None, None] <= every)
            ).sum(0)
            best = income.argmax(0)
            low, high = prices[np.maximum(best - 1, 0), every], prices[np.minimum(best + 1, 20), every]
        return income.max(0)

    @staticmethod
    def lp_revenue(city, curves):
        """Algorithm 1 on every edge, as one matrix. `curves` maps an arc to its concave incomes."""
        ways = _moves(city)
        row = {state: place for place, state in enumerate(ways)}
        edges = []
        for state, options in ways.items():
            for arc, onto, cost in options:
                edges.append((state, onto, -cost, None))
                edges += [(state, onto, gain - cost, 1) for gain in np.diff(curves.get(arc, []), prepend=0)]
        matrix = sparse.lil_array((len(row), len(edges)))
        for column, (state, onto, _, _) in enumerate(edges):
            matrix[row[state], column] = 1
            if onto:
                matrix[row[onto], column] = -1
        supply = [city.drivers[slot, zone] for zone, slot in row]
        bounds = [(0, edge[3]) for edge in edges]
        return -optimize.linprog(
            [-edge[2] for edge in edges], A_eq=matrix, b_eq=supply, bounds=bounds, method="highs-ipm"
        ).fun

    @staticmethod
    def brute_revenue(city, income):
        """The best over every way to route every driver. `income(arc, drivers)` is an arc's best income."""
        ways = _moves(city)

        @cache
        def routes(state):
            if state is None:
                return {()}
            return {
                (*([] if arc is None else [arc]), *rest)
                for arc, onto, _ in ways[state]
                for rest in routes(onto)
            }

        choices = [
            itertools.combinations_with_replacement(routes((zone, slot)), city.drivers[slot, zone])
            for zone, slot in ways
        ]
        gain = cache(lambda arc, drivers: income(arc, drivers) - drivers * city.cost[arc])
        return max(
            sum(
                gain(*used)
                for used in Counter(arc for peers in choice for route in peers for arc in route).items()
            )
            for choice in itertools.product(*choices)
        )

    @staticmethod
    def qp_pay(city, moves, share):
        """Figure 1 with every state and row, by Clarabel. Drivers keep `share` of the income."""
        size = city.state_count

        def net(state, onto):
            row = np.zeros(size)
            row[state[1] * len(city.zones) + state[0]] = 1
            if onto and onto[1] < city.slots:
                row[onto[1] * len(city.zones) + onto[0]] = -1
            return row

        ends = zip(moves.origin, moves.slot, moves.destination, moves.arrival_slot, strict=True)
        planned = np.array([net(end[:2], end[2:]) for end in ends])
        unpaid = [
            (net(state, onto), cost) for state, options in _moves(city).items() for _, onto, cost in options
        ]
        surplus = share * moves.income - moves.cost
        rows = np.vstack([city.drivers.ravel(), -planned, *(-row for row, _ in unpaid)])
        limits = np.array([moves.drivers @ surplus, *np.zeros(len(planned)), *(cost for _, cost in unpaid)])
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix(np.triu(planned.T * moves.drivers @ planned)),
            -planned.T @ (moves.drivers * surplus),
            sparse.csc_matrix(rows),
            limits,
            [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(rows) - 1)],
            settings,
        ).solve()
        return planned @ np.array(solution.x) + moves.cost

    @staticmethod
    def best_response(city, plan):
        """A function from a state to the most that a driver could net from it, by trying every move."""
        ways, moves, paid = _moves(city), plan.dispatch.moves, defaultdict(float)
        for at, kind in enumerate(moves.kind):
            key = (moves.origin[at], moves.slot[at], None if kind == Kind.WAIT else moves.destination[at])
            paid[key] = max(paid[key], plan.pay[at])

        @cache
        def best(state):
            if state is None:
                return 0.0
            return max(
                paid[*state, None if arc is None else city.destination[arc]] - cost + best(onto)
                for arc, onto, cost in ways[state]
            )

        return best


@pytest.fixture(scope="session")
def cities():
    return Cities


@pytest.fixture(scope="session")
def plain():
    return Plain
