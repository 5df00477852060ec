"""Gradient ascent on the revenue of the moment recursion, starting from the fluid plan.

Prices are the best ones for the arcs' thresholds, so the search moves the few values per state that make up
the thresholds. Each share has its own step size, which grows while its gradient keeps its sign (Rprop).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...arrays import Floats, Ints, sums
from ...city.network import City
from .flows import ExpectedCarFlows
from .network import Rides, profitable_empty_moves

# The search stops early once `_PATIENCE` rounds in a row differ by at most `_PROGRESS` of the revenue.
# With four times the rounds, the cities of the benchmark gain about 0.1%.
_ROUNDS, _PATIENCE, _PROGRESS = 24, 4, 5e-5
# Each round moves T, A and B towards equations (13) and (14). The step starts at `_PULL`, and has halved by
# round `_HALVING`.
# With a constant step that is fast enough for thin cities, dense cities with few cars keep oscillating.
_PULL, _HALVING = 0.4, 8
_FIRST_STEP, _NEW_STEP, _LARGEST_STEP = 0.05, 0.02, 0.3  # as shares of a state's free cars
# If this many rounds of a surge plan's search all earn less than the start, its steps overshoot, as they do
# in dense cities. The search then begins again with these fractions of the pull and of the shares' steps.
# Thin cities would lose up to 1% if they began with the short steps.
_TRIAL_ROUNDS, _SHORT_PULL, _SHORT_STEP = 3, 0.6, 0.2
_GROW, _SHRINK = 1.2, 0.5  # Riedmiller and Braun's factors
_TIE = 0.02  # A share's step is shortened where its move gains or loses less than this share of a fare.
_LEAST_SHARE = 1e-4  # Smaller shares are not worth a row in the plan.


@dataclass(frozen=True, eq=False)
class Controls:
    """The variables of the search.

    `taken`, `arriving` and `returning` are as in `Gradient`, and determine the prices. `share` holds the
    share of free cars that drive each of `empty_arcs`. `served` is as in `PriceStructure.quote`.
    """

    taken: Floats
    arriving: Floats
    returning: Floats
    empty_arcs: Ints
    share: Floats
    served: Floats | None = None

    @classmethod
    def fluid(cls, value: Floats, empty_arcs: Ints, share: Floats) -> Self:
        """Start from the fluid plan's value of a car, shape (states + 1,), and its empty moves."""
        return cls(value[:-1], value, np.zeros(len(value) - 1), empty_arcs, share)

    def thresholds(self, city: City, arcs: Ints | slice) -> Floats:
        """Return what a ride on each of these arcs must bring: equation (15) of docs/first-come.md."""
        tail, head = city.tail[arcs], city.head[arcs]
        threshold = city.cost[arcs] + self.taken[tail] - self.arriving[head]
        local = np.flatnonzero(head == city.next_state[tail])
        threshold[local] -= self.returning[tail[local]]
        return threshold

    def shares(self, city: City) -> Floats:
        """Return the repositioning share of every arc of the city, with negligible shares set to 0."""
        return sums(self.empty_arcs, np.where(self.share < _LEAST_SHARE, 0.0, self.share), city.arc_count)

    def flows(self, rides: Rides) -> ExpectedCarFlows:
        """Return the expected flows at the prices that the price structure finds best for these controls."""
        price, accepts = rides.structure.quote(self.thresholds(rides.city, rides.arcs), self.served)
        return ExpectedCarFlows(rides, price, accepts, self.empty_arcs, self.share)


def refine(rides: Rides, start: Controls) -> Controls:
    """Search from `start`, and return the controls with the most revenue, which may be `start`."""
    return _search(rides, start, short=False) or _search(rides, start, short=True) or start


def _search(rides: Rides, start: Controls, short: bool) -> Controls | None:
    """Search with the usual steps or with `short` ones. Return None if the usual ones prove too long."""
    city, controls, best = rides.city, start, start
    first_pull, scale = (_SHORT_PULL * _PULL, _SHORT_STEP) if short else (_PULL, 1.0)
    step = np.full(len(start.share) + city.state_count, scale * _FIRST_STEP)  # for each of the flows' moves
    gain, revenues = np.zeros(len(step)), [-np.inf]
    for number in range(_ROUNDS - short * _TRIAL_ROUNDS):
        flows = controls.flows(rides)
        best = controls if flows.revenue > max(revenues) else best
        pull = first_pull / (1 + number / _HALVING)
        revenues.append(flows.revenue)
        if len(revenues) > _PATIENCE and np.ptp(revenues[-_PATIENCE:]) <= _PROGRESS * abs(flows.revenue):
            break
        if number == _TRIAL_ROUNDS and best is start and not short and rides.market.limits.is_surge:
            return None
        gradient, moves, known = flows.gradient(), flows.moves, len(controls.share)
        taken, arriving, returning = (
            getattr(controls, name) + pull * (getattr(gradient, name) - getattr(controls, name))
            for name in ("taken", "arriving", "returning")
        )
        # The shares use the smoothed values too, because a dense state's raw values oscillate.
        worth = gradient.moving + (arriving - gradient.arriving)[moves.head]
        free = sums(moves.tail, moves.share * worth, city.state_count)
        before, gain = gain, worth - free[moves.tail]
        growth = np.select([gain * before > 0, gain * before < 0], [_GROW, _SHRINK], 1.0)
        step = np.minimum(step * growth, scale * _LARGEST_STEP)
        share = np.maximum(moves.share + step * np.clip(gain / (_TIE * rides.unit), -1.0, 1.0), 0.0)
        share /= np.maximum(sums(moves.tail, share, city.state_count), 1e-12)[moves.tail]
        served = flows.served_share
        if controls.served is not None:
            served = controls.served + pull * (served - controls.served)
        controls = Controls(taken, arriving, returning, controls.empty_arcs, share[:known], served)
        if number % 2 == 0:  # so that a new move is tried before it can be dropped
            new = profitable_empty_moves(city, free + _TIE / 20 * rides.unit, arriving, controls.empty_arcs)
            kept = np.flatnonzero((share[:known] > 0) | (gain[:known] > 0))
            arcs = np.append(controls.empty_arcs[kept], new)
            order = np.argsort(arcs)
            share, step, gain = (
                np.append(np.append(old[kept], np.full(len(new), fresh))[order], old[known:])
                for old, fresh in ((share, 0.0), (step, scale * _NEW_STEP), (gain, 0.0))
            )
            controls = replace(controls, empty_arcs=arcs[order], share=share[: len(arcs)])
    return best
