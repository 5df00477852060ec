"""The runs behind `benchmarks.quote_logs`. Each plays one town, and depends on its arguments alone."""

from dataclasses import dataclass, replace

import numpy as np

from fairfare.models.learning.posterior import Elasticity
from fairfare.models.simulation.tariffs import Tariff

from .towns import Operation, Town, oracle

_SURGE = Tariff(surge=0.15)  # the multiple lies from 0.8 to 1.3 in nine of ten zones and slots
_FIXED_TABLE = "Fixed table"
TESTED = "Surge with random tests of 6%"
_REQUOTED = "Metered, with re-quotes"
HISTORIES = {
    "Metered, no fare column": Tariff(logs_fare=False),
    "Metered, with fare": Tariff(),
    "Weather surge, no fare column": replace(_SURGE, logs_fare=False),
    "Weather surge, with fare": _SURGE,
    _FIXED_TABLE: Tariff(metered=False, logs_fare=False),
    "Fixed table, with the prior of a meter": Tariff(metered=False, logs_fare=False),
    _REQUOTED: Tariff(logs_fare=False),
    TESTED: replace(_SURGE, test_size=0.06),
}
EARLIER_DAYS = 14  # of weather surge, where a run starts with history
RECOVERED = 0.95  # of the oracle's revenue
_DAYS_IN_A_ROW = 3  # at that share, so that one lucky plan is not taken for a recovery


@dataclass(frozen=True)
class Outcome:
    """What a run measured, and what the safeguards did during it."""

    figures: tuple[float, ...]
    days: int
    set_aside: tuple[str, ...]
    plans: int
    held: tuple[float, ...]  # the share of the oracle's revenue that each held plan would have earned
    elasticities: tuple[Elasticity | None, ...] = ()


def _outcome(operation: Operation, figures: list[float], *elasticities: Elasticity | None) -> Outcome:
    set_aside, held = tuple(operation.set_aside), tuple(operation.held)
    return Outcome(tuple(figures), operation.screened, set_aside, operation.planned, held, elasticities)


def after_history(town: Town, kind: str, lengths: tuple[int, ...]) -> Outcome:
    """The mean price after each length of history, over that of the true prior's plan, less 1.

    The elasticities are the prior's and then the posterior's after each length.
    """
    # Under one price for trips of all lengths, riders have another curve than under a meter.
    prior = town.population.tangent(town.population.fare) if kind == _FIXED_TABLE else town.prior()
    operation = Operation(town, prior, max(lengths))
    changes, elasticities = [], [operation.posterior.elasticity]
    for length in lengths:
        operation.run_tariff(HISTORIES[kind], length - operation.screened, raw=kind == _REQUOTED)
        untaught = Operation(town, prior, max(lengths) - length)  # the same date, and so the same draw
        changes.append(town.mean_price(operation.plan()) / town.mean_price(untaught.plan()) - 1)
        elasticities.append(operation.posterior.elasticity)
    return _outcome(operation, changes, *elasticities)


def after_tests(town: Town, elasticity_factor: float) -> Outcome:
    """The elasticity after a history of random tests on top of a weather surge."""
    operation = Operation(town, town.prior(elasticity_factor), EARLIER_DAYS)
    operation.run_tariff(HISTORIES[TESTED], EARLIER_DAYS)
    return _outcome(operation, [], operation.posterior.elasticity)


def from_prior(town: Town, elasticity_factor: float, days_of_history: int, day: int) -> Outcome:
    """The share of the oracle's revenue on this `day` of our prices."""
    operation = Operation(town, town.prior(elasticity_factor), days_of_history)
    operation.run_tariff(_SURGE, days_of_history)
    for _ in range(day - 1):
        operation.run_plan()
    return _outcome(operation, [town.revenue(operation.plan()) / oracle(town)[1]])


def after_forced_plan(town: Town, factor: float, normal_days: int, forced_days: int, limit: int) -> Outcome:
    """The first day from which plans are near the oracle's again, or infinity if that is past the `limit`.

    Day 1 follows the last day whose prices were `factor` times the best.
    """
    operation, (best, most) = Operation(town, town.prior()), oracle(town)
    for _ in range(normal_days):
        operation.run_plan()
    for _ in range(forced_days):
        operation.run_prices(factor * best.price)
    first_good = day = 1
    while first_good <= limit and day < first_good + _DAYS_IN_A_ROW:
        if town.revenue(operation.run_plan()) < RECOVERED * most:
            first_good = day + 1
        day += 1
    return _outcome(operation, [first_good if first_good <= limit else np.inf])


def with_fixed_fares(town: Town, true_prior: bool, measured_days: range) -> Outcome:
    """The share of the oracle's revenue on each of the `measured_days`."""
    operation, shares = Operation(town, town.prior() if true_prior else None), []
    for day in range(1, measured_days[-1] + 1):
        plan = operation.run_plan()
        if day in measured_days:
            shares.append(town.revenue(plan) / oracle(town)[1])
    return _outcome(operation, shares)
