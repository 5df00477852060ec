"""Both problems in full, as the baseline and the peers get them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fairfare.models.arrays import Floats, Ints
from fairfare.models.city.demand import Demand
from fairfare.models.city.network import City
from fairfare.models.dispatch.plan import Moves
from fairfare.models.dispatch.routes.curves import GaussianMarket
from fairfare.models.dispatch.routes.network import Network
from fairfare.models.pricing.limits import NO_LIMITS

_LAST_MARGINAL = 1e-4  # a curve ends where a driver adds less money than this


def full_network(city: City, demand: Demand) -> Network:
    """Every unit edge, empty move and wait."""
    curves = GaussianMarket(city, demand, NO_LIMITS, None).curves(np.full(city.arc_count, _LAST_MARGINAL))
    most = curves.count(curves.marginal > _LAST_MARGINAL)
    return Network(city, curves, 0 * most, most, city.crosses, np.ones(city.state_count, dtype=bool))


@dataclass(frozen=True)
class FullPay:
    """The pay QP with a variable for every state, and every row `P[tail] - P[head] >= -cost`."""

    city: City
    moves: Moves

    def planned(self) -> tuple[Ints, Ints]:
        city, moves = self.city, self.moves
        return city.state(moves.origin, moves.slot), city.state(moves.destination, moves.arrival_slot)

    def rows(self) -> tuple[Ints, Ints, Floats]:
        city, (tail, head) = self.city, self.planned()
        return (
            np.concatenate([tail, np.arange(city.state_count), city.tail[city.crosses]]),
            np.concatenate([head, city.next_state, city.head[city.crosses]]),
            np.concatenate([np.zeros(len(tail) + city.state_count), city.cost[city.crosses]]),
        )

    def surplus(self) -> Floats:
        return self.moves.income - self.moves.cost

    def budget(self) -> float:
        return float(self.moves.drivers @ self.surplus())

    def differences(self, tail: Ints, head: Ints) -> sparse.csr_array:
        """The matrix that takes potentials to `P[tail] - P[head]`."""
        states = sparse.eye_array(self.city.state_count + 1, self.city.state_count, format="csr")
        return states[tail] - states[head]

    def distortion(self, potential: Floats) -> float:
        error = self.differences(*self.planned()) @ potential - self.surplus()
        return float(np.sqrt(np.average(error**2, weights=self.moves.drivers)))
