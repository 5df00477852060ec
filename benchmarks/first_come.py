"""First-come plans beside the bound, the meter and the paper's plans.

    python -m benchmarks.first_come [CITY]... [--only known|learning|shifts|speed]...

Without cities it generates the demo's, a thin one and one of the paper's size.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from fairfare.models.arrays import LARGE
from fairfare.models.city.demand import Accepts, Demand
from fairfare.models.city.network import City
from fairfare.models.dispatch.first_come.meter import tune_meter
from fairfare.models.dispatch.first_come.simulate import simulate
from fairfare.models.dispatch.first_come.solve import solve_first_come
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.dispatch.plan import FirstComeDispatch, FirstComePlan
from fairfare.models.dispatch.registry import planner_named
from fairfare.models.evaluation.baselines import Baselines
from fairfare.models.evaluation.outcome import budget_gap_interval
from fairfare.models.evaluation.trial import run_trial
from fairfare.models.learning.policies.registry import make_policy
from fairfare.models.names import FIRST_COME, ROUTES
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import Simulator
from fairfare.storage.cities import read_known_city

from .chance import chance_ceiling
from .cities import benchmark_city, stored
from .measure import FAIRFARE, print_table, run_process
from .release import LATEST_RELEASE, checkout

Cities = dict[str, tuple[City, Demand]]

_FLEETS = {"a third": 1 / 3, "as given": 1.0, "triple": 3.0}
_JUDGED_RIDERS = 2_000_000  # over all simulated days, for a standard error under 0.1%
_DAYS, _SETTLED_DAYS = 50, 10
_LEARNED_DAYS_IN_SMALL_CITIES, _SMALL = 300, 20_000  # arcs; coverage needs many days to be told to 2 points
_RUNS, _SHORT_RUNS = 5, 25  # a run of a second or two varies by a tenth


def judged(city: City, demand: Demand, dispatch: FirstComeDispatch) -> float:
    """The mean revenue of many days that the planner never saw."""
    accepts = Accepts(demand.rate * demand.acceptance(dispatch.price))
    days = int(_JUDGED_RIDERS / max(demand.rate.sum(), 100.0))
    return simulate(city, dispatch.price, dispatch.share, accepts, np.random.default_rng(1), days).revenue


def first_come_plan(city: City, demand: Demand) -> FirstComePlan:
    plan = make_plan(city, demand, dispatch=FIRST_COME)
    assert isinstance(plan, FirstComePlan)
    return plan


def known(cities: Cities) -> None:
    rows = []
    for name, (given, demand) in cities.items():
        for fleet, factor in _FLEETS.items():
            drivers = np.diff(np.rint(factor * np.cumsum(given.drivers)), prepend=0).astype(int)
            city = replace(given, drivers=drivers.reshape(given.drivers.shape))
            plan, meter = first_come_plan(city, demand), tune_meter(city, demand).prices(city)
            earned, bound = judged(city, demand, plan.dispatch), plan.summary.revenue_bound
            others = [
                judged(city, demand, solve_first_come(city, demand, prices=meter, refined=refined))
                for refined in (False, True)
            ]
            others.append(planner_named(ROUTES).dispatch(city, demand).revenue)
            shares = [f"{revenue / bound:.1%}" for revenue in (earned, *others)]
            stated = f"{plan.summary.revenue / earned - 1:+.1%}"
            rows.append([name, fleet, f"{bound:,.0f}", f"{earned:,.0f}", *shares, stated])
    shares = ["First-come", "Meter", "Meter, our repositioning", "Routes"]
    print_table(["City", "Fleet", "Bound", "Revenue", *shares, "Stated over simulated"], rows)


def learning(cities: Cities) -> None:
    planner, rows = planner_named(FIRST_COME), []
    for name, (city, demand) in cities.items():
        last, gaps, inside = [], [], []
        for seed in range(_LEARNED_DAYS_IN_SMALL_CITIES // _DAYS if city.arc_count < _SMALL else 1):
            simulator = Simulator(city, demand, seed=seed)
            for day in run_trial(make_policy("pooled", city), simulator, _DAYS, FIRST_COME):
                if day.number > _SETTLED_DAYS:
                    rng = np.random.default_rng([seed, day.number])
                    plan = planner.settle(city, day.dispatch, day.posterior, rng)
                    low, high = budget_gap_interval(city, plan, day.posterior)
                    gaps.append(day.revenue - plan.promised_net)
                    inside.append(low <= gaps[-1] <= high)
            last.append(judged(city, demand, day.dispatch))  # type: ignore[arg-type]
        oracle = judged(city, demand, solve_first_come(city, demand))
        earned, meter = np.mean(last), Baselines(simulator).meter_revenue(day.day)
        figures = f"{earned / oracle:.1%}", f"{earned / meter:.3f}x", f"{np.mean(gaps) / earned:+.2%}"
        rows.append([name, len(last), *figures, f"{np.mean(inside):.0%} of {len(inside)}"])
    header = ["Day 50, of the oracle", "Against the meter", "Mean budget gap", "Days inside its 90% interval"]
    print_table(["City", "Seeds", *header], rows)


def shifts(_: Cities) -> None:
    """Cars that are scarcer reach less of the bound, so each fleet with shifts has a twin without."""
    rows = []
    for zones, drivers, requests in ((20, 1_500, 20_000), (60, 4_000, 90_000), (263, 13_500, 400_000)):
        whole_day, demand = generate_city(zones, 96, drivers, requests)
        city = generate_city(zones, 96, drivers, requests, shift_hours=8)[0]
        reliefs = np.add.outer(whole_day.starts, np.arange(0, 96, 32) * zones).ravel()
        reliefs = reliefs[reliefs < city.state_count]
        steady, hours = np.zeros_like(city.drivers), (city.ends - city.starts // zones).sum()
        steady[0] = np.rint(city.drivers.sum(axis=0) * hours / (drivers * city.slots))
        fleets = {
            "No shifts": whole_day,
            "Each driver relieved after 8 hours": city.with_drivers(
                reliefs, np.minimum(reliefs // zones + 32, 96)
            ),
            "One 8-hour shift for each driver": city,
            "Those car-hours, all day": replace(city, drivers=steady, end_slots=None),
            "Those starts, with no ends": replace(city, end_slots=None),
        }
        for fleet, one in fleets.items():
            dispatch = solve_first_come(one, demand)
            ceiling = min(chance_ceiling(one, demand), dispatch.revenue_bound)  # both hold
            revenues = judged(one, demand, dispatch), ceiling
            shares = [f"{revenue / dispatch.revenue_bound:.1%}" for revenue in revenues]
            rows.append([f"{zones} zones, {drivers:,} drivers", fleet, *shares])
    print_table(["City", "Fleet", "Share of the bound", "The most that chance allows"], rows)


def speed(cities: Cities) -> None:
    """Whole commands, taking turns so that drift in the machine falls on all."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch, checkout() as released:
        large = {"170 zones, 60 slots": generate_city(170, 60, 9_000, 170_000)}
        for number, (name, truth) in enumerate((cities | large).items()):
            plan = ["plan", stored(Path(scratch, str(number)), *truth), "--force", "--out"]
            commands = [
                [*FAIRFARE, *plan, Path(scratch, kind), "--dispatch", kind] for kind in (FIRST_COME, ROUTES)
            ]
            if not truth[0].fitted_days:  # the release cannot read a city that is fitted now
                commands.append([*released, *plan, Path(scratch, "released")])
            rounds = _RUNS if truth[0].arc_count > LARGE else _SHORT_RUNS
            runs = np.array([[run_process(command).seconds for command in commands] for _ in range(rounds)])
            seconds, ratios = np.median(runs, axis=0), np.median(runs[:, :-1] / runs[:, 1:], axis=0)
            figures = [seconds[0], *np.column_stack([seconds[1:], ratios]).ravel()]
            rows.append([name, *(f"{figure:.2f}" for figure in figures)])
    release = [f"Routes at {LATEST_RELEASE}, s", "Routes over that"]
    print_table(["City", "First-come, s", "Routes, s", "First-come over routes", *release], rows)


def main() -> None:
    parts = {part.__name__: part for part in (known, learning, shifts, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", nargs="*", type=Path, help="A city with a demand.csv.")
    parser.add_argument("--only", action="append", choices=parts)
    options = parser.parse_args()
    cities = {folder.name: read_known_city(folder) for folder in options.city} or {
        "demo": generate_city(16, 8, 500, 4_000),
        "thin": generate_city(40, 20, 40, 400),
        "100 zones": benchmark_city(None),
    }
    for name in options.only or parts:
        parts[name](cities)


if __name__ == "__main__":
    main()
