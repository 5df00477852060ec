"""The interface through which first-come's solver sets prices, and the choice of a price structure."""

from typing import Protocol

from ..arrays import Floats, Ints
from ..city.network import City
from .per_arc import Market
from .surge import SurgeMarket


class PriceStructure(Protocol):
    """A family of prices on some arcs, such as one free price for each arc.

    The solver never moves a price itself. It works out each arc's threshold, which is the money that a ride
    must bring to be worth its car, and asks the structure for the best prices at those thresholds.
    """

    def quote(self, threshold: Floats, served: Floats | None = None) -> tuple[Floats, Floats]:
        """Find the allowed prices that maximise the sum of `(price - threshold) * accepts`.

        Args:
            threshold: Money per ride, shape (arcs,).
            served: The share of accepting riders who get a car, shape (states,). It weights the sum, which
                matters only if a limit ties the states together.

        Returns:
            The price on each arc, and the expected number of riders a day who accept it.
        """

    def published(self, threshold: Floats, served: Floats | None = None) -> Floats:
        """Return the prices of `quote` as a plan states them, after any rounding, shape (arcs,)."""


def price_structure(city: City, arcs: Ints | slice, market: Market) -> PriceStructure:
    """Choose the structure of prices. A new structure is selected here, by a field of `market.limits`.

    Args:
        city: The city, from which a structure can read each arc's origin state and fare.
        arcs: The arcs to price, in the city's order. The solver iterates on a sample of a large city's arcs,
            and then prices all of them.
        market: The demand and the range of allowed prices on those arcs. In a sample, the rates are weighted
            so that each state keeps its total.

    Returns:
        The structure on those arcs. Without surge pricing it is the market's own: a free price for each arc.
    """
    return SurgeMarket(city, arcs, market) if market.limits.is_surge else market
