"""What the operator's own random price tests say about the slope of the city's demand curve.

The rest of a tested price may follow demand, as a surge does. So each day's answers are regressed on the test
factor alone, with the day's level and the forecast as controls.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Ints, dot, sums
from ..responses import Responses
from .curves import hazard

_MIN_VARIANCE = 1e-8  # of the log factor within a day; below it, all of the day's quotes had the same factor
# Until the days show how much zones and slots swing by themselves, the answers are taken to be binomial.
# That guess counts as this many zones and slots.
_BINOMIAL_WEIGHT = 4.0


@dataclass(frozen=True)
class PriceTests:
    """Sums over the tested days. The slope is the fall in margin for a rise in price of one reference price.

    Attributes:
        quotes: How many quotes the tests held.
        precision: The sum of the inverse variances of the days' slopes, if the answers were binomial.
        weighted_slope: The sum of the days' slopes, each times its precision.
        weighted_position: Likewise for the days' mean prices over the reference price.
        freedom: How many zones and slots were tested, over all days, less the coefficients that were fitted.
        scatter: The sum of each day's `freedom` times the variance of its slope over the binomial variance.
    """

    quotes: int = 0
    precision: float = 0.0
    weighted_slope: float = 0.0
    weighted_position: float = 0.0
    freedom: float = 0.0
    scatter: float = 0.0

    @property
    def slope(self) -> float:
        return self.weighted_slope / self.precision

    @property
    def position(self) -> float:
        """The mean tested price, over the reference price."""
        return self.weighted_position / self.precision

    @property
    def slope_variance(self) -> float:
        dispersion = (self.scatter + _BINOMIAL_WEIGHT) / (self.freedom + _BINOMIAL_WEIGHT)
        return max(dispersion, 1.0) / self.precision

    def add(self, day: Responses, state: Ints, position: float, forecast: Floats) -> Self:
        """The sums with one more day, if its test factors vary.

        Args:
            day: Quotes that were not at our prices.
            state: Per entry, a number for its origin and slot. Riders there share swings in demand.
            position: The day's mean price over the reference price.
            forecast: Per entry, the acceptance that earlier days foretell for its arc.
        """
        if day.test_factor is None or not 0 < day.accepts.sum() < day.requests.sum():
            return self
        quotes, accepted = day.requests.astype(float), day.accepts / day.requests
        total, share = float(quotes.sum()), float(day.accepts.sum() / day.requests.sum())
        control = forecast - dot(quotes, forecast) / total
        factor, answer = (_residual(part, control, quotes) for part in (np.log(day.test_factor), accepted))
        squares = dot(quotes, factor**2)
        if squares < _MIN_VARIANCE * total:
            return self
        effect, binomial = dot(quotes, factor * answer) / squares, share * (1 - share) / squares
        by_state = sums(state, quotes * factor * (answer - effect * factor), 0)
        states = len(np.unique(state))
        freedom = max(states - 3, 0)  # the level, the forecast and the factor have a coefficient each
        clustered = dot(by_state, by_state) / squares**2 * states / max(freedom, 1)
        # The effect is on the acceptance, for the log of the price. This turns it into a slope.
        unit = float(share * hazard(ndtri(share))) * position
        precision = unit**2 / binomial
        return type(self)(
            self.quotes + int(total),
            self.precision + precision,
            self.weighted_slope - precision * effect / unit,
            self.weighted_position + precision * position,
            self.freedom + freedom,
            self.scatter + freedom * clustered / binomial,
        )


def _residual(amount: Floats, control: Floats, weight: Floats) -> Floats:
    """What a weighted regression on a constant and on `control`, whose mean is 0, leaves of `amount`."""
    amount = amount - dot(weight, amount) / weight.sum()
    return amount - control * dot(weight, amount * control) / (dot(weight, control**2) + 1e-12)
