"""How fast `pooled` learns, beside `thompson` on the same riders. No figure depends on the clock."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from fairfare.models.arrays import Floats
from fairfare.models.city.demand import Demand
from fairfare.models.city.network import City, Prior
from fairfare.models.dispatch.registry import planner_of
from fairfare.models.evaluation.trial import run_trial
from fairfare.models.learning.policies.registry import make_policy
from fairfare.models.learning.settings import DEFAULT_SETTINGS, LearningSettings
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import Simulator
from fairfare.models.simulation.scenario import SCENARIOS
from fairfare.storage.cities import read_known_city

from .measure import print_table

DAYS = 50
PRIORS = {"as given": 1.0, "30% low": 0.7, "30% high": 1.3}
EXPLORATIONS = (0.0, 0.05, 0.1, 0.3, 1.0)
# Zones, slots, drivers and requests. Each city is drawn from its own seed, which its riders share.
SIZES = ((12, 8, 200, 1500), (16, 6, 700, 2500), (20, 6, 400, 2000))
FIRST_SEED = 100
TABLES = ("generated", "stress", "exploration", "cities")
HEADER = (
    "Regret, thompson",
    "Regret, pooled",
    "Ratio (worst)",
    "Day 1, thompson / pooled",
    "Day 50, thompson / pooled",
    "Coverage: acceptance / budget gap",
)


@dataclass(frozen=True)
class Case:
    city: Path | int  # a folder, or the number of a generated city
    seed: int
    prior: float = 1.0  # factor on all three numbers of the city's prior
    scenario: str = "steady"  # or "unrelated"


@dataclass(frozen=True)
class Result:
    share: Floats  # of the oracle's expected revenue, by day
    coverage: float  # of the 90% intervals for acceptance, over the arcs quoted from day 2 on
    budget_coverage: float

    @property
    def regret(self) -> float:
        return float(1 - self.share[1:].mean())


def load(case: Case) -> tuple[City, Demand]:
    if isinstance(case.city, Path):
        city, demand = read_known_city(case.city)
    else:
        city, demand = generate_city(*SIZES[case.city % len(SIZES)], seed=case.seed)
    if city.prior is None:
        raise SystemExit(f"{case.city} needs a [prior] in its city.toml.")
    if case.scenario == "unrelated":  # every arc takes the demand of another
        demand = demand.take(np.random.default_rng(case.seed).permutation(city.arc_count))
    base, per_km, requests = (case.prior * part for part in astuple(city.prior)[:3])
    return replace(city, prior=Prior(base, per_km, requests, city.prior.spread)), demand


@cache
def play(case: Case, policy: str, settings: LearningSettings) -> Result:
    city, demand = load(case)
    simulator = Simulator(
        city, demand, seed=case.seed, scenario=SCENARIOS.get(case.scenario, SCENARIOS["steady"])
    )
    share, covered, in_budget = [], [], []
    for day in run_trial(make_policy(policy, city, settings=settings), simulator, DAYS):
        share.append(day.expected_revenue / day.oracle_revenue)
        quoted = day.responses.arc, day.responses.price
        low, high = day.posterior.acceptance_interval(*quoted)
        truth = simulator.acceptance(day.day, *quoted)
        covered.append(np.mean((low <= truth) & (truth <= high)))
        least, most = planner_of(day.dispatch).margin_interval(city, day.dispatch, day.posterior, 1.0)
        in_budget.append(least <= day.revenue <= most)
    return Result(np.array(share), float(np.mean(covered[1:])), float(np.mean(in_budget[1:])))


def generated(count: int, prior: float = 1.0, scenario: str = "steady") -> list[Case]:
    return [Case(number, FIRST_SEED + number, prior, scenario) for number in range(count)]


def comparison(label: str, cases: Sequence[Case]) -> list[str]:
    """Means over the cases. Regret is over days 2 to 50; coverage is pooled's."""
    both = [[play(case, policy, DEFAULT_SETTINGS) for case in cases] for policy in ("thompson", "pooled")]
    thompson, pooled = np.array([[result.regret for result in results] for results in both])
    share = np.array([[result.share for result in results] for results in both]).mean(axis=1)
    coverage = np.mean([(result.coverage, result.budget_coverage) for result in both[1]], axis=0)
    return [
        label,
        f"{thompson.mean():.2%}",
        f"{pooled.mean():.2%}",
        f"{pooled.mean() / thompson.mean():.2f} ({(pooled / thompson).max():.2f})",
        "{:.0%} / {:.0%}".format(*share[:, 0]),
        "{:.1%} / {:.1%}".format(*share[:, -1]),
        "{:.0%} / {:.0%}".format(*coverage),
    ]


def days_to_recover(share: Floats, shift_day: int) -> str:
    """How many days from the shift on lie more than 2 points below the mean of the five before it."""
    before, after = share[shift_day - 6 : shift_day - 1].mean(), share[shift_day - 1 :]
    days = np.flatnonzero(after < before - 0.02).max(initial=-1) + 1
    return f"over {days}" if days == len(after) else str(days)


def recovery(cases: Sequence[Case]) -> Iterator[list[str]]:
    shift_day = SCENARIOS["shift"].shift_day
    assert shift_day is not None
    for policy in ("thompson", "pooled"):
        shares = [play(case, policy, DEFAULT_SETTINGS).share for case in cases]
        yield [policy, ", ".join(days_to_recover(share, shift_day) for share in shares)]


def exploration(cases: Sequence[Case]) -> Iterator[list[str]]:
    for amount in EXPLORATIONS:
        results = [play(case, "pooled", LearningSettings(exploration=amount)) for case in cases]
        regret = [result.regret for result in results]
        first = np.mean([result.share[0] for result in results])
        yield [f"{amount:g}", f"{np.mean(regret):.2%}", f"{max(regret):.2%}", f"{first:.0%}"]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", nargs="*", type=Path, help="City folders to measure as well.")
    parser.add_argument("--only", action="append", choices=TABLES, help="Print this table alone; may repeat.")
    options = parser.parse_args(arguments)
    tables = options.only or TABLES
    if "generated" in tables:
        rows = (comparison(name, generated(6, factor)) for name, factor in PRIORS.items())
        print_table(("Six generated cities, prior", *HEADER), rows)
    if "stress" in tables:
        names = ("unrelated", "log-normal", "over-dispersed", "weekly", "shift")
        rows = (comparison(name, generated(3, scenario=name)) for name in names)
        print_table(("Three generated cities, riders", *HEADER), rows)
        print_table(
            ("Policy", "Days to recover from the shift, by city"), recovery(generated(3, scenario="shift"))
        )
    if "exploration" in tables:
        cases = [*generated(6), *(Case(folder, 0) for folder in options.cities)]
        print_table(("Exploration", "Regret", "Worst city", "Day 1"), exploration(cases))
    if "cities" in tables and options.cities:
        rows = (
            comparison(f"{folder.name}, {name}", [Case(folder, seed, factor)])
            for folder in options.cities
            for seed, (name, factor) in enumerate(PRIORS.items())
        )
        print_table(("City and prior, a seed each", *HEADER), rows)


if __name__ == "__main__":
    main()
