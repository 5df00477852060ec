"""Riders' answers to the prices of one day."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Responses:
    """One day's quotes, aggregated into rows that are sorted by arc and price.

    There is one row for each arc and price, or several if `fare`, `test_factor` or `trusted` differ. Every
    array except `exposure` has shape (rows,). An optional field is None if the log does not provide it.

    Attributes:
        arc: The index of the arc.
        price: The quoted price, in the city's currency.
        requests: The number of riders who were quoted that price.
        accepts: The number of them who accepted.
        exposure: The share of each arc's slot that the day's log covers, shape (arcs,). It is below 1 for an
            arc that did not yet exist, or that lies outside the log's zones or hours. A known event
            multiplies it by the event's factor, so it may exceed 1.
        served: The number of accepting riders who got a car.
        fare: What the current tariff would charge for the trip; NaN where unknown.
        test_factor: The random multiplier that a price test applied; 1 where there was no test.
        trusted: Whether the price was set by our plan or at random, so that differences between such prices
            show how riders respond to price. If this is None, every price is trusted.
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
        """Return the `rows` selected by a mask or by indices. `exposure` is unchanged."""
        columns = {name: column[rows] for name, column in self.arrays().items() if name != "exposure"}
        return replace(self, **columns)

    def arrays(self) -> dict[str, Any]:
        """Return the fields that are not None, by name."""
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
        """Aggregate unsorted rows, so that equal responses always give equal arrays.

        `arc`, `price`, `requests`, `accepts`, `served`, `fare`, `test_factor` and `trusted` are as in the
        class, each of shape (rows,), but rows may repeat.

        Returns:
            The sorted responses, with repeated rows summed and rows without requests dropped.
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
