"""A day's quotes to simulated riders, as one entry for each request and as an app would log them."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints, ranks
from ..city.network import City
from ..city.responses import Responses
from .population import Riders

_LOOKING_SECONDS = 180  # a rider's first and last look are at most this far apart: a few minutes' hesitation


@dataclass(frozen=True, eq=False)
class QuoteLog:
    """One row for each time that a rider looked at a price, in order of time.

    Attributes:
        rider: A number for each of the day's riders.
        arc: The rider's arc.
        second: When the rider looked, counted from the beginning of slot 0.
        price, fare, test_factor: As in `Quotes`.
        accepted: Whether the rider booked. Only a rider's last look can be accepted.
    """

    rider: Ints
    arc: Ints
    second: Ints
    price: Floats
    accepted: Bools
    fare: Floats | None = None
    test_factor: Floats | None = None


@dataclass(frozen=True, eq=False)
class Quotes:
    """What each of a day's riders was quoted.

    Attributes:
        riders: Who asked.
        price: Per rider, the price, which is the same at every look.
        fare: Per rider, what today's tariff would charge, if the log says.
        test_factor: Per rider, the random factor in the price, if there was a test.
    """

    riders: Riders
    price: Floats
    fare: Floats | None = None
    test_factor: Floats | None = None

    @property
    def accepted(self) -> Bools:
        return self.riders.value >= self.price

    def responses(self) -> Responses:
        """The answers, with each rider counted once."""
        arc, accepts = self.riders.arc, self.accepted.astype(np.int64)
        return Responses.tally(
            arc, self.price, np.ones_like(arc), accepts, fare=self.fare, test_factor=self.test_factor
        )

    def log(self, city: City, rng: np.random.Generator) -> QuoteLog:
        """The raw log. All of a rider's looks fall within the slot of the rider's arc."""
        looks, slot_seconds = self.riders.looks, 60 * city.slot_minutes
        rider, look = np.repeat(np.arange(len(looks)), looks), ranks(looks)
        span = np.where(looks > 1, rng.random(len(looks)) * min(_LOOKING_SECONDS, slot_seconds), 0.0)
        first = city.slot[self.riders.arc] * slot_seconds + rng.random(len(looks)) * (slot_seconds - span)
        second = (first[rider] + look * (span / np.maximum(looks - 1, 1))[rider]).astype(np.int64)
        accepted = self.accepted[rider] & (look == looks[rider] - 1)
        order = np.argsort(second, kind="stable")
        rider = rider[order]
        fare, test_factor = (None if part is None else part[rider] for part in (self.fare, self.test_factor))
        return QuoteLog(
            rider,
            self.riders.arc[rider],
            second[order],
            self.price[rider],
            accepted[order],
            fare,
            test_factor,
        )
