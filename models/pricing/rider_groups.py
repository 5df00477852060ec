"""Groups of arcs whose riders answer a surge multiple alike, so that the search can treat each as one arc."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats, Ints, sums
from ..city.demand import Demand

_ALIKE = 1e-9  # Values that differ by less than this multiple of the fare differ only by rounding.
_MOST_CURVES = 3  # Each state is searched for this many shared curves, as many as `PooledByState` gives it.


@dataclass(frozen=True, eq=False)
class RiderGroups:
    """Arcs that leave one state and have one demand curve in multiples of the fare.

    A posterior that was learned by state gives a few groups for each state. Any other demand gives up to one
    for each arc. Arcs without riders or a fare are in no group, since no multiple changes what they earn.

    Attributes:
        state: The state that each group leaves, shape (groups,).
        demand: Each group's values in multiples of the fare. Its rate is the sum of the fares of its
            requests, so that accepts times a multiple is money.
        arcs: The positions of the arcs that are in a group.
        group: The group of each of those arcs.
        requests: The requests on each of those arcs.
    """

    state: Ints
    demand: Demand
    arcs: Ints | slice
    group: Ints
    requests: Floats

    @classmethod
    def of(cls, state: Ints, fare: Floats, demand: Demand) -> Self:
        """Group some arcs, given in the city's order with each one's origin state, fare and demand."""
        counted = (demand.rate > 0) & (fare > 0)
        arcs = slice(None) if counted.all() else np.flatnonzero(counted)  # A slice copies nothing.
        state, fare, demand = state[arcs], fare[arcs], demand.take(arcs)
        mean, sd = demand.value_mean / fare, demand.value_sd / fare
        leader = np.arange(len(state))  # the first arc of each arc's group
        rest = leader.copy()
        for _ in range(_MOST_CURVES):
            starts = np.flatnonzero(np.diff(state[rest], prepend=-1))
            first = np.repeat(rest[starts], np.diff(starts, append=len(rest)))
            alike = (np.abs(mean[rest] - mean[first]) <= _ALIKE) & (np.abs(sd[rest] - sd[first]) <= _ALIKE)
            leader[rest[alike]], rest = first[alike], rest[~alike]
        leads = leader == np.arange(len(state))
        group, mean = (np.cumsum(leads) - 1)[leader], mean[leads]
        # Riders who all have one value would refuse a price that rounding has put just above it.
        mean = np.where(mean * fare[leads] > demand.value_mean[leads], np.nextafter(mean, -np.inf), mean)
        grouped = Demand(sums(group, demand.rate * fare, 0), mean, sd[leads])
        return cls(state[leads], grouped, arcs, group, demand.rate)

    def break_even(self, threshold: Floats) -> Floats:
        """Return the multiple at which each group's rides bring their arcs' `threshold` on average."""
        return sums(self.group, self.requests * threshold[self.arcs], 0) / self.demand.rate
