"""The paper's dispatch: every car gets a route before any rider has asked."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Floats, Ints, dot, ranks, sums
from ...city.demand import Accepts, Demand, expected_served, served_moments
from ...city.network import City
from ...city.responses import Responses
from ...learning.posterior import Z90, Posterior
from ...names import FIRST_COME, ROUTES
from ...pay.earnings import Nets, driver_nets, unfairness
from ...pay.minimum import NO_MINIMUM, MinimumPay, check_fair, fund, warn_of_shortfall
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..auditor import TOLERANCE
from ..plan import Kind, Moves, Routes, RoutesDispatch, RoutesPlan, SimulatedDay, Summary
from ..planner import Cars, Planner, Takings
from .audit import audit
from .search import optimal_revenue

if TYPE_CHECKING:
    from ...pay.problem import PayProblem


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
        correction: float = 0.0,
    ) -> RoutesPlan:
        """Fund pay from the income under the demand that the routes were made for, as the paper does.

        Without `fair`, drivers keep the expected fares of their own rides (the paper's P1), and the
        potentials are NaN.
        """
        check_fair(min_pay, fair)
        moves, subsidy, extra = dispatch.moves, None, correction * dispatch.income if fair else 0.0
        pay: Floats
        potential: Floats
        if fair:
            from ...pay.rules import PayRules
            from ...pay.solve import solve_pay

            rules = PayRules.for_routes(city, moves, min_pay)
            potential, funding = solve_pay(rules, moves, dispatch.income, dispatch.cost - extra, commission)
            tail, head = moves.states(city)
            pay, potential = potential[tail] - potential[head] + moves.cost, potential[:-1]
            if min_pay or funding.subsidy > TOLERANCE * dispatch.income:  # added constraints can force a loss
                subsidy = funding.subsidy
        else:
            warn_of_shortfall(funding := fund(dispatch.income, dispatch.cost, commission), commission)
            pay, potential = (1 - funding.rate) * moves.income, np.full(city.state_count, np.nan)
        rate, start = funding.rate, city.starts
        driver, move = split_routes(city, moves, rng)
        trips = (moves.kind, moves.origin, moves.destination, moves.slot, moves.arrival_slot)
        kind, origin, destination, slot, arrival_slot = (column[move] for column in trips)
        routes = Routes(driver, kind, origin, destination, slot, arrival_slot, moves.cost[move], pay[move])
        own_fares = (1 - rate) * moves.income[move]
        summary = Summary(
            revenue=dispatch.revenue,
            revenue_bound=dispatch.revenue_bound,
            income=dispatch.income,
            cost=dispatch.cost,
            pay=float((moves.drivers * pay).sum()),
            commission=rate * dispatch.income,
            commission_rate=rate,
            unfairness=unfairness(start, sums(driver, routes.pay - routes.cost, len(start)), dispatch.cost),
            unfairness_own_fares=unfairness(
                start, sums(driver, own_fares - routes.cost, len(start)), dispatch.cost
            ),
            distortion=float(np.sqrt(((routes.pay - own_fares) ** 2).sum() / max(len(move), 1))),
            requests=float(posterior.demand.rate.sum()),
            rides=dot(moves.drivers, rider_shares(city, dispatch)),
            subsidy=subsidy,
            budget_correction=extra or None,
        )
        return RoutesPlan(dispatch, pay, potential, routes, summary)

    def with_pay(self, city: City, plan: RoutesPlan, fare_share: float | None) -> RoutesPlan:
        """Under a `fare_share`, a ride's pay is expected: its car is paid its cost if no rider comes."""
        moves, routes, potential = plan.dispatch.moves, plan.routes, np.append(plan.potential, 0.0)
        if fare_share is None:
            tail, head = moves.states(city)
            pay = potential[tail] - potential[head] + moves.cost
        else:
            pay = fare_share * moves.income + (1 - rider_shares(city, plan.dispatch)) * moves.cost
        keys, wanted = (
            (city.state(some.origin, some.slot) * len(city.zones) + some.destination) * len(Kind) + some.kind
            for some in (moves, routes)
        )
        order = np.argsort(keys)
        move = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        plan = replace(plan, pay=pay, routes=replace(routes, pay=pay[move]))
        nets, apart = (
            driver_nets(city, plan),
            pay[move] - (1 - plan.summary.commission_rate) * moves.income[move],
        )
        summary = replace(
            plan.summary,
            unfairness_own_fares=unfairness(nets.start, nets.own_fares, plan.dispatch.cost),
            distortion=float(np.sqrt((apart**2).sum() / max(len(move), 1))),
        )
        return replace(plan, summary=summary)

    audit = staticmethod(audit)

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
        accepts = Accepts(demand.rate * demand.acceptance(dispatch.price))
        return max(optimal_revenue(city, demand, limits) - self.revenue(city, dispatch, accepts), 0.0)

    def margin_interval(
        self, city: City, dispatch: RoutesDispatch, posterior: Posterior, kept: float
    ) -> tuple[float, float]:
        """Combine, in quadrature, the noise in riders and the effect of the day's factor at 5% and 95%."""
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
        """Serve riders up to each arc's cars. If an arc had several prices, each gets cars in proportion."""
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

    def nets(self, city: City, plan: RoutesPlan, played: Callable[[], SimulatedDay]) -> Nets:
        return driver_nets(city, plan)

    def pay_problem(
        self, city: City, plan: RoutesPlan, min_pay: MinimumPay, made_for: Callable[[], tuple[Demand, int]]
    ) -> "PayProblem":
        from ...pay.problem import PayProblem
        from ...pay.rules import PayRules

        rules = PayRules.for_routes(city, plan.dispatch.moves, min_pay)
        return PayProblem(rules, plan.dispatch.moves, 1 - plan.summary.commission_rate, plan.promised_net)

    def best_rate_per_km(self, city: City, demand: Demand, limits: PriceLimits) -> float:
        from .rate_per_km import tune_rate_per_km

        return tune_rate_per_km(city, demand, limits)


def rider_shares(city: City, dispatch: RoutesDispatch) -> Floats:
    """Per move: the share of its drivers who are expected to have a rider."""
    moves = dispatch.moves
    price = np.append(dispatch.price, 0.0)[city.find_arcs(moves.origin, moves.destination, moves.slot)]
    return moves.income / np.where((moves.kind == Kind.RIDE) & (price > 0), price, np.inf)


def split_routes(city: City, moves: Moves, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Split the moves into one route for each driver (Proposition 1).

    In each state, the drivers who are there are paired with its departures at random.

    Returns:
        The driver and the index of the move of every leg, sorted by driver and slot.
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


def _first_on_each_arc(arc: Ints, places: Ints, city: City, rng: np.random.Generator) -> Ints:
    """Choose entries of `arc` at random, at most as many on each arc as `places` has. Skip entries of -1."""
    order = rng.permutation(np.flatnonzero(arc >= 0))
    order = order[np.argsort(arc[order], kind="stable")]
    room = np.bincount(places, minlength=city.arc_count)
    return order[ranks(np.bincount(arc[order])) < room[arc[order]]]
