"""The arcs on which the solver iterates: a sample of the rides, and the promising empty moves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...arrays import Floats, Ints, blockwise, ranks, sums
from ...city.network import City
from ...pricing.per_arc import Market
from ...pricing.structure import PriceStructure, price_structure

# The size of the sample of arcs. Using all arcs earns under 0.1% more on New York's 1 km grid, and using
# half as many earns 0.5% less in a city of 263 zones.
_ARCS_PER_STATE = 16
_LEAST_ARCS = 30_000
_RAKES = 5  # rounds of iterative proportional fitting
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Rides:
    """The arcs on which the solver models riders, in the city's order, and the `market` on them.

    In a large city these are a sample, in which an arc with little demand also carries the demand of
    unsampled arcs that leave the same state.
    """

    city: City
    arcs: Ints
    market: Market

    @classmethod
    def sample(cls, city: City, market: Market) -> Self:
        """Sample the arcs of a whole city's `market`. A small city keeps every arc with riders."""
        arcs, rate = sample_arcs(city, market.demand.rate)
        taken = market.take(arcs)
        return cls(city, arcs, replace(taken, demand=replace(taken.demand, rate=rate)))

    @cached_property
    def structure(self) -> PriceStructure:
        return price_structure(self.city, self.arcs, self.market)

    @cached_property
    def tail(self) -> Ints:
        return self.city.tail[self.arcs]

    @cached_property
    def head(self) -> Ints:
        return self.city.head[self.arcs]

    @cached_property
    def cost(self) -> Floats:
        return self.city.cost[self.arcs]

    @cached_property
    def local(self) -> Ints:
        """The positions of the rides that end in the state that a wait would reach."""
        return np.flatnonzero(self.head == self.city.next_state[self.tail])

    @cached_property
    def unit(self) -> float:
        """A typical fare. Tolerances are relative to it, so that they hold in any currency."""
        demand = self.market.demand
        worth = np.minimum(np.abs(demand.value_mean) + demand.value_sd, self.market.high)
        return (float(np.average(worth, weights=demand.rate)) if len(worth) else 0.0) or 1.0


def sample_arcs(city: City, amount: Floats) -> tuple[Ints, Floats]:
    """Choose every busy arc and a systematic sample of the others.

    The sample is reweighted by raking, so that the total that leaves each state is kept exactly, and the
    total that reaches it approximately.

    Args:
        city: The city.
        amount: Riders or cars, shape (arcs,).

    Returns:
        The sorted indices of the chosen arcs, and the reweighted amount on each.
    """
    wanted = max(_ARCS_PER_STATE * city.state_count, _LEAST_ARCS)
    if np.count_nonzero(amount) <= wanted:
        return np.flatnonzero(amount), amount[amount != 0]
    busy, size = float(amount.sum()) / wanted, city.state_count + 1
    for _ in range(4):
        busy *= np.minimum(amount, busy).sum() / busy / wanted
    thin = np.where(amount < busy, amount, 0.0)
    leaving, reaching = sums(city.tail, thin, size), sums(city.head, thin, size)
    picks = np.ceil(leaving / busy).astype(int)
    state = np.repeat(np.arange(size), picks)
    weight = leaving[state] / picks[state]
    # States start their picks at different points, or all would favour the same destinations.
    place = (np.cumsum(leaving) - leaving)[state] + (ranks(picks) + (state * _GOLDEN) % 1) * weight
    picked = np.clip(
        np.searchsorted(np.cumsum(thin), place), city.first_arc[state], city.first_arc[state + 1] - 1
    )
    for _ in range(_RAKES):
        for ends, total in ((city.head[picked], reaching), (state, leaving)):
            weight *= (total[ends] + 1e-100) / sums(ends, weight, size)[ends]
    amount = amount - thin + sums(picked, weight, city.arc_count)
    return np.flatnonzero(amount), amount[amount != 0]


def profitable_empty_moves(city: City, staying: Floats, arriving: Floats, known: Ints) -> Ints:
    """Find empty moves that are worth more than staying: the best out of each state and the best into each.

    Args:
        city: The city.
        staying: The value that a move must beat in each state.
        arriving: The value of a car that arrives in each state and at the day's end, shape (states + 1,).
        known: Arcs to leave out, because the caller has them already.

    Returns:
        The sorted indices of the arcs.
    """
    (tempting,) = blockwise(
        lambda tail, head, cost: (arriving[head] - cost > staying[tail],), city.tail, city.head, city.cost
    )
    tempting[known] = False
    arcs = np.flatnonzero(tempting & city.can_reposition)
    gain = arriving[city.head[arcs]] - city.cost[arcs] - staying[city.tail[arcs]]
    chosen = np.zeros(len(arcs), dtype=bool)
    for ends in (city.tail[arcs], city.head[arcs]):
        best, first = np.zeros(city.state_count + 1), np.full(city.state_count + 1, len(arcs))
        np.maximum.at(best, ends, gain)
        tied = np.flatnonzero(gain == best[ends])
        np.minimum.at(first, ends[tied], tied)
        chosen[first[first < len(arcs)]] = True
    return arcs[chosen]
