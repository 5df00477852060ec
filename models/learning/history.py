"""All past responses, in a size that does not grow with their number.

An arc's log likelihood is a sum of one smooth function over its accepted prices, and of another over
its declined prices. Each list is replaced by its Gauss quadrature: `k` weighted prices with the same
first `2k` moments. That is exact up to `k` different prices, and beyond them for any polynomial of degree
below `2k`. Moments add up, so the result does not depend on how the responses were split into days.
"""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints, merged, sums
from ..city.responses import Responses

Evidence = dict[str, NDArray[Any]]

_SAME_PRICE = 1e-7  # relative


@dataclass(frozen=True, eq=False)
class History:
    """Weighted prices that stand for all past responses, on each arc that has any.

    Attributes:
        arc: Those arcs, sorted.
        price: Its shape is (accepted, declined) x nodes x arcs.
        weight: Likewise: how many responses each price stands for.
        days: How many were observed.
        absent: Per arc of the city, on how many of those days it did not exist. Empty if all always did.
    """

    arc: Ints
    price: Floats
    weight: Floats
    days: float
    absent: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def empty(cls, nodes: int = 4) -> Self:
        """Before any response. Each arc will keep `nodes` accepted prices, and as many declined."""
        return cls(np.zeros(0, dtype=np.int64), np.zeros((2, nodes, 0)), np.zeros((2, nodes, 0)), 0.0)

    @classmethod
    def of(cls, evidence: Evidence) -> Self:
        """The history in the `evidence` that `Policy.remember` builds."""
        days, absent = float(evidence["days"]), evidence.get("absent", np.zeros(0))
        return cls(evidence["arc"], evidence["price"], evidence["weight"], days, absent)

    def evidence(self) -> Evidence:
        """The history as a dictionary of arrays."""
        return {one.name: np.asarray(getattr(self, one.name)) for one in fields(self)}

    @property
    def requests(self) -> Floats:
        """All that each of `arc` has had."""
        return self.weight.sum(axis=(0, 1))

    @property
    def accepts(self) -> Floats:
        """Those of `requests` that were accepted."""
        return self.weight[0].sum(axis=0)

    @property
    def mean_price(self) -> Floats:
        """The mean of the prices that each of `arc` has been quoted."""
        return (self.weight * self.price).sum(axis=(0, 1)) / np.maximum(self.requests, 1e-100)

    @property
    def arc_days(self) -> Floats | float:
        """The observed days on which each arc of the city existed."""
        return np.round(self.days - self.absent, 9) if len(self.absent) else self.days

    def rate(self, arc_count: int) -> Floats:
        """Requests per observed day, on each of the `arc_count` arcs of the city."""
        return sums(self.arc, self.requests, arc_count) / np.where(self.arc_days > 0, self.arc_days, 1.0)

    def add(self, responses: Responses) -> Self:
        """The history with the `responses` of one more observed day."""
        seen, old, new = merged(self.arc, responses.arc)
        nodes = self.price.shape[1]
        price, weight = np.zeros((2, 2, nodes, len(seen)))
        price[..., old], weight[..., old] = self.price, self.weight
        for answer, count in enumerate((responses.accepts, responses.requests - responses.accepts)):
            rows = np.flatnonzero(count)
            touched, group = np.unique(new[rows], return_inverse=True)
            price[answer][:, touched], weight[answer][:, touched] = _quadrature(
                np.concatenate([np.tile(np.arange(len(touched)), nodes), group]),
                np.concatenate([price[answer][:, touched].ravel(), responses.price[rows]]),
                np.concatenate([weight[answer][:, touched].ravel(), count[rows]]),
                len(touched),
                nodes,
            )
        absent = self.absent
        if responses.exposure is not None:
            absent = (absent if len(absent) else 0.0) + 1 - responses.exposure
        return type(self)(seen, price, weight, self.days + 1, absent)


def _quadrature(group: Ints, price: Floats, weight: Floats, groups: int, nodes: int) -> tuple[Floats, Floats]:
    """The Gauss quadrature of each group's weighted prices, by Lanczos steps (Golub and Welsch, 1969)."""
    total = sums(group, weight, groups)
    share = weight / total[group]
    centre = sums(group, share * price, groups)
    price = price - centre[group]
    jacobi = np.zeros((groups, nodes, nodes))
    vector, before, length = np.sqrt(share), np.zeros(len(group)), np.zeros(groups)
    for step in range(1, nodes):
        rest = (price - jacobi[:, step - 1, step - 1][group]) * vector - length[group] * before
        length = np.sqrt(sums(group, rest**2, groups))
        length[length <= _SAME_PRICE * centre] = 0.0  # the group has no further price
        vector, before = rest / np.where(length > 0, length, np.inf)[group], vector
        jacobi[:, step, step - 1] = length
        jacobi[:, step, step] = sums(group, price * vector**2, groups)
    offset, vectors = np.linalg.eigh(jacobi)
    return offset.T + centre, vectors[:, 0].T ** 2 * total
