"""The pooled model of riders' values: the evidence that it keeps, and the forecast that follows from it.

Each arc's demand curve, in the form that `curves.py` describes, starts as the one that the prior and the
outside quotes give. Trusted quotes then move it. The log spread gains long-run effects. The log reference
price gains long-run effects, the recent deviation from them, and a level for the whole city.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints, dot
from ...city.network import City
from ..curves import margin_at, margin_gradient
from ..elasticity import log_normal_elasticity, mean_elasticity, representative_arcs, with_interval
from ..history import History
from ..posterior import Elasticity
from ..settings import DayType
from .city_slope import CitySlope
from .design import DesignMatrix
from .deviation import day_type_or_fallback, fit_deviation
from .hierarchy import MixedEffects
from .level import LevelFilter
from .outside_quotes import OutsideEvidence, OutsideQuotes

# The covariance of the city's effects is conditional on all other effects, and so too small. It is multiplied
# by this.
COVARIANCE_INFLATION = 4.0
# The initial sd of the recent deviation's effects. It is near 0, so that a steady city gains little noise.
_INITIAL_DEVIATION_SD = 0.003
_MIN_SPREAD = 1e-3  # This keeps margins finite where all riders seem to have one value.
_MAX_OVER_CITY = 4.0  # An arc's effects may widen its spread by at most this factor.
_MAX_ERROR = 3.0  # A cap on the combined sd of an arc's two logs, which keeps intervals and draws finite.


@dataclass(frozen=True, eq=False)
class ValueEvidence:
    """A summary of what past quotes say about riders' values. All but `outside` comes from trusted quotes.

    A *reading* is one day's estimate of the total effect on one arc's log reference price. The recent
    deviation is fitted to discounted sums of readings, which have shape (day types, arcs of `history`).

    Attributes:
        outside: A summary of the outside quotes.
        history: The trusted quotes, with each day's level and deviation divided out of their prices.
        quoted: The prices as they were quoted on the arcs of `history`, summed as in `EarlierDays.quoted`.
        slope: The belief about the slope of the whole city.
        fit: The long-run effects on the log reference prices and log spreads.
        weight: The discounted sum of the readings' information.
        reading: The discounted sum of each reading times its information.
        variance: The variance of `reading`.
        level: The filter for the log level of all values.
        trusted_quotes: The number of trusted quotes.
    """

    outside: OutsideEvidence
    history: History
    quoted: Floats
    slope: CitySlope
    fit: MixedEffects

    weight: Floats
    reading: Floats
    variance: Floats
    level: LevelFilter
    trusted_quotes: int


@dataclass(frozen=True, eq=False)
class ValueForecast:
    """The forecast of one day's demand curves.

    Attributes:
        mode: The curves of all arcs, shape (3, arcs).
        covariance: The covariance of each log reference price and log spread, shape (2, 2, arcs).
        common_error: The standard error that all log reference prices share.
        common_spread_error: The standard error that all log spreads share.
    """

    mode: Floats
    covariance: Floats
    common_error: float
    common_spread_error: float


class ValueForecaster:
    """Computes demand curves and the city's elasticity from the evidence, which it never changes."""

    def __init__(self, city: City, rows: DesignMatrix, outside: OutsideQuotes) -> None:
        self._city, self._rows, self._outside = city, rows, outside

    def forecast(self, past: ValueEvidence, day_type: DayType, gap: int) -> ValueForecast:
        """Forecast the curves on a day of this type, `gap` days after the last observed one."""
        mode, covariance = self.without_level(past, day_type, slice(None), past.history.arc)[:2]
        level, variance = past.level.forecast(day_type, gap)
        mode[0] += level
        direction = past.slope.constant_acceptance
        covariance += past.slope.variance * np.outer(direction, direction)[..., None]
        covariance[0, 0] += variance
        np.maximum(mode[1], np.log(_MIN_SPREAD), out=mode[1])
        wide = np.flatnonzero(covariance[0, 0] + covariance[1, 1] > _MAX_ERROR**2)
        covariance[..., wide] /= (covariance[0, 0, wide] + covariance[1, 1, wide]) / _MAX_ERROR**2
        common_error = float(np.sqrt(variance + city_variance(past.fit)))
        return ValueForecast(mode, covariance, common_error, float(np.sqrt(past.slope.variance)))

    def elasticity(self, past: ValueEvidence, forecast: ValueForecast, rate: Floats) -> Elasticity:
        """Return the city's elasticity under a `forecast` of the curves, with each arc's requests `rate`."""
        history, outside, fare = past.history, past.outside, self._city.fare
        if fare is None and history.requests.any():
            places, requests = representative_arcs(history.requests)
            arcs, price = history.arc[places], history.mean_price[places]
        else:
            arcs, requests = representative_arcs(rate)
            price = np.exp(self._outside.curves(outside, arcs)[0]) if fare is None else fare[arcs]
        curves = forecast.mode[:, arcs]
        along = margin_gradient(curves, price)
        margin = margin_at(curves, price)
        estimate, (by_margin, by_slope) = mean_elasticity(margin, along[0], requests)
        variance, log_normal = outside.adjustment.elasticity_variance, None
        if len(history.arc):
            gradient = (by_margin * along - by_slope).sum(axis=1)
            position = max(np.average(price * np.exp(-curves[0]), weights=requests), 1e-3)
            slope_variance = past.slope.variance + COVARIANCE_INFLATION * past.fit.shared.covariance[1, 1, 0]
            variance = dot(gradient, past.slope.constant_acceptance) ** 2 * slope_variance
            variance += gradient[0] ** 2 * (city_variance(past.fit) + past.level.lasting_variance)
            # Answers fix the curve only near the usual price. Elsewhere its shape is an assumption.
            log_normal = log_normal_elasticity(margin, along[0], requests, past.slope.pivot / position)
        return replace(
            with_interval(estimate, variance, log_normal),
            trusted_quotes=past.trusted_quotes,
            tested_quotes=outside.tests.quotes,
            other_quotes=outside.quotes - outside.tests.quotes,
        )

    def starting_curves(self, past: ValueEvidence, arcs: Ints | slice) -> Floats:
        """Return the curves to which the effects are added: the outside quotes', at the city's slope."""
        curves = self._outside.curves(past.outside, arcs)
        curves[1] += past.slope.log_spread
        return curves

    def without_level(
        self, past: ValueEvidence, day_type: DayType, arcs: Ints | slice, place: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """Forecast some arcs' curves on a day of this type, leaving out the city's level for the day.

        Args:
            past: The evidence.
            day_type: The day's type.
            arcs: Sorted arcs that include those of `past.history`, or `slice(None)` for all arcs.
            place: The indices, among `arcs`, of the arcs of `past.history`.

        Returns:
            The curves, shape (3, arcs), their covariance, shape (2, 2, arcs), and the recent deviation that
            their log reference prices include, shape (arcs,).
        """
        seen, day_type = past.history.arc, day_type_or_fallback(day_type, past.weight)
        rows = self._rows if isinstance(arcs, slice) else self._rows.of(arcs)
        effects, covariance = past.fit.among(rows, place, self._rows.of(seen))
        deviation: Floats = np.zeros(effects.shape[1])
        read = np.flatnonzero(past.variance[day_type] > 1e-100)
        if len(read):
            weight, read_rows = past.weight[day_type, read], self._rows.of(seen[read])
            measured = past.reading[day_type, read] / weight - effects[0, place[read]]
            fit = fit_deviation(
                read_rows, measured, weight**2 / past.variance[day_type, read], _INITIAL_DEVIATION_SD
            )
            (deviation,), ((variance,),) = fit.among(rows, place[read], read_rows)
            effects[0] += deviation
            covariance[0, 0] += variance
        mode = self.starting_curves(past, arcs)
        # Responses that contradict each other have no finite best fit.
        np.minimum(effects[1], np.log(_MAX_OVER_CITY), out=effects[1])
        mode[:2] += effects
        return mode, covariance, deviation


def city_variance(fit: MixedEffects) -> float:
    """Return the variance of the effect on all log reference prices, given that on all log spreads."""
    (first, cross), (_, second) = fit.shared.covariance[..., 0]
    return float(first - cross**2 / second)
