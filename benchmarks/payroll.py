"""Pay on real trips: python -m benchmarks.payroll [budget [SEED...] | floors CITY | speed [TRIPS]]

`budget` learns a generated city for 50 days, drives each day in continuous time, and settles it. `floors`
compares the ways to meet a floor per ride in a city with a demand.csv. `speed`, the default, times a large
day in CPU seconds, at the best of three.
"""

import logging
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import fairfare
from fairfare.models.arrays import Floats, Ints, sums
from fairfare.models.city.network import City
from fairfare.models.dispatch.first_come.planner import FirstComePlanner
from fairfare.models.dispatch.plan import FirstComeDispatch, FirstComePlan
from fairfare.models.evaluation.comparison import Comparison
from fairfare.models.fitting.trips import LeftOut
from fairfare.models.learning.posterior import Posterior
from fairfare.models.names import DEFAULT_POLICY, FIRST_COME
from fairfare.models.pay.correction import SettledOutcome, budget_correction
from fairfare.models.pay.minimum import MinimumPay
from fairfare.models.pay.payroll import (
    PayTerms,
    Rides,
    Settlement,
    Shifts,
    cost_per_km,
    fair_nets,
    realised_unfairness,
    ride_floors,
    settle,
)
from fairfare.models.pay.schemes import set_pay
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.scenario import Scenario
from fairfare.storage.cities import read_known_city
from fairfare.storage.trips.orders import reading_for
from fairfare.storage.trips.read import read_trips
from fairfare.storage.workspace.folder import create_workspace

from .cities import stored
from .continuous import Street, drive_day
from .measure import FAIRFARE, print_table, run_process

_COMMISSION, _DAYS, _FIRST_JUDGED = 0.2, 50, 11
_SCHEMES = {"The paper's pay": None, "Guarantee 0.8": 0.8}
_SCENARIO = Scenario(weekend_requests=0.7, weekend_values=1.15, weather_requests=0.1, weather_values=0.05)
# From a floor that few whole shifts miss, to one that costs about the whole pay budget.
_FLOORS = [MinimumPay(per_km=rate, per_minute=rate / 2) for rate in (0.6, 0.8, 1.0)]


def budget(*seeds: str) -> None:
    rows = [row for seed in seeds or ("1", "2", "3") for row in _budget_rows(int(seed))]
    header = ["Seed", "Scheme", "Pay over budget", "Without the correction", "Income over plan", "Unfairness"]
    print_table(header, rows)


def _budget_rows(seed: int) -> list[list[object]]:
    """Prices and trips do not depend on pay, so both schemes settle the same days."""
    city, demand = generate_city(zones=9, slots=12, drivers=400, requests=3000, seed=seed, shift_hours=2)
    comparison = Comparison(city, demand, seed, scenario=_SCENARIO)
    rng, slot = np.random.default_rng(seed), city.starts // len(city.zones)
    settled_days: dict[str, list[tuple[float, ...]]] = {name: [] for name in _SCHEMES}
    for day in comparison.play(comparison.policy(DEFAULT_POLICY, FIRST_COME), FIRST_COME, _DAYS):
        dispatch = day.dispatch
        assert isinstance(dispatch, FirstComeDispatch)
        # A tenth of the drivers start late and a tenth end early, by up to a third of the shift.
        late, early = (city.ends - slot) / 3 * rng.random((2, len(slot))) * (rng.random((2, len(slot))) < 0.1)
        riders = np.repeat(day.responses.arc, day.responses.accepts)
        _, shifts, rides = _drive(city, dispatch, riders, slot + late, city.ends - early, rng)
        for name, guarantee in _SCHEMES.items():
            earlier = settled_days[name]
            outcomes = [SettledOutcome(len(earlier) - at, *one[:4]) for at, one in enumerate(earlier)]
            steps = replace(day.steps, commission=_COMMISSION, guarantee=guarantee)
            plan = steps.pay(city, day.day, dispatch, day.posterior, budget_correction(outcomes))
            terms, summary = PayTerms(plan.summary.fare_share, guarantee), plan.summary
            settled = settle(terms, fair_nets(city, plan.potential, city.ends, shifts), shifts, rides)
            income, pay = settled.fares.sum() / 100, settled.pay.sum() / 100
            gap, unfairness = (
                (1 - summary.commission_rate) * income - pay,
                realised_unfairness(shifts, settled),
            )
            earlier.append((summary.income, income, gap, summary.budget_correction or 0.0, pay, unfairness))
    rows = []
    for name, days in settled_days.items():
        planned, income, _, correction, pay, unfairness = np.mean(days[_FIRST_JUDGED - 1 :], axis=0)
        due = (1 - _COMMISSION) * income
        ratios = (pay / due, (pay - correction) / due, income / planned)
        rows.append([seed, name, *(f"{ratio - 1:+.2%}" for ratio in ratios), f"{unfairness:.3f}"])
    return rows


