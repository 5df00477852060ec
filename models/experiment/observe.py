"""One day of an experiment: its totals by slot, and whether riders met the prices that were assigned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, sums
from ..city.network import City
from ..city.responses import Responses
from ..dispatch.first_come.street import drive_responses
from ..pricing.limits import fares_of
from .blocks import Totals

_ROUNDING = 0.02  # An app may round a price by this share, which is ten cents on a fare of five.
_MIN_TELLING_QUOTES = 20  # Fewer quotes than this do not show which arm was in use.


class ArmPrices(NamedTuple):
    """How the quotes of one arm compare with its prices. The counts are of requests.

    Attributes:
        quotes: All the quotes.
        quoted, expected: The sum of their prices, and of the assigned prices for trips of mean length.
        checked: The quotes that have a fare, and so can be checked one by one.
        off: Those of them that are not at the assigned multiple.
        telling: The checked quotes for which the two arms have different prices.
        swapped: Those of them that are at the other arm's price.
    """

    quotes: float
    quoted: float
    expected: float
    checked: float
    off: float
    telling: float
    swapped: float

    @property
    def is_swapped(self) -> bool:
        """Whether riders mostly met the other arm."""
        return self.telling >= _MIN_TELLING_QUOTES and 2 * self.swapped > self.telling


def slot_totals(
    city: City, share: Floats, responses: Responses, forecast: Floats, rng: np.random.Generator
) -> Totals:
    """Sum a day's responses by slot.

    No log shows the empty moves, so their cost comes from playing the day's riders on the street. So do the
    rides, if the responses do not say who was served.

    Args:
        city: The day's city, with its fleet.
        share: The share of its origin's free cars that were told to drive each arc empty, shape (arcs,).
        responses: The day's quotes and answers.
        forecast: The requests that were expected, shape (slots,).
        rng: Decides the order in which riders ask, and which cars move.
    """
    row, day = drive_responses(city, share, responses, rng)
    slot = city.slot[responses.arc]
    served = np.bincount(row, minlength=len(slot))
    requests, booked, income, cost, rides = (
        sums(slot, 1.0 * amount, city.slots)
        for amount in (
            responses.requests,
            responses.accepts * responses.price,
            served * responses.price,
            served * city.cost[responses.arc],
            served,
        )
    )
    cost += [city.cost[moves.empty_arc].sum() for moves in day]
    return Totals(requests, forecast, booked, income, cost, rides)


def arm_prices(
    city: City, responses: Responses, arm: Bools, assigned: Sequence[Floats], other: Floats
) -> ArmPrices:
    """Compare the quotes of one arm with the multiples that were published for it.

    Args:
        city: The day's city.
        responses: The day's quotes.
        arm: The arm's states, shape (states,).
        assigned: The multiples of each plan that was published for the day, shape (states,). A quote may
            follow any of them. The last one is in force.
        other: The multiples that the other arm would have had, shape (states,).
    """
    rows = responses.take(arm[city.tail[responses.arc]])
    state, fare = city.tail[rows.arc], np.full(len(rows.arc), np.nan) if rows.fare is None else rows.fare

    def at(multiple: Floats) -> Bools:
        return np.isclose(rows.price, multiple[state] * fare, rtol=_ROUNDING, atol=0.005)

    checked, own = fare > 0, np.any([at(multiple) for multiple in assigned], axis=0)
    telling = checked & (np.abs(assigned[-1] - other) > _ROUNDING * other)[state]
    expected = assigned[-1][state] * fares_of(city)[rows.arc]
    parts = 1, rows.price, expected, checked, checked & ~own, telling, telling & ~own & at(other)
    return ArmPrices(*(float((rows.requests * part).sum()) for part in parts))
