"""Riders' answers to the prices of one day."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Responses:
    """One day's quotes, counted and sorted by arc and price.

    There is one entry for each arc and price, or several if their `fare` or `test_factor` differ.

    Attributes:
        arc: Its place among the city's arcs.
        price: What was quoted.
        requests: How many riders were quoted it.
        accepts: How many of them accepted.
        exposure: The share of each of today's arcs that the day's log covers. It is below 1 for an arc that
            did not yet exist, or that lies outside the log's zones or hours. It has an entry for every arc of
            the city.
        served: How many of those who accepted got a car, if the responses say.
        fare: What today's tariff would charge for these trips, if the responses say; NaN where they do not.
        test_factor: The random factor in the price, if the responses say; 1 where there was no test.
        trusted: Whether the price was set by our plan or at random, so that differences between such prices
            show how riders respond to price. If this is left out, every price is trusted.
    """

    arc: Ints
    price: Floats
    requests: Ints
    accepts: Ints
    exposure: Floats | None = None
    served: Ints | None = None
    fare: Floats | None = None
    test_factor: Floats | None = None
    trusted: Bools | None = None

    @property
    def exposed(self) -> Floats | float:
        """`exposure`, or 1 if the log covers all arcs."""
        return 1.0 if self.exposure is None else self.exposure

    def take(self, rows: Bools | Ints) -> Self:
        """The entries where `rows` is true, or those at the places that it lists."""
        columns = {name: column[rows] for name, column in self.arrays().items() if name != "exposure"}
        return replace(self, **columns)

    def arrays(self) -> dict[str, Any]:
        """The fields that are set."""
        return {name: array for name, array in vars(self).items() if array is not None}

    @classmethod
    def tally(
        cls,
        arc: Ints,
        price: Floats,
        requests: Ints,
        accepts: Ints,
        served: Ints | None = None,
        fare: Floats | None = None,
        test_factor: Floats | None = None,
        trusted: Bools | None = None,
    ) -> Self:
        """Add up rows given in any order, so that equal responses always give equal arrays.

        `arc`, `price`, `requests`, `accepts`, `served`, `fare`, `test_factor` and `trusted` are as in the
        class, but rows may repeat.
        """
        given = {"arc": arc, "price": price, "fare": fare, "test_factor": test_factor, "trusted": trusted}
        keys: dict[str, Any] = {
            name: column.astype({"arc": np.int64, "trusted": bool}.get(name, np.float64))
            for name, column in given.items()
            if column is not None
        }
        order = np.flatnonzero(requests > 0)
        order = order[np.lexsort([column[order] for column in reversed(keys.values())])]
        opens_group = np.arange(len(order)) == 0
        for column in keys.values():
            ordered = np.nan_to_num(column[order], nan=-1.0)  # so that two unknown fares are equal
            opens_group[1:] |= ordered[1:] != ordered[:-1]
        first = np.flatnonzero(opens_group)

        def total(counts: Ints) -> Ints:
            return np.add.reduceat(counts[order].astype(np.int64), first)

        return cls(
            requests=total(requests),
            accepts=total(accepts),
            served=None if served is None else total(served),
            **{name: column[order[first]] for name, column in keys.items()},
        )
