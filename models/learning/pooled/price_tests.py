"""What the operator's own random price tests say about the slope of the city's demand curve.

The rest of a tested price may follow demand, as a surge does. So each day's answers are regressed on the test
factor alone, with the day's level, the forecast and the rest of the price as controls.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats, Ints, dot, sums
from ...city.responses import Responses
from ..curves import hazard

_MIN_VARIANCE = 1e-8  # of the log factor within a day; below it, all of the day's quotes had the same factor
# Until the days show how much zones and slots swing by themselves, the answers are taken to be binomial.
# That guess counts as this many zones and slots.
_BINOMIAL_WEIGHT = 4.0
_COEFFICIENTS = (
    3  # about as many of a day's coefficients are fitted to the differences between its zones and slots
)


@dataclass(frozen=True)
class Dispersion:
    """How much more a regression's coefficient varies than binomial answers would make it.

    The riders of one zone and slot share its swings in demand, so a busy one is worth less than its quotes.

    Attributes:
        freedom: How many zones and slots were seen, over all days, less the coefficients that were fitted.
        scatter: The sum of each day's `freedom` times its clustered variance over its binomial variance.
    """

    freedom: float = 0.0
    scatter: float = 0.0

    @property
    def factor(self) -> float:
        return max((self.scatter + _BINOMIAL_WEIGHT) / (self.freedom + _BINOMIAL_WEIGHT), 1.0)

    def add(self, state: Ints, residual: Floats, binomial: float) -> Self:
        """The sums with one more day.

        Args:
            state: Per entry, a number for its origin and slot.
            residual: Per entry, its residual times its regressor.
            binomial: The variance of their sum, if the answers were binomial.
        """
        states, by_state = len(np.unique(state)), sums(state, residual, 0)
        if states <= _COEFFICIENTS or binomial < 1e-6:
            return self
        scatter = states * dot(by_state, by_state) / binomial
        return type(self)(self.freedom + states - _COEFFICIENTS, self.scatter + scatter)


@dataclass(frozen=True)
class PriceTests:
    """Sums over the tested days. The slope is the fall in margin for a rise in price of one reference price.

    Attributes:
        quotes: How many quotes the tests held.
        precision: The sum of the inverse variances of the days' slopes, if the answers were binomial.
        weighted_slope: The sum of the days' slopes, each times its precision.
        weighted_position: Likewise for the days' mean prices over the reference price.
        dispersion: How much zones and slots swing by themselves.
    """

    quotes: int = 0
    precision: float = 0.0
    weighted_slope: float = 0.0
    weighted_position: float = 0.0
    dispersion: Dispersion = Dispersion()

    @property
    def slope(self) -> float:
        return self.weighted_slope / self.precision

    @property
    def position(self) -> float:
        """The mean tested price, over the reference price."""
        return self.weighted_position / self.precision

    @property
    def slope_variance(self) -> float:
        return self.dispersion.factor / self.precision

    def add(self, day: Responses, state: Ints, position: float, controls: Floats) -> Self:
        """The sums with one more day, if its test factors vary.

        Args:
            day: Quotes that were not at our prices.
            state: Per entry, a number for its origin and slot. Riders there share swings in demand.
            position: The day's mean price over the reference price.
            controls: Shape (controls, entries): what else foretells an entry's acceptance.
        """
        if day.test_factor is None or not 0 < day.accepts.sum() < day.requests.sum():
            return self
        quotes, accepted = day.requests.astype(float), day.accepts / day.requests
        total, share = float(quotes.sum()), float(day.accepts.sum() / day.requests.sum())
        factor, answer = _residuals(np.array([np.log(day.test_factor), accepted]), controls, quotes)
        squares = dot(quotes, factor**2)
        if squares < _MIN_VARIANCE * total:
            return self
        effect, binomial = dot(quotes, factor * answer) / squares, share * (1 - share) / squares
        # The effect is on the acceptance, for the log of the price. This turns it into a slope.
        unit = float(share * hazard(ndtri(share))) * position
        precision = unit**2 / binomial
        return type(self)(
            self.quotes + int(total),
            self.precision + precision,
            self.weighted_slope - precision * effect / unit,
            self.weighted_position + precision * position,
            self.dispersion.add(state, quotes * factor * (answer - effect * factor), binomial * squares**2),
        )


def _residuals(amounts: Floats, controls: Floats, weight: Floats) -> Floats:
    """What a weighted regression on a constant and on the `controls` leaves of each row of `amounts`."""
    controls = np.vstack([np.ones(len(weight)), controls])
    gram, cross = (np.einsum("in,jn,n->ij", controls, rows, weight) for rows in (controls, amounts))
    return amounts - np.einsum("ij,in->jn", np.linalg.lstsq(gram, cross, rcond=1e-10)[0], controls)
