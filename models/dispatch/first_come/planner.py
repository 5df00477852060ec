"""First-come dispatch behind the interface that both kinds share."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from ...arrays import Floats, Ints, sums
from ...city.demand import Accepts, Demand
from ...city.network import City
from ...city.responses import Responses
from ...learning.posterior import Posterior
from ...names import FIRST_COME
from ...pay.earnings import Nets, played_nets, played_unfairness
from ...pay.minimum import NO_MINIMUM, MinimumPay, check_fair, fund, warn_of_shortfall
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..plan import FirstComeDispatch, FirstComePlan, Kind, Routes, SimulatedDay, Summary
from ..planner import Cars, Planner, Takings
from .audit import audit
from .network import sample_arcs
from .simulate import Days, simulate
from .street import drive, drive_responses, listed_riders, served_riders

if TYPE_CHECKING:
    from ...pay.problem import PayProblem

_UNCERTAIN_DAYS = 4  # The fewest days that average over the posterior's uncertainty about the day's factor.
_INTERVAL_DAYS = 16  # The fewest days for an interval. Student's t then widens it by a tenth.
_APART = 1.2  # Quiet and busy days differ from the median by at least this factor, well beyond the noise.


class FirstComePlanner(Planner[FirstComeDispatch, FirstComePlan]):
    name = FIRST_COME
    description = "first-come dispatch, in which riders take the free cars as they ask"
    keeps_shifts = True
    commits_cars = False

    def dispatch(
        self, city: City, demand: Demand, limits: PriceLimits = NO_LIMITS, prices: Floats | None = None
    ) -> FirstComeDispatch:
        from .solve import solve_first_come

        return solve_first_come(city, demand, limits, prices=prices)

    def settle(
        self,
        city: City,
        dispatch: FirstComeDispatch,
        posterior: Posterior,
        rng: np.random.Generator,
        *,
        commission: float = 0.0,
        fair: bool = True,
        min_pay: MinimumPay = NO_MINIMUM,
        correction: float = 0.0,
    ) -> FirstComePlan:
        """Fund pay from the income expected under the posterior, since a plan overrates its own demand."""
        from .pay import distortion, fair_potentials

        check_fair(min_pay, fair)
        price, accepts = dispatch.price, posterior.accepts(dispatch.price)
        days = paid_days(city, dispatch, accepts, rng)
        income, cost, rides = (max(days.mean(figure), 0.0) for figure in (days.income, days.cost, days.rides))
        extra = correction * income if fair else 0.0
        if fair:
            potential, funding = fair_potentials(city, price, days, income, cost - extra, commission, min_pay)
        else:
            warn_of_shortfall(funding := fund(income, cost, commission), commission)
        rate, budget, subsidy = funding
        requests, nothing = float(posterior.demand.rate.sum()), np.zeros(city.state_count)
        summary = Summary(
            revenue=income - cost,
            revenue_bound=max(dispatch.revenue_bound, income - cost),
            income=income,
            cost=cost,
            pay=cost + budget if fair else (1 - rate) * income,
            commission=rate * income,
            commission_rate=rate,
            unfairness=0.0,
            unfairness_own_fares=0.0,
            distortion=0.0,
            requests=requests,
            rides=min(rides, requests),
            subsidy=subsidy if min_pay else None,
            budget_correction=extra or None,
        )
        plan = FirstComePlan(
            dispatch, (1 - rate) * price, 0 * price, nothing, nothing, np.nan * nothing, summary
        )
        if fair:
            summary = replace(summary, distortion=distortion(city, price, days, 1 - rate, potential))
            plan = self.with_pay(city, replace(plan, potential=potential[:-1], summary=summary), None)
        played = self.play(city, plan, np.repeat(np.arange(city.arc_count), rng.poisson(accepts.mean)), rng)
        paid, own_fares = played_unfairness(city, played, rate)
        return replace(plan, summary=replace(summary, unfairness=paid, unfairness_own_fares=own_fares))

    def with_pay(self, city: City, plan: FirstComePlan, fare_share: float | None) -> FirstComePlan:
        used, potential = plan.dispatch.share > 0, np.append(plan.potential, 0.0)
        if fare_share is not None:
            pay, nothing = fare_share * plan.dispatch.price, np.zeros(city.state_count)
            return replace(
                plan, ride_pay=pay, empty_pay=city.cost * used, wait_pay=nothing, close_pay=nothing
            )
        pay, by_slot = (
            potential[city.tail] - potential[city.head] + city.cost,
            potential[:-1].reshape(city.slots, -1),
        )
        return replace(
            plan,
            ride_pay=pay,
            empty_pay=pay * used,
            wait_pay=plan.potential - potential[city.next_state],
            close_pay=(by_slot - by_slot.min(axis=1, keepdims=True)).ravel(),
        )

    audit = staticmethod(audit)

    def served(self, city: City, dispatch: FirstComeDispatch, accepts: Accepts) -> Floats:
        """Give each arc its state's chance of a car, which is less noisy than its own simulated rides."""
        rides, asking = (
            np.bincount(city.tail, count, city.state_count)
            for count in (_days(city, dispatch, accepts).ride_cars, accepts.mean)
        )
        return accepts.mean * np.minimum(rides / np.maximum(asking, 1e-100), 1.0)[city.tail]

    def revenue(self, city: City, dispatch: FirstComeDispatch, accepts: Accepts) -> float:
        return _days(city, dispatch, accepts).revenue

    def regret(self, city: City, dispatch: FirstComeDispatch, demand: Demand, limits: PriceLimits) -> float:
        from .solve import shortfall

        return shortfall(city, dispatch, demand, limits)

    def margin_interval(
        self, city: City, dispatch: FirstComeDispatch, posterior: Posterior, kept: float
    ) -> tuple[float, float]:
        """Combine the noise in riders with the uncertainty about the day's factor on demand.

        Most days are simulated at the median factor, and measure the noise. A few quiet and busy days measure
        the effect of the factor. Their factors are set well apart, or the noise would hide it.
        """
        accepts = posterior.accepts(dispatch.price)
        few, usual, many = np.quantile(accepts.factors, [0.05, 0.5, 0.95])
        apart = [min(few, usual / _APART), *[usual] * 6, max(many, usual * _APART)]
        days = _days(city, dispatch, replace(accepts, factors=np.array(apart)), _INTERVAL_DAYS)
        margin = kept * days.income - days.cost
        curve = np.polynomial.Polynomial.fit(days.factors, margin, 2)
        alike = margin[np.isclose(days.factors, usual)]
        chance = stdtrit(len(alike) - 1, 0.95) * alike.std(ddof=1) * np.sqrt(1 + 1 / len(alike))
        below, middle, above = curve(np.array([few, usual, many]))
        low, high = middle - np.hypot(chance, middle - below), middle + np.hypot(chance, above - middle)
        return float(low), float(high)

    def cars(self, dispatch: FirstComeDispatch) -> Cars:
        return Cars(dispatch.share, 0.0)

    def realise(self, city: City, cars: Cars, responses: Responses, rng: np.random.Generator) -> Takings:
        """Play the riders who accepted. If it is known who was served, only empty moves are simulated."""
        row, day = drive_responses(city, cars.by_arc.astype(float), responses, rng)
        cost = city.cost[responses.arc[row]].sum() + sum(city.cost[moves.empty_arc].sum() for moves in day)
        return Takings(float(responses.price[row].sum()), float(cost), float(len(row)))

    def play(self, city: City, plan: FirstComePlan, riders: Ints, rng: np.random.Generator) -> SimulatedDay:
        listed, order = listed_riders(city, riders, rng)
        day, zones = list(drive(city, plan.dispatch.share, listed, 1, rng)), len(city.zones)
        riding, ride, empty, drive_arc, waiting = (
            np.concatenate([getattr(moves, name) for moves in day])
            for name in ("riding", "ride_arc", "empty", "empty_arc", "waiting")
        )
        wait = np.concatenate([moves.slot * zones + moves.wait_zone for moves in day])
        driver, arc = np.concatenate([riding, empty, waiting]), np.concatenate([ride, drive_arc])
        tail, destination = np.append(city.tail[arc], wait), np.append(city.destination[arc], wait % zones)
        arrival = tail // zones + np.append(city.duration[arc], np.ones_like(wait))
        last = np.flatnonzero((arrival == city.ends[driver]) & (arrival < city.slots))
        close = arrival[last] * zones + destination[last]
        tail, legs = np.append(tail, close), len(driver) + len(last)
        columns = (
            np.append(driver, driver[last]),
            np.repeat(list(Kind), [len(riding), len(empty), len(waiting), len(last)]),
            tail % zones,
            np.append(destination, destination[last]),
            tail // zones,
            np.append(arrival, arrival[last]),
            np.pad(city.cost[arc], (0, legs - len(arc))),
            np.concatenate(
                [plan.ride_pay[ride], plan.empty_pay[drive_arc], plan.wait_pay[wait], plan.close_pay[close]]
            ),
        )
        by_driver = np.argsort(columns[0] * city.slots + tail // zones)
        return SimulatedDay(
            Routes(*(np.take(column, by_driver) for column in columns)),
            np.pad(plan.dispatch.price[ride], (0, legs - len(ride)))[by_driver],
            served_riders(city, riders, order, day),
            city.ends,
        )

    def nets(self, city: City, plan: FirstComePlan, played: Callable[[], SimulatedDay]) -> Nets:
        return played_nets(city, played(), plan.summary.commission_rate)

    def pay_problem(
        self, city: City, plan: FirstComePlan, min_pay: MinimumPay, made_for: Callable[[], tuple[Demand, int]]
    ) -> "PayProblem":
        from .pay import pay_problem

        demand, seed = made_for()
        accepts = Posterior(demand).accepts(plan.dispatch.price)
        days = paid_days(city, plan.dispatch, accepts, np.random.default_rng(seed))
        return pay_problem(city, plan, days, min_pay)

    def best_rate_per_km(self, city: City, demand: Demand, limits: PriceLimits) -> float:
        from .meter import tune_meter

        return tune_meter(city, demand, limits, base=False).per_km


def paid_days(city: City, dispatch: FirstComeDispatch, accepts: Accepts, rng: np.random.Generator) -> Days:
    """Simulate the days whose moves weight the pay problem, and whose mean income funds it."""
    least = _UNCERTAIN_DAYS if len(accepts.factors) > 1 else 2
    days = simulate(city, dispatch.price, dispatch.share, accepts, rng, least)
    return replace(days, ride_cars=sums(*sample_arcs(city, days.ride_cars), city.arc_count))


def _days(city: City, dispatch: FirstComeDispatch, accepts: Accepts, least: int = 2) -> Days:
    """Simulate from a fixed seed, so that the result depends only on the inputs."""
    return simulate(city, dispatch.price, dispatch.share, accepts, np.random.default_rng(0), least)