def floors(folder: str) -> None:
    """Drive one day in continuous time, and settle it under plans with and without a floor.

    A plan chooses its pay so as to keep its budget, so its own summary cannot show what a floor costs. The
    top-ups that a floor needs are what it would add to each real ride's pay under the plan without it.
    """
    city, demand = read_known_city(Path(folder))
    dispatch, rng = FirstComePlanner().dispatch(city, demand), np.random.default_rng(1)
    accepts = rng.poisson(demand.rate * demand.acceptance(dispatch.price))
    riders = np.repeat(np.arange(city.arc_count), accepts)
    arc, shifts, rides = _drive(
        city, dispatch, riders, 1.0 * (city.starts // len(city.zones)), 1.0 * city.ends, rng
    )

    def settled(min_pay: MinimumPay, guarantee: float | None) -> tuple[FirstComePlan, Settlement]:
        known, days = Posterior(demand), np.random.default_rng(0)
        plan = set_pay(
            city, dispatch, known, days, commission=_COMMISSION, min_pay=min_pay, guarantee=guarantee
        )
        assert isinstance(plan, FirstComePlan)
        terms = PayTerms(plan.summary.fare_share, guarantee, min_pay)
        return plan, settle(terms, fair_nets(city, plan.potential, city.ends, shifts), shifts, rides)

    rows = []
    for scheme, guarantee in _SCHEMES.items():
        free, without = settled(MinimumPay(), guarantee)
        share, unfairness = free.summary.fare_share, realised_unfairness(shifts, without)
        print(f"{scheme}, without a floor: pay {without.pay.sum() / 100:,.0f}, unfairness {unfairness:.3f}")
        ride_pay = (free.ride_pay - city.cost)[arc] + rides.cost if share is None else share * rides.fare
        for floor, top_up in product(_FLOORS, (False, True) if guarantee is None else (True,)):
            needed = np.maximum(ride_floors(floor, rides.km, rides.minutes) / 100 - ride_pay, 0).sum()
            result = settled(replace(floor, top_up=top_up), guarantee)[1]
            change = (result.pay - without.pay) / 100
            figures = (needed, result.ride_top_up.sum() / 100, change.sum(), -change[change < 0].sum())
            name = f"{floor.per_km:g} a km, {floor.per_minute:g} a minute"
            way, left = "Top-ups" if top_up else "Raising all pay", realised_unfairness(shifts, result)
            rows.append([scheme, name, way, *(f"{one:z,.0f}" for one in figures), f"{left:.3f}"])
    amounts = ["Needed", "Floor's top-ups", "Extra pay", "Lost by other drivers"]
    print_table(["Scheme", "Floor", "Met by", *amounts, "Unfairness"], rows)


def _drive(
    city: City,
    dispatch: FirstComeDispatch,
    riders: Ints,
    start: Floats,
    end: Floats,
    rng: np.random.Generator,
) -> tuple[Ints, Shifts, Rides]:
    """Drive shifts whose `start` and `end` are in slots. Return each ride's arc, the shifts and the rides."""
    on_duty, rate = (city.slot_minutes * start, city.slot_minutes * end), cost_per_km(city)
    trips = drive_day(city, dispatch.price, dispatch.share, riders, on_duty, Street(), rng)
    empty = rate * (trips.last_empty_km + sums(trips.driver, trips.empty_km, len(start)))
    shifts = Shifts(city.starts % len(city.zones), start, end, (on_duty[1] - on_duty[0]) / 60, empty)
    return trips.arc, shifts, Rides(trips.driver, trips.fare, rate * trips.km, trips.km, trips.minutes)


def speed(count: str = "400000") -> None:
    day, drivers, rng = date(2026, 3, 2), int(count) // 20, np.random.default_rng(0)
    city, demand = generate_city(zones=16, slots=20, drivers=drivers, requests=float(count))
    ids = np.array([f"{number:07}" for number in range(drivers)])
    city = city.with_drivers(np.arange(drivers) % len(city.zones), ids=ids.tolist())
    with TemporaryDirectory() as scratch:
        folder, path = Path(scratch, "live"), Path(scratch, "trips.csv")
        settings = {
            "commission": _COMMISSION,
            "dispatch": FIRST_COME,
            "guarantee": 0.8,
            "min_pay": {"per_km": 1},
        }
        source = stored(Path(scratch, "city"), city, demand)
        create_workspace(folder, source, settings, source / "demand.csv")
        run_process([*FAIRFARE, "day", folder, "--date", day])
        size, opens = 20 * drivers, np.datetime64(f"{day}T{city.day_start}:00")
        pickup = opens + 900 * (np.arange(size) % 20) + rng.integers(0, 120, size)
        trips = pd.DataFrame({"driver": np.repeat(ids, 20), "pickup_time": pickup})
        trips["dropoff_time"] = pickup + rng.integers(200, 780, size)
        trips[["origin", "destination"]] = rng.choice(city.zones, (size, 2))
        trips[["km", "empty_km", "fare"]] = rng.lognormal([1, -1, 2.3], 0.4, (size, 3)).round(2)
        trips.sample(frac=1, random_state=0).to_csv(path, index=False)
        reading = reading_for(city, None, None, None, 0.5)
        work: dict[str, Callable[[], object]] = {
            "Settle and keep, with reading": lambda: fairfare.payroll(
                folder, path, day, out=Path(scratch, "pay.csv")
            ),
            "Read as fit does": lambda: read_trips([path], reading, LeftOut()),
            "Read with pandas": lambda: pd.read_csv(path, dtype={"driver": str}, parse_dates=[1, 2]),
        }
        seconds = {name: min(_cpu_seconds(run) for _ in range(3)) for name, run in work.items()}
    ours = next(iter(seconds.values()))
    rows = ([name, f"{cpu:.2f}", f"{ours / cpu:.1f}"] for name, cpu in seconds.items())
    print_table([f"{size:,} trips", "CPU, s", "Settling takes, times as long"], rows)


def _cpu_seconds(run: Callable[[], object]) -> float:
    started = time.process_time()
    run()
    return time.process_time() - started


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    name, *arguments = sys.argv[1:] or ["speed"]
    parts: dict[str, Callable[..., None]] = {"budget": budget, "floors": floors, "speed": speed}
    parts[name](*arguments)
