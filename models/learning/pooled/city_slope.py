"""The slope of the whole city's demand, learned from how trusted prices change.

The fit of the arcs' curves cannot be trusted with it. That fit stores each day at its estimated level, which
was worked out with the slope of the time, so every day would seem to confirm that slope. Here each day is
instead set against the forecast that was made before it, and gives two readings of the slope:

1. Within the day, arcs are dearer or cheaper than they usually are, and the day's own level is left free.
2. The whole day may be dearer or cheaper than usual, which counts only as far as the weather allows.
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

_LOGS = np.linspace(-4.0, 4.0, 4001)  # the grid for the log of the factor, which is within 50 either way
_DAILY_DRIFT = 0.01  # the sd of a day's change in the log spread: about a fifth in a year
# A curve that is not Gaussian has another spread at another price. The variance of that grows as prices move,
# and reaches `SHAPE_ERROR` times the distance at this distance in log price.
_TYPICAL_MOVE = 0.5
_LINEAR_ERROR = 0.6  # of an update, since it is one linear step from the forecast
# Errors in the arcs' curves flatten the forecast, and so look like a gentler slope. Their variance is known
# only to within this share.
_VARIANCE_ERROR = 0.5
_TAIL_FREEDOM = 4.0  # of the Student's t law of a day's level, which sometimes jumps
_SHIFT_ERROR = 3.0  # the sd of a prior that keeps the day's margin finite when all accept, or none
_MAX_STEPS = 20  # of at most one unit of margin each


class Usual(NamedTuple):
    """What was known before a day.

    Attributes:
        information: Shape (2, arcs): the curvature of each arc's past likelihood in its log reference price,
            and in that and its log spread together.
        quoted: Shape (2, arcs): the sums of each arc's past quotes' information, and of that times their
            price.
        level_variance: Of the day's log level of values, around the forecast.
        slope_variance: Of the log of the slope, before any trusted quote.
    """

    information: Floats
    quoted: Floats
    level_variance: float
    slope_variance: float


@dataclass(frozen=True)
class CitySlope:
    """The belief about a factor on the slope of every arc's curve.

    The answers' likelihood is kept as a Gaussian in the factor itself, in which margins are linear. The prior
    is a Gaussian in its log.

    Attributes:
        precision, measured: The inverse variance and the centre of the likelihood.
        log_spread: The posterior mean of the effect on every log spread, which is minus the factor's log.
        variance: Its posterior variance.
        pivot: The usual price over the reference price. Past answers fix the acceptance there, whatever the
            slope, so a curve whose spread changes turns about that price.
        dispersion: How much zones and slots swing by themselves.
    """

    precision: float = 0.0
    measured: float = 1.0
    log_spread: float = 0.0
    variance: float = np.inf
    pivot: float = 1.0
    dispersion: Dispersion = Dispersion()  # noqa: RUF009

    @property
    def ridge(self) -> Floats:
        """The changes in log reference price and log spread that keep the acceptance at the usual price."""
        return np.array([1 / self.pivot - 1, 1.0])

    def turned(self, change: float) -> float:
        """The change in the log reference price that keeps that acceptance, for a change of any size."""
        return float(np.log(self.pivot / max(1 + np.exp(change) * (self.pivot - 1), self.pivot / 10)))

    def observe(
        self, mode: Floats, covariance: Floats, usual: Usual, today: Responses, state: Ints
    ) -> tuple[Self, Floats]:
        """The belief after a day of trusted quotes, and `usual.quoted` with that day added.

        Args:
            mode: The day's forecast curves.
            covariance: Their covariance, given the city's slope.
            usual: What earlier days say about the same arcs.
            today: The quotes, whose arcs are places in those three.
            state: Per entry, a number for its origin and slot.
        """
        curves = mode[:, today.arc]
        along = margin_gradient(curves, today.price)
        widening = widening_of(along, covariance[..., today.arc])
        along /= widening
        shift, score, information = _own_level(margin_at(curves, today.price) / widening, today)
        total = float(information.sum()) + 1e-100

        # A slope that is steeper by the factor 1 + k lowers each margin by k times its distance from a pivot.
        # Where the curve's own error flattens the forecast, the slope has that much less to say.
        along /= widening**2
        arcs, by_price = mode.shape[1], np.exp(-curves[0] - curves[1]) / widening**3
        today_only = np.array([sums(today.arc, information * along[0] * one, arcs) for one in along])
        level, cross = np.where(usual.information[0] > 1e-6, usual.information, today_only)[:, today.arc]
        distance = along[1] - cross / (level + 1e-100) * along[0]
        # A distance also changes with the forecast's own errors. The real change in price is its instrument.
        weights = np.array([sums(today.arc, information * one, arcs) for one in (1.0, today.price)])
        before, so_far = (
            (part[1] / (part[0] + 1e-100))[today.arc] for part in (usual.quoted, usual.quoted + weights)
        )
        fresh = by_price * (today.price - so_far)
        fresh -= dot(information, fresh) / total
        together, squares = dot(information * fresh, distance), dot(information, fresh**2)
        precision = min(together, together**2 / squares) if together > 1e-6 else 1e-100
        within = -dot(fresh, score) / together if together > 1e-6 else 0.0
        residual = fresh * (score + within * information * (distance - dot(information, distance) / total))
        dispersion = self.dispersion.add(state, residual, squares)

        by_level = dot(information * widening**2, along[0]) / total
        day_distance = dot(information, along[1] + self.ridge[0] * along[0]) / total
        if (known := information * (usual.quoted[0, today.arc] > 1e-6)).any():
            real = dot(known, by_price * (today.price - before)) / known.sum()
            day_distance = float(np.clip(day_distance, min(real, 0.0), max(real, 0.0)))
        position = dot(today.requests, today.price * np.exp(-curves[0])) / today.requests.sum()
        shape = (SHAPE_ERROR * np.log(max(position, 1e-3) / self.pivot)) ** 2
        # The pivot's own level is as uncertain as the day's, so that variance counts twice.
        day_variance = 1 / total + 2 * usual.level_variance * by_level**2 + shape * day_distance**2
        misfit = shift**2 / (day_variance + self.variance * day_distance**2)
        day_variance *= (_TAIL_FREEDOM + misfit) / (_TAIL_FREEDOM + 1)
        miscalibration = _VARIANCE_ERROR * dot(information, widening**2 - 1) / total
        within_precision = 1 / (dispersion.factor / precision + shape + miscalibration**2)

        # Both readings are of k. The belief is about the factor, of which 1 + k is the multiple that was
        # seen.
        factor = np.exp(-self.log_spread)
        gained = (within_precision + day_distance**2 / day_variance) / factor**2
        pull = (within_precision * within - day_distance * shift / day_variance) / factor
        precision = self.precision + gained + 1e-100
        measured = (self.precision * self.measured + gained * factor + pull) / precision
        after = replace(self, precision=precision, measured=measured, dispersion=dispersion)
        after = after._with_prior(usual.slope_variance)
        drift = (_LINEAR_ERROR * (after.log_spread - self.log_spread)) ** 2 + _DAILY_DRIFT**2
        return after._blurred(drift), usual.quoted + weights

    def at_pivot(self, pivot: float, moved: float) -> Self:
        """The belief about a new pivot, where the usual price has `moved` this far in logs."""
        return replace(self, pivot=pivot)._blurred(SHAPE_ERROR**2 * _TYPICAL_MOVE * abs(moved))

    def _with_prior(self, variance: float) -> Self:
        """The belief with the posterior's mean and variance worked out, on a grid."""
        misfit = _LOGS**2 / variance + self.precision * np.exp(_LOGS) * (np.exp(_LOGS) - 2 * self.measured)
        chance = softmax(-misfit / 2)
        mean = dot(chance, _LOGS)
        return replace(self, log_spread=-mean, variance=dot(chance, (_LOGS - mean) ** 2))

    def _blurred(self, variance: float) -> Self:
        """The belief once the log of the factor may have drifted with this variance."""
        precision = self.precision / (1 + self.precision * variance * np.exp(-2 * self.log_spread))
        return replace(self, precision=precision, variance=self.variance + variance)


def _own_level(margin: Floats, today: Responses) -> tuple[float, Floats, Floats]:
    """The shift of all margins that best explains the day, and each entry's score and information there."""
    shift, declines = 0.0, today.requests - today.accepts
    for _ in range(_MAX_STEPS):
        (rise, yes), (fall, no) = slope_and_curvature(margin + shift), slope_and_curvature(-margin - shift)
        score = today.accepts * rise - declines * fall
        curvature = dot(today.accepts, yes) + dot(declines, no) + _SHIFT_ERROR**-2
        step = (float(score.sum()) - shift * _SHIFT_ERROR**-2) / curvature
        if abs(step) < 1e-3:
            break
        shift += float(np.clip(step, -1.0, 1.0))
    return shift, score, today.requests * rise * fall
