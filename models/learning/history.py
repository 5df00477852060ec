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

_SAME_PRICE = 1e-7  # Prices that differ by less than this share of their mean count as one.


@dataclass(frozen=True, eq=False)
class History:
    """Weighted prices that summarise all past responses, on each arc that has any.

    Attributes:
        arc: The arcs that have responses, sorted.
        price: The quadrature's prices, shape (2, nodes, those arcs). Index 0 holds the accepted prices, and
            index 1 the declined ones.
        weight: The number of responses that each price stands for, in the same shape.
        days: The number of observed days.
        absent: For each arc of the city, the number of those days on which it did not exist or was not
            logged. An event that multiplies its requests by f adds 1 - f, which may be negative. It is empty
            if every day covered every arc and had no event.
    """

    arc: Ints
    price: Floats
    weight: Floats
    days: float
    absent: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def empty(cls, nodes: int = 4) -> Self:
        """Return a history without responses, which will keep `nodes` prices for each arc and answer."""
        return cls(np.zeros(0, dtype=np.int64), np.zeros((2, nodes, 0)), np.zeros((2, nodes, 0)), 0.0)

    @classmethod
    def of(cls, evidence: Evidence) -> Self:
        """Return the history that is stored in the `evidence` built by `Policy.remember`."""
        days, absent = float(evidence["days"]), evidence.get("absent", np.zeros(0))
        return cls(evidence["arc"], evidence["price"], evidence["weight"], days, absent)

    def evidence(self) -> Evidence:
        """Return the history as a dictionary of arrays, from which `of` restores it."""
        return {one.name: np.asarray(getattr(self, one.name)) for one in fields(self)}

    @property
    def requests(self) -> Floats:
        """The total number of requests on each arc in `arc`."""
        return self.weight.sum(axis=(0, 1))

    @property
    def accepts(self) -> Floats:
        """The total number of accepts on each arc in `arc`."""
        return self.weight[0].sum(axis=0)

    @property
    def mean_price(self) -> Floats:
        """The mean quoted price on each arc in `arc`."""
        return (self.weight * self.price).sum(axis=(0, 1)) / np.maximum(self.requests, 1e-100)

    @property
    def arc_days(self) -> Floats | float:
        """The number of observed days that covered each arc of the city, or one number for all arcs."""
        return np.round(self.days - self.absent, 9) if len(self.absent) else self.days

    def rate(self, arc_count: int) -> Floats:
        """Return the requests per observed day on each of the city's arcs, shape (`arc_count`,)."""
        return sums(self.arc, self.requests, arc_count) / np.where(self.arc_days > 0, self.arc_days, 1.0)

    def add(self, responses: Responses) -> Self:
        """Return a new history that includes the `responses` of one more observed day."""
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
        length[length <= _SAME_PRICE * centre] = 0.0  # The group has no further distinct price.
        vector, before = rest / np.where(length > 0, length, np.inf)[group], vector
        jacobi[:, step, step - 1] = length
        jacobi[:, step, step] = sums(group, price * vector**2, groups)
    offset, vectors = np.linalg.eigh(jacobi)
    return offset.T + centre, vectors[:, 0].T ** 2 * total
