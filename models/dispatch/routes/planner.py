"""The paper's dispatch: every car gets a route before any rider has asked."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints, dot, ranks, sums
from ...city.demand import Accepts, Demand, acceptance, expected_served, served_moments
from ...city.network import City
from ...city.responses import Responses
from ...learning.posterior import Z90, Posterior
from ...names import FIRST_COME, ROUTES
from ...pay.earnings import unfairness
from ...pay.minimum import NO_MINIMUM, MinimumPay, check_fair, fund, warn_of_shortfall
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..plan import Kind, Moves, Routes, RoutesDispatch, RoutesPlan, SimulatedDay, Summary
from ..planner import Cars, Planner, Takings
from .audit import TOLERANCE, audit
from .search import optimal_revenue


class RoutesPlanner(Planner[RoutesDispatch, RoutesPlan]):
    name = ROUTES
    description = (
        "the paper's dispatch, routes, which commits each car to one destination before anybody asks"
    )
    keeps_shifts = False
    commits_cars = True
    better_alternative = FIRST_COME

    def dispatch(
        self, city: City, demand: Demand, limits: PriceLimits = NO_LIMITS, prices: Floats | None = None
    ) -> RoutesDispatch:
        from .solve import solve_dispatch

        return solve_dispatch(city, demand, limits, prices=prices)

    def settle(
        self,
        city: City,
        dispatch: RoutesDispatch,
        posterior: Posterior,
        rng: np.random.Generator,
        *,
        commission: float = 0.0,
        fair: bool = True,
        min_pay: MinimumPay = NO_MINIMUM,
    ) -> RoutesPlan:
        """As in the paper, the budget is the income of the demand that the routes were made for."""
        check_fair(min_pay, fair)
        requests = float(posterior.demand.rate.sum())
        if fair:
            return settle(city, dispatch, rng, commission=commission, requests=requests, min_pay=min_pay)
        return settle_own_fares(city, dispatch, rng, commission=commission, requests=requests)

    def audit(
        self,
        city: City,
        plan: RoutesPlan,
        *,
        limits: PriceLimits = NO_LIMITS,
        fair: bool = True,
        min_pay: MinimumPay = NO_MINIMUM,
    ) -> None:
        audit(city, plan, limits=limits, fair=fair, min_pay=min_pay)

    def served(self, city: City, dispatch: RoutesDispatch, accepts: Accepts) -> Floats:
        arcs, served = np.flatnonzero(dispatch.drivers), np.zeros(city.arc_count)
        dispersion = np.broadcast_to(accepts.dispersion, city.arc_count)[arcs]
        if (dispersion > 1).any():
            served[arcs] = served_moments(dispatch.drivers[arcs], accepts.mean[arcs], dispersion)[0]
        else:
            served[arcs] = expected_served(dispatch.drivers[arcs], accepts.mean[arcs])
        return served

    def revenue(self, city: City, dispatch: RoutesDispatch, accepts: Accepts) -> float:
        arcs = np.flatnonzero(dispatch.drivers)
        return float((dispatch.price * self.served(city, dispatch, accepts))[arcs].sum()) - dispatch.cost

    def regret(self, city: City, dispatch: RoutesDispatch, demand: Demand, limits: PriceLimits) -> float:
        return max(optimal_revenue(city, demand, limits) - expected_revenue(city, dispatch, demand), 0.0)

    def margin_interval(
        self, city: City, dispatch: RoutesDispatch, posterior: Posterior, kept: float
    ) -> tuple[float, float]:
        """Each side adds the squares of the riders' chance and of the day's factor at its 5% or 95% point."""
        arcs = np.flatnonzero(dispatch.drivers)
        drivers, price = dispatch.drivers[arcs], dispatch.price[arcs]
        accepts = posterior.accepts(price, arcs)
        (few, _), (usual, variance), (many, _) = (
            served_moments(drivers, factor * accepts.mean, 1 + factor * (accepts.dispersion - 1))
            for factor in np.quantile(accepts.factors, [0.05, 0.5, 0.95])
        )
        income, chance = dot(price, usual), Z90 * np.sqrt(dot(price**2, variance))
        low = max(income - np.hypot(chance, income - dot(price, few)), 0.0)
        high = min(income + np.hypot(chance, dot(price, many) - income), dot(drivers, price))
        return float(kept * low - dispatch.cost), float(kept * high - dispatch.cost)

    def cars(self, dispatch: RoutesDispatch) -> Cars:
        return Cars(dispatch.drivers, dispatch.cost)

    def realise(self, city: City, cars: Cars, responses: Responses, rng: np.random.Generator) -> Takings:
        """Where an arc had several prices, its cars go to a fair share of each."""
        accepts = sums(responses.arc, responses.accepts, len(cars.by_arc))[responses.arc]
        served = np.minimum(cars.by_arc[responses.arc] / np.maximum(accepts, 1), 1.0) * responses.accepts
        return Takings(float((responses.price * served).sum()), cars.cost, float(np.rint(served.sum())))

    def play(self, city: City, plan: RoutesPlan, riders: Ints, rng: np.random.Generator) -> SimulatedDay:
        """Every driver keeps to their route, past any shift. An arc's riders take its cars at random."""
        routes, fare = plan.routes, np.zeros(len(plan.routes.kind))
        arc = city.find_arcs(routes.origin, routes.destination, routes.slot)
        legs = _first_on_each_arc(np.where(routes.kind == Kind.RIDE, arc, -1), riders, city, rng)
        fare[legs] = plan.dispatch.price[arc[legs]]
        served = _first_on_each_arc(riders, arc[legs], city, rng)
        return SimulatedDay(routes, fare, served, self.shift_ends(city))


