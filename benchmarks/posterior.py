"""The time and memory of one day's learning: taking in the responses, and the posterior for the next day."""

import argparse
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from fairfare.models.city.responses import Responses
from fairfare.models.dispatch.routes.solve import solve_dispatch
from fairfare.models.learning.history import Evidence
from fairfare.models.learning.policies.base import Policy
from fairfare.models.learning.policies.registry import make_policy
from fairfare.models.simulation.riders import FIRST_DAY, Simulator

from .cities import benchmark_city
from .measure import print_table

WEEK = 7
PRICE_NOISE = 0.1  # prices are the oracle's, each moved by this much, so that no dispatch is solved daily


def learn(policy: Policy, evidence: Evidence, day: date, responses: Responses) -> Evidence:
    evidence = policy.remember(evidence, day, responses)
    policy.update(evidence, day + timedelta(1))
    return evidence


def measure(name: str, simulator: Simulator, days: Sequence[int]) -> Iterator[tuple[float, float, float]]:
    """At each of these days: the median seconds over its last week, its peak MB, and the evidence's MB."""
    policy, rng = make_policy(name, simulator.city), np.random.default_rng(0)
    best = solve_dispatch(simulator.city, simulator.demand).price
    evidence, seconds = policy.blank(), []
    for number in range(1, max(days) + 1):
        day = FIRST_DAY + timedelta(number - 1)
        responses = simulator.responses(day, best * rng.lognormal(0.0, PRICE_NOISE, len(best)))
        if not any(0 <= last - number < WEEK for last in days):
            evidence = policy.remember(evidence, day, responses)
            continue
        before, started = evidence, time.perf_counter()
        evidence = learn(policy, before, day, responses)
        seconds.append(time.perf_counter() - started)
        if number in days:
            tracemalloc.start()
            learn(policy, before, day, responses)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            held = sum(array.nbytes for array in evidence.values())
            yield float(np.median(seconds[-WEEK:])), (peak + held) / 2**20, held / 2**20


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", nargs="?", type=Path, help="A city folder; else 100 zones are generated.")
    parser.add_argument("--days", nargs=2, type=int, default=(50, 500), help="The two days to compare.")
    options = parser.parse_args(arguments)
    city, demand = benchmark_city(options.city)
    rows = []
    for name in ("thompson", "pooled"):
        early, late = measure(name, Simulator(city, demand), options.days)
        rows.append([name, *(f"{a:.2f} / {b:.2f} ({b / a:.2f}x)" for a, b in zip(early, late, strict=True))])
    which = "day {} / {}".format(*options.days)
    print_table(("Policy", f"Seconds, {which}", f"Peak MB, {which}", f"Evidence MB, {which}"), rows)


if __name__ == "__main__":
    main()
