"""Pooled values: each arc's log mean, and its log spread (the sd over the mean).

The long-run fit forgets nothing. Prices follow past responses, so once those responses faded the prices
would seem to know more than the model does, and riders would seem ever less sensitive to price. What
fades is the evidence on how far today departs from the long run; prices are stored with that taken out.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, sums
from ..demand import Demand
from ..responses import Responses
from .departure import fit_departure, stand_in
from .design import Design, Rows
from .hierarchy import Mixed
from .history import History
from .level import Level
from .probit import SIGN, slope_and_bend
from .settings import DayType

# First guesses at the sds of the effects in GROUPS, and of an arc's own.
_GUESS = np.square(
    [
        [0.5, 0.05, 0.03, 0.06, 0.06, 0.08, 0.05, 0.02, 0.02, 0.08],  # on the log mean
        [0.3, 0.04, 0.03, 0.06, 0.06, 0.1, 0.04, 0.02, 0.02, 0.1],  # on the log spread
    ]
)
_DEPARTURE_GUESS = 0.003
_NODES = 3
_REACH = 0.3
_SETTLED = 0.02  # the mean change in a request's margin at which Newton's method stops
_STEPS = 25
_BLOCK = 4096  # arcs at a time, so that the likelihood's arrays stay in the processor's cache


@dataclass(frozen=True, eq=False)
class ValueEvidence:
    history: History  # at the prices that would have met the same answers in the long run
    fit: Mixed
    # Day types x arcs seen: fading sums of each day's reading of the effects on the log mean.
    weight: Floats  # of the readings' information
    reading: Floats  # of information times reading
    variance: Floats  # of `reading`
    level: Level


@dataclass(frozen=True, eq=False)
class ValueForecast:
    mode: Floats  # (log mean, log spread) x arcs
    covariance: Floats
    common_error: float  # of all log means


class PooledValues:
    """A log mean is the prior's, plus long-run effects, the recent departure from them, and a city level."""

    def __init__(self, design: Design, prior: Demand) -> None:
        self._prior = np.log([prior.value_mean, prior.value_sd / prior.value_mean])
        self._every = design.rows(3 * (self._prior[0] - np.average(self._prior[0], weights=prior.rate)))

    def blank(self) -> ValueEvidence:
        weight, reading, variance = np.zeros((3, len(DayType), 0))
        fit = Mixed.prior(self._every.group, _GUESS, 0)
        return ValueEvidence(History.empty(_NODES), fit, weight, reading, variance, Level.prior(0.0, 0.0))

    def remember(
        self, past: ValueEvidence, today: Responses, kind: DayType, gap: int, kept: float
    ) -> ValueEvidence:
        """Add a day, `gap` days after the last. Earlier readings keep the share `kept` of their weight."""
        answers = np.array([today.accepts, today.requests - today.accepts])[:, None]
        level, today_level, departure = past.level, 0.0, np.zeros(len(today.arc))
        if len(today.arc) and len(past.history.arc):
            mode, covariance, departure = (
                part[..., today.arc] for part in self._apart_from_level(past, kind)
            )
            common = past.fit.shared.covariance[..., 0]
            level, today_level = level.observe(
                kind, gap, *_measure_level(mode, covariance, common, today.price, answers)
            )
        elif len(today.arc):  # the first responses define the level
            level, _ = level.observe(kind, gap, 0.0, 1e-6)

        price = today.price * np.exp(-today_level - departure)
        history = past.history.add(Responses(today.arc, price, today.requests, today.accepts))
        seen, rows = history.arc, self._every.of(history.arc)
        place, asked = np.searchsorted(seen, past.history.arc), np.searchsorted(seen, today.arc)
        fit = past.fit.widened(place, len(seen))
        if len(today.arc):
            fit = self._fit(fit, rows, history)

        effects = fit.mode(rows)[:, asked]
        score, information = derivatives(self._prior[:, today.arc] + effects, price[None, None], answers)
        weight, reading, variance = recent = np.zeros((3, len(DayType), len(seen)))
        recent[..., place] = kept * past.weight, kept * past.reading, kept**2 * past.variance
        reading[kind] += sums(asked, information[0, 0] * (effects[0] + departure) + score[0], len(seen))
        for amount in weight, variance:
            amount[kind] += sums(asked, information[0, 0], len(seen))
        return ValueEvidence(history, fit, weight, reading, variance, level)

    def forecast(self, past: ValueEvidence, kind: DayType, gap: int) -> ValueForecast:
        mode, covariance, _ = self._apart_from_level(past, kind)
        level, variance = past.level.forecast(kind, gap) if len(past.history.arc) else (0.0, 0.0)
        mode[0] += level
        covariance[0, 0] += variance
        (first, cross), (_, second) = past.fit.shared.covariance[..., 0]
        return ValueForecast(mode, covariance, float(np.sqrt(variance + first - cross**2 / second)))

    def _apart_from_level(self, past: ValueEvidence, kind: DayType) -> tuple[Floats, Floats, Floats]:
        """Every arc's mode and covariance on a day of this type, and the departure that they include."""
        seen, count = past.history.arc, self._prior.shape[1]
        fit, kind = past.fit.widened(seen, count), stand_in(kind, past.weight)
        effects, covariance, departure = fit.mode(self._every), fit.covariance(self._every), np.zeros(count)
        read = np.flatnonzero(past.variance[kind] > 1e-100)
        if len(read):
            weight = past.weight[kind, read]
            measured = past.reading[kind, read] / weight - effects[0, seen[read]]
            precision = weight**2 / past.variance[kind, read]
            departure, doubt = fit_departure(self._every, seen[read], measured, precision, _DEPARTURE_GUESS)
            effects[0] += departure
            covariance[0, 0] += doubt
        return self._prior + effects, covariance, departure

    def _fit(self, fit: Mixed, rows: Rows, history: History) -> Mixed:
        prior, requests = self._prior[:, history.arc], history.requests
        mode = prior + fit.mode(rows)
        for _ in range(_STEPS):
            score, information = derivatives(mode, history.price, history.weight)
            # How far the arcs scatter, measured in sds, also tells the spread.
            information[1, 1] += 2 * (information[0, 0] / (information[0, 0] + 1 / fit.own_variance[0])) ** 2
            fit = fit.step(rows, score, information, _GUESS, _REACH, tilt=1.0)
            before, mode = mode, prior + fit.mode(rows)
            change = np.abs(mode - before)
            if np.average(change[0] * np.exp(-mode[1]) + change[1], weights=requests) < _SETTLED:
                break
        return fit


