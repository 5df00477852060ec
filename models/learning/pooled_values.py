"""Pooled values: each arc's log mean, and its log spread (the sd over the mean).

The long-run fit forgets nothing. Prices follow past responses, so once those responses faded the prices
would seem to know more than the model does, and riders would seem ever less sensitive to price. What
fades is the evidence on how far today deviates from the long run; prices are stored with that taken out.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, merged, sums
from ..demand import Demand
from ..responses import Responses
from .design import Design, DesignMatrix
from .deviation import day_type_or_fallback, fit_deviation
from .hierarchy import MixedEffects
from .history import History
from .level import LevelFilter
from .likelihood import answers, clip_outliers, derivatives, drop_uninformative, measure_level
from .settings import DayType

# First guesses at the sds of the effects in GROUPS, and of an arc's own.
_GUESS = np.square(
    [
        [0.25, 0.05, 0.03, 0.06, 0.06, 0.08, 0.05, 0.02, 0.02, 0.08],  # on the log mean
        [0.2, 0.04, 0.03, 0.06, 0.06, 0.1, 0.04, 0.02, 0.02, 0.1],  # on the log spread
    ]
)
# The first guess at each effect's sd: near 0, so that a steady city loses little to it.
_DEVIATION_GUESS = 0.003
_NODES = 3  # prices kept per arc and answer: exact to degree 5, and each more adds time and memory
_MAX_STEP = 0.4  # in a log, since curvature vanishes in the tails and Newton would overshoot
_DAMPING = 0.65  # the curvature in the spread can be half the true one, and whole steps then swing
_TOLERANCE = 0.02  # the mean change in a request's margin at which Newton's method stops
_MAX_STEPS = 25  # bounds a day's time; the next day goes on from there
_INFLATION = 4.0  # the covariance of the city's effects is taken given all others, so it is too small
_KNOWN = 0.05  # the error within which the long run's level, or a day's, counts as known
_LARGE_JUMP = 0.25  # a surprise in the level beyond which a day is stored only if its level is known
_MAX_VARIANCE = np.square([1.0, 0.35])  # no group's variance goes higher: outliers would let it run away
_MIN_SPREAD = 1e-3  # keeps margins finite where all riders seem to have one value
# A spread may reach 2, which is an elasticity of 0.17 at 60% acceptance, or else 3 times the prior's.
_MAX_SPREAD, _MAX_OVER_PRIOR = 2.0, 3.0
_MAX_ERROR = 3.0  # of the logs together, so that intervals and draws stay finite


@dataclass(frozen=True, eq=False)
class ValueEvidence:
    history: History  # at the prices that would have met the same answers in the long run
    fit: MixedEffects
    # Day types x arcs seen: fading sums of each day's reading of the effects on the log mean.
    weight: Floats  # of the readings' information
    reading: Floats  # of information times reading
    variance: Floats  # of `reading`
    level: LevelFilter


@dataclass(frozen=True, eq=False)
class ValueForecast:
    mode: Floats  # (log mean, log spread) x arcs
    covariance: Floats
    common_error: float  # of all log means


class PooledValues:
    """A log mean is the prior's, plus long-run effects, the recent deviation from them, and a city level."""

    def __init__(self, design: Design, prior: Demand, prior_scale: float) -> None:
        """`prior_scale` scales the first guesses at the effects' sds."""
        self._guess = prior_scale**2 * _GUESS
        self._prior = np.log([prior.value_mean, prior.value_sd / prior.value_mean])
        self._every = design.rows(3 * (self._prior[0] - np.average(self._prior[0], weights=prior.rate)))

    def blank(self) -> ValueEvidence:
        weight, reading, variance = np.zeros((3, len(DayType), 0))
        fit = MixedEffects.prior(self._every.group, self._guess, 0)
        return ValueEvidence(
            History.empty(_NODES), fit, weight, reading, variance, LevelFilter.prior(0.0, 0.0, volatile=False)
        )

    def remember(
        self, past: ValueEvidence, today: Responses, kind: DayType, gap: int, kept: float
    ) -> ValueEvidence:
        """Add a day, `gap` days after the last. Earlier readings keep the share `kept` of their weight."""
        # Only the arcs that have ever had a quote matter here, and until `history` they go by their places.
        arcs, old, new = merged(past.history.arc, today.arc)
        mode, covariance, deviation = self._apart_from_level(past, kind, arcs, old)
        level, today = _at_usual_level(past, mode, covariance, replace(today, arc=new), kind, gap)
        deviation = deviation[today.arc]
        history = replace(drop_uninformative(mode, covariance, replace(past.history, arc=old)), arc=arcs[old])
        today = replace(today, arc=arcs[today.arc], price=today.price * np.exp(-deviation))
        history = history.add(today)
        del mode, covariance
        seen, rows = history.arc, self._every.of(history.arc)
        place, asked = np.searchsorted(seen, past.history.arc), np.searchsorted(seen, today.arc)
        fit = past.fit.widened(place, len(seen))
        if len(today.arc):
            fit = self._fit(fit, rows, history)

        weight, reading, variance = recent = np.zeros((3, len(DayType), len(seen)))
        recent[..., place] = kept * past.weight, kept * past.reading, kept**2 * past.variance
        if _city_variance(fit) < _KNOWN**2:  # a reading is one Newton step from the fit, so that must be near
            effects = fit.mode(rows)[:, asked]
            mode = self._prior[:, today.arc] + effects
            score, information = derivatives(mode, today.price[None, None], answers(today))
            reading[kind] += sums(asked, information[0, 0] * (effects[0] + deviation) + score[0], len(seen))
            for amount in weight, variance:
                amount[kind] += sums(asked, information[0, 0], len(seen))
        return ValueEvidence(history, fit, weight, reading, variance, level)

    def forecast(self, past: ValueEvidence, kind: DayType, gap: int) -> ValueForecast:
        mode, covariance = self._apart_from_level(past, kind, slice(None), past.history.arc)[:2]
        level, variance = past.level.forecast(kind, gap)
        mode[0] += level
        covariance[0, 0] += variance
        # Responses that contradict each other have no finite best fit.
        widest = np.maximum(np.log(_MAX_SPREAD), self._prior[1] + np.log(_MAX_OVER_PRIOR))
        np.clip(mode[1], np.log(_MIN_SPREAD), widest, out=mode[1])
        wide = np.flatnonzero(covariance[0, 0] + covariance[1, 1] > _MAX_ERROR**2)
        covariance[..., wide] /= (covariance[0, 0, wide] + covariance[1, 1, wide]) / _MAX_ERROR**2
        return ValueForecast(mode, covariance, float(np.sqrt(variance + _city_variance(past.fit))))

    def _apart_from_level(
        self, past: ValueEvidence, kind: DayType, arcs: Ints | slice, place: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """These arcs' mode and covariance on a day of this type, and the deviation that they include.

        The arcs seen before are at `place` among them.
        """
        seen, kind = past.history.arc, day_type_or_fallback(kind, past.weight)
        rows = self._every if isinstance(arcs, slice) else self._every.of(arcs)
        effects, covariance = past.fit.among(rows, place, self._every.of(seen))
        deviation: Floats = np.zeros(effects.shape[1])
        read = np.flatnonzero(past.variance[kind] > 1e-100)
        if len(read):
            weight, read_rows = past.weight[kind, read], self._every.of(seen[read])
            measured = past.reading[kind, read] / weight - effects[0, place[read]]
            fit = fit_deviation(read_rows, measured, weight**2 / past.variance[kind, read], _DEVIATION_GUESS)
            (deviation,), ((variance,),) = fit.among(rows, place[read], read_rows)
            effects[0] += deviation
            covariance[0, 0] += variance
        effects += self._prior[:, arcs]
        return effects, covariance, deviation

    def _fit(self, fit: MixedEffects, rows: DesignMatrix, history: History) -> MixedEffects:
        prior, requests = self._prior[:, history.arc], history.requests + 1e-9
        mode = prior + fit.mode(rows)
        for _ in range(_MAX_STEPS):
            score, information = derivatives(mode, history.price, history.weight)
            # How far the arcs scatter, measured in sds, also tells the spread.
            information[1, 1] += 2 * (information[0, 0] / (information[0, 0] + 1 / fit.own_variance[0])) ** 2
            stepped = fit.step(rows, score, information, self._guess, _MAX_STEP, tilt=1.0)
            fit = stepped.damped(fit, _DAMPING).capped(_MAX_VARIANCE)
            before, mode = mode, prior + fit.mode(rows)
            change = np.abs(mode - before)
            if np.average(change[0] * np.exp(-mode[1]) + change[1], weights=requests) < _TOLERANCE:
                break
        return fit


def _at_usual_level(
    past: ValueEvidence, mode: Floats, covariance: Floats, today: Responses, kind: DayType, gap: int
) -> tuple[LevelFilter, Responses]:
    """The level after this day, and the day's responses with its own level divided out of their prices."""
    predicted, _ = past.level.forecast(kind, gap)
    today = clip_outliers(mode + np.array([[predicted], [0.0]]), covariance, today)
    if len(today.arc) == 0 or _city_variance(past.fit) > _KNOWN**2:
        return past.level, today
    measured, information = measure_level(mode, covariance, today)
    # An error in the city's own effects would look like a change of level.
    mistaken = information / information[0]
    confounded = _INFLATION * mistaken @ past.fit.shared.covariance[..., 0] @ mistaken
    level, own, own_variance = past.level.observe(kind, gap, measured, 1 / information[0] + confounded)
    if (
        abs(own - predicted) > _LARGE_JUMP and own_variance > _KNOWN**2
    ):  # stored wrongly, it would mislead for good
        return level, Responses(today.arc[:0], today.price[:0], today.requests[:0], today.accepts[:0])
    return level, replace(today, price=today.price * np.exp(-own))


def _city_variance(fit: MixedEffects) -> float:
    """Of the effect on all log means, given that on all log spreads."""
    (first, cross), (_, second) = fit.shared.covariance[..., 0]
    return float(first - cross**2 / second)
