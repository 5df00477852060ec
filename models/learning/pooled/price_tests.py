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

# If the variance of a day's log factors is below this, all its quotes had the same factor.
_MIN_VARIANCE = 1e-8
# Shrinkage constant: the dispersion starts at 1, as for binomial answers, with the weight of this many
# clusters.
_BINOMIAL_WEIGHT = 4.0
# Each day's regression fits about this many coefficients to the differences between clusters. They are
# subtracted from the day's number of clusters, and a day with no more clusters than this is skipped.
_LOST_DEGREES_OF_FREEDOM = 3


@dataclass(frozen=True)
class Dispersion:
    """The ratio of a regression coefficient's cluster-robust variance to its binomial variance.

    A cluster is one origin zone in one slot on one day. Its riders share swings in demand, so its quotes
    carry less information than as many independent ones would.

    Attributes:
        freedom: The degrees of freedom: the clusters seen over all days, less the coefficients fitted.
        scatter: The sum, over days, of the day's degrees of freedom times its ratio of the two variances.
    """

    freedom: float = 0.0
    scatter: float = 0.0

    @property
    def factor(self) -> float:
        """The estimated ratio, which is at least 1."""
        return max((self.scatter + _BINOMIAL_WEIGHT) / (self.freedom + _BINOMIAL_WEIGHT), 1.0)

    def add(self, state: Ints, residual: Floats, binomial: float) -> Self:
        """Return the sums with one more day added.

        Args:
            state: For each row of the responses, the index of its origin and slot.
            residual: For each row, its residual times its regressor.
            binomial: The variance that the sum of `residual` would have if the answers were binomial.
        """
        states, by_state = len(np.unique(state)), sums(state, residual, 0)
        if states <= _LOST_DEGREES_OF_FREEDOM or binomial < 1e-6:
            return self
        scatter = states * dot(by_state, by_state) / binomial
        return type(self)(self.freedom + states - _LOST_DEGREES_OF_FREEDOM, self.scatter + scatter)


@dataclass(frozen=True)
class PriceTests:
    """Sums over the days that had price tests.

    The slope is the fall in the margin when the price rises by one reference price.

    Attributes:
        quotes: The number of quotes in the tests.
        precision: The sum of the inverse variances that the days' slopes would have with binomial answers.
        weighted_slope: The sum of the days' slopes, each times its precision.
        weighted_position: The sum of the days' positions, each times its precision. A day's position is its
            mean price divided by the reference price.
        dispersion: How much more the slopes vary than binomial answers would make them.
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
        """Return the sums with one more day added, or unchanged if its factors or answers are all the same.

        Args:
            day: Quotes that were not at our prices.
            state: For each row, the index of its origin and slot.
            position: The day's mean price divided by the reference price.
            controls: Shape (controls, rows). Other predictors of a row's acceptance.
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
        # `effect` is the change in acceptance per unit of log price. Dividing by `-unit` gives the slope.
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
    """Return the residuals of each row of `amounts`, regressed on a constant and the `controls`."""
    controls = np.vstack([np.ones(len(weight)), controls])
    gram, cross = (np.einsum("in,jn,n->ij", controls, rows, weight) for rows in (controls, amounts))
    return amounts - np.einsum("ij,in->jn", np.linalg.lstsq(gram, cross, rcond=1e-10)[0], controls)
