"""Riders' answers to the prices of one day."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Responses:
    """Counts of quotes and of accepted quotes, one entry per arc and price, sorted by both."""

    arc: Ints
    price: Floats
    requests: Ints
    accepts: Ints

    @classmethod
    def tally(cls, arc: Ints, price: Floats, requests: Ints, accepts: Ints) -> Self:
        """Add up rows given in any order, so that equal responses always give equal arrays."""
        order = np.flatnonzero(requests > 0)
        order = order[np.lexsort((price[order], arc[order]))]
        arc, price = arc[order].astype(np.int64), price[order].astype(np.float64)
        opens_group = np.ones(len(order), dtype=bool)
        opens_group[1:] = (arc[1:] != arc[:-1]) | (price[1:] != price[:-1])
        first = np.flatnonzero(opens_group)
        totals = (np.add.reduceat(counts[order].astype(np.int64), first) for counts in (requests, accepts))
        return cls(arc[first], price[first], *totals)
