"""What surge plans earn with demand known, and how well they learn. No figure depends on the clock."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.stats import sem

from fairfare.models.arrays import Bools, Floats, sums
from fairfare.models.city.demand import Accepts, Demand
from fairfare.models.city.network import City
from fairfare.models.day import DaySteps, LearnerState
from fairfare.models.dispatch.first_come.simulate import simulate
from fairfare.models.dispatch.first_come.solve import solve_first_come
from fairfare.models.dispatch.plan import FirstComeDispatch
from fairfare.models.experiment.design import EPOCH, Design, assign, blocks_of
from fairfare.models.learning.policies.pooled import Pooled
from fairfare.models.pricing.limits import PriceLimits, fares_of
from fairfare.models.pricing.per_arc import Market
from fairfare.models.pricing.surge import SurgeMarket, fare_income, with_tests
from fairfare.models.simulation.quote_log import Quotes
from fairfare.models.simulation.riders import FIRST_DAY
from fairfare.models.simulation.tariffs import Tariff
from fairfare.models.simulation.values import Law
from fairfare.models.streams import Purpose, stream
from fairfare.storage.cities import read_known_city

from .measure import print_table
from .towns import PLANNER, Town

RIDERS = [(Law.GAUSSIAN, e) for e in (0.3, 0.55, 1.2, 2.5)] + [(Law.LOGIT, 0.55), (Law.LOG_NORMAL, 0.55)]
SIZES = 1_000, 10_000  # requests a day
_ACCEPTANCE, _PRIOR_ELASTICITY = 0.6, 0.55
_LIMITS = PriceLimits(pricing="surge", cap_multiple=2.0, test_size=0.06, ramp=0.04)
_EVENT_FACTOR = 1.4
_HISTORY_DAYS, _MEASURED_DAYS = 14, range(41, 46)
_SIMULATED_DAYS = 8  # at least, for each estimate of a plan's revenue
_ESTIMATES = 10  # independent ones for each plan, which give the standard error


def known_demand(folder: Path) -> Iterator[list[str]]:
    """Surge against free prices for each arc and against the best single multiple, for three fleets."""
    whole, demand = read_known_city(folder)
    for label, city in _fleets(whole):
        surge, free = (solve_first_come(city, demand, PriceLimits(pricing=name)) for name in ("surge", "arc"))
        ours, *rivals = (
            np.array([_revenue(city, demand, plan, seed) for seed in range(1, _ESTIMATES + 1)])
            for plan in (surge, free, _best_single_multiple(city, demand))
        )
        yield [
            f"{folder.name}, {label} of the fleet",
            *(f"{np.mean(ours / rival):.2%} ± {100 * sem(ours / rival):.2f}" for rival in rivals),
        ]


def _best_single_multiple(city: City, demand: Demand) -> FirstComeDispatch:
    """Its days of simulation are not among those that it is then judged on."""

    @cache
    def plan(multiple: float) -> FirstComeDispatch:
        return solve_first_come(city, demand, prices=multiple * fares_of(city))

    best = minimize_scalar(
        lambda multiple: -_revenue(city, demand, plan(multiple), 0),
        bounds=(1.0, 3.0),
        options={"xatol": 0.05},
    )
    return plan(best.x)


def _revenue(city: City, demand: Demand, plan: FirstComeDispatch, seed: int) -> float:
    accepts = Accepts(demand.rate * demand.acceptance(plan.price))
    return simulate(
        city, plan.price, plan.share, accepts, np.random.default_rng(seed), _SIMULATED_DAYS
    ).revenue


def events(folder: Path) -> Iterator[list[str]]:
    """What a plan gains from knowing that the whole day will be busier, for three fleets."""
    whole, usual = read_known_city(folder)
    busy, limits = replace(usual, rate=_EVENT_FACTOR * usual.rate), PriceLimits(pricing="surge")
    for label, city in _fleets(whole):
        told, untold = (
            np.array([_revenue(city, busy, plan, seed) for seed in range(1, _ESTIMATES + 1)])
            for plan in (solve_first_come(city, demand, limits) for demand in (busy, usual))
        )
        yield [
            f"{folder.name}, {label} of the fleet",
            f"{np.mean(told / untold) - 1:+.1%} ± {100 * sem(told / untold):.1f}",
        ]


def _fleets(whole: City) -> Iterator[tuple[str, City]]:
    for label, share in (("a third", 1 / 3), ("all", 1.0), ("triple", 3.0)):
        drivers = np.diff(np.rint(share * np.cumsum(np.append(0, whole.drivers)))).astype(np.int64)
        yield (
            label,
            replace(whole, drivers=drivers.reshape(whole.drivers.shape), end_slots=None, driver_ids=None),
        )


def learn(town: Town, share: float | None = None) -> tuple[float, bool]:
    """Return the share of the best margin on the measured days, and whether the last interval held.

    Cars are ample, so a ride's threshold is its cost and no dispatch is solved. Every rider pays the multiple
    of their own trip's fare. With a `share`, an experiment gives the plan only that share of the half days,
    and the margin is still that of the whole plan.
    """
    city, riders, fare = town.city, town.population, fares_of(town.city)
    policy = Pooled(city, _LIMITS, town.prior(_PRIOR_ELASTICITY / town.elasticity))
    steps = DaySteps(policy, PLANNER.name, town.seed, _LIMITS)
    state, metered = LearnerState(steps, policy.blank()), replace(riders, trip_spread=0.0)

    def margin(price: Floats) -> Floats:
        return sums(city.tail, riders.rate * metered.acceptance(price) * (price - city.cost), 0)

    best, shares = np.max([margin(m * fare) for m in np.arange(50, 201) / 100], axis=0).sum(), []
    for number in range(1 - _HISTORY_DAYS, _MEASURED_DAYS.stop):
        day = FIRST_DAY + timedelta(number)
        rng, posterior = stream(town.seed, day, Purpose.RIDERS), state.posterior(day)
        drawn = riders.draw(rng)
        if number < 1:
            state = state.observe(
                day, Tariff(surge=0.15).quote(riders, drawn, rng).responses(), None, posterior
            )
            continue
        demand = steps.sample(day, posterior).demand
        planned = SurgeMarket(city, slice(None), Market.of(city, demand, _LIMITS.on_day(number))).multiples(
            city.cost
        )
        tests = stream(town.seed, day, Purpose.PRICE_TESTS)
        multiple = with_tests(city, planned, fare_income(city, slice(None), demand), _LIMITS, tests)[0][
            city.tail
        ]
        charged = np.where(_plan_slots(city, share, town.seed, day)[city.slot], multiple, 1.0)
        quotes = Quotes(drawn, (charged[drawn.arc] * drawn.fare).round(2), drawn.fare)
        state = state.observe(day, quotes.responses(), charged * fare, posterior)
        if number in _MEASURED_DAYS:
            shares.append(margin(multiple * fare).sum() / best)
    assert posterior.elasticity is not None
    return float(np.mean(shares)), posterior.elasticity.low <= town.elasticity <= posterior.elasticity.high


def _plan_slots(city: City, share: float | None, seed: int, day: date) -> Bools:
    all_day = np.ones(city.slots, dtype=bool)
    if share is None:
        return all_day
    design = Design(share=share, block_minutes=city.slots * city.slot_minutes // 2, burn_in_minutes=0)
    blocks = blocks_of(design, all_day, city.slot_minutes)
    return assign(design, blocks, seed, EPOCH, day).plan_slots(city.slots)


def learning(seeds: range, share: float | None = None) -> Iterator[list[str]]:
    """For each kind of rider and size: the mean share of the best margin, and the intervals that held."""
    for law, elasticity in RIDERS:
        cells = [f"{law}, {elasticity:g}"]
        for size in SIZES:
            shares, held = zip(
                *(learn(Town(size, law, _ACCEPTANCE, elasticity, seed), share) for seed in seeds), strict=True
            )
            cells += [f"{np.mean(shares):.1%}", f"{sum(held)} of {len(held)}"]
        yield cells


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", nargs="*", type=Path, help="Cities with fares, to plan with demand known.")
    parser.add_argument("--seeds", type=int, default=5, help="Learning runs for each cell; 0 for none.")
    parser.add_argument("--seed", type=int, default=0, help="The first seed.")
    parser.add_argument("--experiment", type=float, metavar="SHARE", help="Learn during a switchback.")
    options = parser.parse_args(arguments)
    if options.cities:
        rows = (row for folder in options.cities for row in known_demand(folder))
        print_table(
            ("Surge revenue", "Against a price for each arc", "Against the best single multiple"), rows
        )
        rows = (row for folder in options.cities for row in events(folder))
        print_table((f"{_EVENT_FACTOR} times the requests", "Gain from knowing"), rows)
    if options.seeds:
        header = [cell for size in SIZES for cell in (f"{size:,} requests a day", "Intervals that held")]
        seeds = range(options.seed, options.seed + options.seeds)
        print_table(("Riders", *header), learning(seeds, options.experiment))


if __name__ == "__main__":
    main()