def settle(
    city: City,
    dispatch: RoutesDispatch,
    rng: np.random.Generator,
    *,
    commission: float = 0.0,
    requests: float | None = None,
    min_pay: MinimumPay = NO_MINIMUM,
) -> RoutesPlan:
    """Phase 2: envy-free pay, as close to each move's income as the constraints allow."""
    from ...pay.rules import PayRules
    from ...pay.solve import solve_pay

    moves = dispatch.moves
    rules = PayRules.for_routes(city, moves, min_pay)
    potential, funding = solve_pay(rules, moves, dispatch.income, dispatch.cost, commission)
    tail, head = moves.states(city)
    pay = potential[tail] - potential[head] + moves.cost
    plan = _plan(city, dispatch, pay, potential[:-1], funding.rate, requests, rng)
    if min_pay or funding.subsidy > TOLERANCE * dispatch.income:  # added constraints can force a loss
        return replace(plan, summary=replace(plan.summary, subsidy=funding.subsidy))
    return plan


def settle_own_fares(
    city: City,
    dispatch: RoutesDispatch,
    rng: np.random.Generator,
    *,
    commission: float = 0.0,
    requests: float | None = None,
) -> RoutesPlan:
    """The paper's P1: each driver keeps the expected fares of their own rides, so no potential exists."""
    funding = fund(dispatch.income, dispatch.cost, commission)
    warn_of_shortfall(funding, commission)
    pay = (1 - funding.rate) * dispatch.moves.income
    return _plan(city, dispatch, pay, np.full(city.state_count, np.nan), funding.rate, requests, rng)


def expected_revenue(city: City, dispatch: RoutesDispatch, demand: Demand) -> float:
    """The dispatch's expected income less cost under a demand that it may not have been made for."""
    arcs = np.flatnonzero(dispatch.drivers)
    price = dispatch.price[arcs]
    accepts = demand.rate[arcs] * acceptance(price, demand.value_mean[arcs], demand.value_sd[arcs])
    return float((price * expected_served(dispatch.drivers[arcs], accepts)).sum()) - dispatch.cost


def rider_shares(city: City, dispatch: RoutesDispatch) -> Floats:
    """Per move: the share of its drivers who are expected to have a rider."""
    moves = dispatch.moves
    price = np.append(dispatch.price, 0.0)[city.find_arcs(moves.origin, moves.destination, moves.slot)]
    return moves.income / np.where((moves.kind == Kind.RIDE) & (price > 0), price, np.inf)


def split_routes(city: City, moves: Moves, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The driver and the move of every leg, by driver and slot (Proposition 1).

    In each state, the drivers who are there are paired with its departures at random.
    """
    slot, zone = np.divmod(city.starts, len(city.zones))
    by_state = np.argsort(city.state(moves.origin, moves.slot), kind="stable")
    move = np.repeat(by_state, moves.drivers[by_state])
    driver = np.empty_like(move)
    first = np.searchsorted(moves.slot[move], np.arange(city.slots + 1))
    for now in range(city.slots):
        legs = slice(first[now], first[now + 1])
        free = rng.permutation(np.flatnonzero(slot == now))
        free = free[np.argsort(zone[free], kind="stable")]
        driver[legs] = free
        zone[free], slot[free] = moves.destination[move[legs]], moves.arrival_slot[move[legs]]
    order = np.argsort(driver, kind="stable")
    return driver[order], move[order]


def _plan(
    city: City,
    dispatch: RoutesDispatch,
    pay: Floats,
    potential: Floats,
    rate: float,
    requests: float | None,
    rng: np.random.Generator,
) -> RoutesPlan:
    moves, start = dispatch.moves, city.starts
    driver, move = split_routes(city, moves, rng)
    routes = Routes(
        driver,
        moves.kind[move],
        moves.origin[move],
        moves.destination[move],
        moves.slot[move],
        moves.arrival_slot[move],
        moves.cost[move],
        pay[move],
    )
    own_fares = (1 - rate) * moves.income[move]
    summary = Summary(
        revenue=dispatch.revenue,
        revenue_bound=dispatch.revenue_bound,
        income=dispatch.income,
        cost=dispatch.cost,
        pay=float((moves.drivers * pay).sum()),
        commission=rate * dispatch.income,
        commission_rate=rate,
        unfairness=unfairness(start, sums(driver, routes.pay - routes.cost, len(start))),
        unfairness_own_fares=unfairness(start, sums(driver, own_fares - routes.cost, len(start))),
        distortion=float(np.sqrt(((routes.pay - own_fares) ** 2).sum() / max(len(move), 1))),
        requests=requests,
        rides=dot(moves.drivers, rider_shares(city, dispatch)),
    )
    return RoutesPlan(dispatch, pay, potential, routes, summary)


def _first_on_each_arc(arc: Ints, places: Ints, city: City, rng: np.random.Generator) -> Ints:
    """Of the entries of `arc` in a random order, as many on each arc as `places` has. Arc -1 has none."""
    order = rng.permutation(np.flatnonzero(arc >= 0))
    order = order[np.argsort(arc[order], kind="stable")]
    room = np.bincount(places, minlength=city.arc_count)
    return order[ranks(np.bincount(arc[order])) < room[arc[order]]]
