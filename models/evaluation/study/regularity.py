"""Appendix G.1: whether Gaussian-Poisson income curves are concave."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, ranks
from ...city.demand import Demand
from ...dispatch.routes.curves import gaussian_income, marginals, rises

GRID_POINTS = 330  # on each axis. The grid is the paper's
WIDEST_SPREAD = 1.5  # sd over mean
HIGHEST_RATE = 33.0
_CURVES_AT_ONCE = 2_000  # bounds the memory, and changes no result


@dataclass(frozen=True)
class Regularity:
    """What a check of many curves found."""

    curves: int
    points: int  # numbers of drivers, over all curves
    irregular: int  # curves on which some driver adds more than the one before, beyond rounding
    largest_rise: float  # of what a driver adds over the one before, as a share of the income
    widest_spread: float
    highest_rate: float


def paper_grid(points: int = GRID_POINTS) -> Demand:
    """Every pair of a spread and a rate. The mean value only sets the unit of money, so it is 1."""
    rate, sd = np.meshgrid(np.linspace(0, HIGHEST_RATE, points), np.linspace(0, WIDEST_SPREAD, points))
    return Demand(rate.ravel(), np.ones(rate.size), sd.ravel())


def with_riders(demand: Demand) -> Demand:
    """Return the demand on only those arcs that have requests."""
    return demand.take(demand.rate > 0)


def check_regularity(demand: Demand) -> Regularity:
    """Check each arc's income curve for concavity, until another driver's chance of a rider is below 1e-9."""
    depth = _depth(demand.rate)
    irregular, largest = 0, 0.0
    for start in range(0, len(depth), _CURVES_AT_ONCE):
        curves = np.arange(start, min(start + _CURVES_AT_ONCE, len(depth)))
        curve, drivers = np.repeat(curves, depth[curves]), ranks(depth[curves]) + 1
        income, _ = gaussian_income(
            drivers, demand.rate[curve], demand.value_mean[curve], demand.value_sd[curve]
        )
        irregular += len(np.unique(curve[rises(income, drivers)]))
        later = (drivers > 1) & (income > 0)
        rise = np.diff(marginals(income, drivers), prepend=0.0)[later] / income[later]
        largest = max(largest, float(rise.max(initial=0.0)))
    valued = demand.value_mean > 0
    spread = demand.value_sd[valued] / demand.value_mean[valued]
    return Regularity(
        curves=len(depth),
        points=int(depth.sum()),
        irregular=irregular,
        largest_rise=largest,
        widest_spread=float(spread.max(initial=0.0)),
        highest_rate=float(demand.rate.max(initial=0.0)),
    )


def sample_marginals() -> dict[str, Floats | Ints]:
    """The paper's Figure 2: what each further driver adds, for a few spreads and rates."""
    grid = np.meshgrid([0.1, 0.5, 1.5], [1.0, 10.0, 30.0], np.arange(1.0, 41.0), indexing="ij")
    spread, rate, drivers = grid[0].ravel(), grid[1].ravel(), grid[2].ravel().astype(np.int64)
    income, _ = gaussian_income(drivers, rate, np.ones(len(rate)), spread)
    return {"spread": spread, "rate": rate, "drivers": drivers, "marginal_income": marginals(income, drivers)}


def _depth(rate: Floats) -> Ints:
    """Six standard deviations of the Poisson count past its mean, and an allowance for its skew."""
    return np.ceil(rate + 6 * np.sqrt(rate) + 6).astype(np.int64)