def derivatives(mode: Floats, price: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The gradient of each arc's log likelihood in its log mean and log spread, and the curvature.

    The curvature is Gauss and Newton's, which is never negative.
    """
    count = mode.shape[1]
    score, information = np.empty((2, count)), np.empty((2, 2, count))
    for start in range(0, count, _BLOCK):
        arcs = slice(start, start + _BLOCK)
        along = _margin_gradient(mode[:, arcs], price[..., arcs])
        slope, bend = slope_and_bend(-SIGN * along[1])
        score[:, arcs] = np.einsum("iakn,akn->in", along, SIGN * slope * weight[..., arcs])
        information[..., arcs] = np.einsum("iakn,jakn->ijn", along * (bend * weight[..., arcs]), along)
    return score, information


def _margin_gradient(mode: Floats, price: Floats) -> Floats:
    """Of (mean - price) / sd, in the log mean and the log spread. The second is minus the margin itself."""
    by_mean = price * np.exp(-mode[0] - mode[1])
    return np.array([by_mean, by_mean - np.exp(-mode[1])])


def _measure_level(
    mode: Floats, covariance: Floats, common: Floats, price: Floats, answers: Ints
) -> tuple[float, float]:
    """The log of the factor on all values that best explains one day, and its variance.

    `common` is the covariance of the city's own effects, whose error would look like a change of level.
    """
    along = _margin_gradient(mode, price)
    blur = np.sqrt(1 + np.einsum("in,ijn,jn->n", along, covariance, along))
    level = 0.0
    for _ in range(_STEPS):
        along = _margin_gradient(mode + np.array([[level], [0.0]]), price) / blur
        slope, bend = slope_and_bend(-SIGN * along[1])
        information = (answers * bend * along[0] ** 2).sum() + 1.0
        change = ((answers * SIGN * slope * along[0]).sum() - level) / information
        level += np.clip(change, -_REACH, _REACH)
        if abs(change) < 1e-3:
            break
    mistaken = np.array([1.0, (answers * bend * along[0] * along[1]).sum() / information])
    return float(level), float(1 / information + 4 * mistaken @ common @ mistaken)
