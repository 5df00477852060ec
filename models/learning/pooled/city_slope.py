"""The slope of the whole city's demand, learned from changes in trusted prices.

The long-run fit stores each day's prices divided by that day's level of values. The level was estimated with
the slope that was current then, so every stored day seems to confirm that slope. This module avoids the
circle by comparing each day with the forecast that was made before it.

Suppose that the true slope is 1 + k times the forecast's. A quote's margin is then lower than forecast by k
times its *distance*: how far its price is above the usual price, in sds of riders' values. Each day gives two
estimates of k, which are equations (1) and (2) under "The city's slope" in docs/learning.md.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from ...arrays import Floats, Ints, dot, sums
from ...city.responses import Responses
from ..curves import margin_at, margin_gradient
from ..elasticity import SHAPE_ERROR
from ..likelihood import slope_and_curvature, widening_of
from .price_tests import Dispersion

_LOGS = np.linspace(-4.0, 4.0, 4001)  # The grid for the log of the factor, which reaches 50 either way.
_DAILY_DRIFT = 0.01  # The sd of a day's change in the log slope. It adds up to about a fifth in a year.
# A curve that is not Gaussian has another slope at another price. When the usual price moves by d in logs,
# the variance of the log slope grows by SHAPE_ERROR² x this x d, which equals (SHAPE_ERROR x d)² for a
# typical move.
_TYPICAL_MOVE = 0.5
# A day's estimates are linear approximations around the forecast, so this share of each update is added to
# the error.
_LINEAR_ERROR = 0.6
# Errors in the arcs' curves flatten the forecast, and so look like a gentler slope. Their variance is known
# only to within this share.
_VARIANCE_ERROR = 0.5
# The degrees of freedom of the Student's t distribution of a day's level, which can jump.
_TAIL_FREEDOM = 4.0
_SHIFT_ERROR = 3.0  # The sd of a prior that keeps the day's shift finite when all riders accept, or none do.
_MAX_STEPS = 20  # Newton steps for that shift, each of at most one unit of margin.
_NO_INFORMATION = 1e-6  # Less information than this counts as none.


class EarlierDays(NamedTuple):
    """What the days before this one say about its arcs.

    Attributes:
        curvature: Shape (2, arcs). The curvature of each arc's past log likelihood in its log reference
            price, and the cross term with its log spread.
        quoted: Shape (2, arcs). The total information of each arc's past quotes, and the total of each
            quote's information times its price.
        level_variance: The variance of the day's log level of values around the forecast.
        slope_variance: The variance of the log slope before any trusted quote.
    """

    curvature: Floats
    quoted: Floats
    level_variance: float
    slope_variance: float


class _Residuals(NamedTuple):
    """A day's answers compared with the forecast. Every array has one entry for each entry of the responses.

    Attributes:
        shift: The change in all margins that best explains the day.
        score, information: The gradient of the log likelihood in the margin after that shift, and its
            variance.
        widening: The factor by which the error of the arc's curve flattens the forecast.
        gradient: Shape (2, entries). How the forecast's margin responds to the log reference price and to the
            log spread.
        per_price: How much the forecast's margin falls for one unit of money.
    """

    shift: float
    score: Floats
    information: Floats
    widening: Floats
    gradient: Floats
    per_price: Floats

    def mean(self, amount: Floats) -> float:
        """The mean over the entries, weighted by their information."""
        return dot(self.information, amount) / (float(self.information.sum()) + 1e-100)


@dataclass(frozen=True)
class CitySlope:
    """The belief about one factor on the slope of every arc's curve.

    The likelihood is kept as a Gaussian in the factor itself, because margins are linear in it. The prior is
    a Gaussian in the factor's log.

    Attributes:
        in_use: Whether this belief sets the slope. Until it does, the long-run fit estimates the slope.
        start: The effect on every log spread that the prior is centred on.
        precision, measured: The inverse variance and the centre of the likelihood.
        log_spread: The posterior mean of the effect on every log spread. It is `start` less the factor's log.
        variance: The posterior variance of that effect.
        pivot: The usual price over the reference price. Past answers fix the acceptance there whatever the
            slope, so a curve whose spread changes turns about that price.
        dispersion: How much more the within-day estimates vary than binomial answers would make them.
    """

    in_use: bool = False
    start: float = 0.0
    precision: float = 0.0
    measured: float = 1.0
    log_spread: float = 0.0
    variance: float = 0.0
    pivot: float = 1.0
    dispersion: Dispersion = Dispersion()  # noqa: RUF009

    @property
    def constant_acceptance(self) -> Floats:
        """The direction, in (log reference price, log spread), that keeps the acceptance at the pivot."""
        return np.array([1 / self.pivot - 1, 1.0])

    def reference_shift(self, change: float) -> float:
        """The change in the log reference price that offsets this change in log spread at the pivot."""
        return float(np.log(self.pivot / max(1 + np.exp(change) * (self.pivot - 1), self.pivot / 10)))

    def observe(
        self, mode: Floats, covariance: Floats, earlier: EarlierDays, today: Responses, state: Ints
    ) -> tuple[Self, Floats]:
        """Update the belief with a day of trusted quotes.

        Args:
            mode: Shape (3, arcs). The day's forecast curves.
            covariance: Shape (2, 2, arcs). Their covariance, given the city's slope.
            earlier: What earlier days say about the same arcs.
            today: The quotes. Their `arc` is an index into those arcs.
            state: For each entry of `today`, a number for its origin and slot.

        Returns:
            The new belief, and `earlier.quoted` with the day added.
        """
        day = _compare_with_forecast(mode[:, today.arc], covariance[..., today.arc], today)
        quoted = np.array(
            [sums(today.arc, day.information * amount, mode.shape[1]) for amount in (1.0, today.price)]
        )
        position = np.average(today.price * np.exp(-mode[0, today.arc]), weights=today.requests)
        shape_variance = (SHAPE_ERROR * np.log(max(position, 1e-3) / self.pivot)) ** 2
        within, within_precision, dispersion = self._within_day(day, earlier, quoted, today, state)
        within_precision /= 1 + within_precision * shape_variance
        whole, whole_precision = self._whole_day(day, earlier, today, shape_variance)

        # An estimate of k is an estimate of the factor, which is 1 + k times the forecast's factor.
        factor = np.exp(self.start - self.log_spread)
        weights = np.array([within_precision, whole_precision]) / factor**2
        precision = self.precision + weights.sum() + 1e-100
        total = self.precision * self.measured + factor * dot(weights, 1 + np.array([within, whole]))
        after = replace(self, precision=precision, measured=total / precision, dispersion=dispersion)
        after = after._with_prior(earlier.slope_variance)
        drift = (_LINEAR_ERROR * (after.log_spread - self.log_spread)) ** 2 + _DAILY_DRIFT**2
        return after._with_drift(drift), earlier.quoted + quoted

    def at_pivot(self, pivot: float, moved: float) -> Self:
        """The belief about a new pivot, after the usual price has `moved` this far in logs."""
        after = replace(self, pivot=pivot)
        return after._with_drift(SHAPE_ERROR**2 * _TYPICAL_MOVE * abs(moved)) if self.in_use else after

    def _within_day(
        self, day: _Residuals, earlier: EarlierDays, quoted: Floats, today: Responses, state: Ints
    ) -> tuple[float, float, Dispersion]:
        """Equation (1): k from the differences between arcs, its precision, and the new dispersion.

        `quoted` holds the sums of `EarlierDays.quoted` for this day alone.
        """
        arcs = quoted.shape[1]
        todays = np.array(
            [sums(today.arc, day.information * day.gradient[0] * row, arcs) for row in day.gradient]
        )
        curvature = np.where(earlier.curvature[0] > _NO_INFORMATION, earlier.curvature, todays)
        reference_curvature, cross = curvature[:, today.arc]
        distance = day.gradient[1] - cross / (reference_curvature + 1e-100) * day.gradient[0]
        # The distance also moves with the forecast's own errors, which would bias a plain regression. So the
        # real change in price serves as an instrumental variable.
        instrument = _price_changes(day, earlier.quoted, quoted, today)
        instrument -= day.mean(instrument)
        covariation, variation = (dot(day.information * instrument, one) for one in (distance, instrument))
        if covariation < _NO_INFORMATION:
            return 0.0, 0.0, self.dispersion
        estimate = -dot(instrument, day.score) / covariation
        residual = day.score + estimate * day.information * (distance - day.mean(distance))
        dispersion = self.dispersion.add(state, instrument * residual, variation)
        variance = dispersion.factor / min(covariation, covariation**2 / variation)
        variance += (_VARIANCE_ERROR * day.mean(day.widening**2 - 1)) ** 2
        return estimate, 1 / variance, dispersion

    def _whole_day(
        self, day: _Residuals, earlier: EarlierDays, today: Responses, shape_variance: float
    ) -> tuple[float, float]:
        """Equation (2): k from how much dearer or cheaper the whole day is than usual, and its precision."""
        distance = day.mean(self.constant_acceptance @ day.gradient)
        if (weight := day.information * (earlier.quoted[0, today.arc] > _NO_INFORMATION)).any():
            # Only a real change in prices counts, and not a change in the forecast's level.
            change = day.per_price * (today.price - _mean_price(earlier.quoted)[today.arc])
            real = float(np.average(change, weights=weight))
            distance = min(max(distance, min(real, 0.0)), max(real, 0.0))
        if abs(distance) < _NO_INFORMATION:
            return 0.0, 0.0
        # The level at the usual price is about as uncertain as this day's, so that variance counts twice.
        variance = 2 * earlier.level_variance * day.mean(day.widening**2 * day.gradient[0]) ** 2
        variance += 1 / (day.information.sum() + 1e-100) + shape_variance * distance**2
        surprise = day.shift**2 / (variance + self.variance * distance**2)
        variance *= (_TAIL_FREEDOM + surprise) / (_TAIL_FREEDOM + 1)
        return -day.shift / distance, distance**2 / variance

    def _with_prior(self, variance: float) -> Self:
        """The belief with its posterior computed on a grid, for a prior of this variance."""
        misfit = _LOGS**2 / variance + self.precision * np.exp(_LOGS) * (np.exp(_LOGS) - 2 * self.measured)
        chance = softmax(-misfit / 2)
        mean = dot(chance, _LOGS)
        return replace(self, log_spread=self.start - mean, variance=dot(chance, (_LOGS - mean) ** 2))

    def _with_drift(self, variance: float) -> Self:
        """The belief after the log of the factor may have drifted with this variance."""
        drift = variance * np.exp(2 * (self.start - self.log_spread))
        return replace(
            self, precision=self.precision / (1 + self.precision * drift), variance=self.variance + variance
        )


def _price_changes(day: _Residuals, earlier: Floats, quoted: Floats, today: Responses) -> Floats:
    """Return how far each entry's price is above its arc's usual one, in margin, without the common change.

    The day itself counts towards the usual price, with the same weight on every arc. An arc's own number of
    quotes must not set that weight: riders who decline may ask again, so the number depends on the answers,
    and any trend in prices would then bias the slope.

    Args:
        day: The day's residuals.
        earlier, quoted: The sums of `EarlierDays.quoted`, for the earlier days and for this one.
        today: The quotes.
    """
    before, now = (_mean_price(amounts)[today.arc] for amounts in (earlier, quoted))
    within_arc, known = day.per_price * (today.price - now), earlier[0] > _NO_INFORMATION
    if not (weight := day.information * known[today.arc]).any():
        return within_arc
    change, past = day.per_price * (now - before), earlier[0, quoted[0] > 0].sum()
    change = (change - np.average(change, weights=weight)) * known[today.arc]
    return within_arc + change * past / (past + weight.sum())


def _mean_price(quoted: Floats) -> Floats:
    """Return each arc's mean price, weighted by information, from the sums in `EarlierDays.quoted`."""
    return quoted[1] / (quoted[0] + 1e-100)


def _compare_with_forecast(curves: Floats, covariance: Floats, today: Responses) -> _Residuals:
    """The day's residuals, given the forecast curve of each entry and its covariance."""
    gradient = margin_gradient(curves, today.price)
    widening = widening_of(gradient, covariance)
    margin, shift, declines = margin_at(curves, today.price) / widening, 0.0, today.requests - today.accepts
    for _ in range(_MAX_STEPS):
        accept_slope, accept_curvature = slope_and_curvature(margin + shift)
        decline_slope, decline_curvature = slope_and_curvature(-margin - shift)
        score = today.accepts * accept_slope - declines * decline_slope
        curvature = dot(today.accepts, accept_curvature) + dot(declines, decline_curvature) + _SHIFT_ERROR**-2
        step = (float(score.sum()) - shift * _SHIFT_ERROR**-2) / curvature
        if abs(step) < 1e-3:
            break
        shift += float(np.clip(step, -1.0, 1.0))
    # The widening divides the margin, and leaves the spread only 1 / widening² of the forecast's variance.
    per_price = np.exp(-curves[0] - curves[1]) / widening**3
    information = today.requests * accept_slope * decline_slope
    return _Residuals(shift, score, information, widening, gradient / widening**3, per_price)
