"""Pooled values: each arc's demand curve, in the form that `curves.py` describes.

The long-run fit forgets nothing. Prices follow past responses, so once those responses faded the prices
would seem to know more than the model does, and riders would seem ever less sensitive to price. What
fades is the evidence on how far today deviates from the long run; prices are stored with that taken out.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, dot, merged, sums
from ..city import City
from ..demand import Demand
from ..responses import Responses
from .curves import curves_of, margin_at, margin_gradient, scaled
from .design import Design, DesignMatrix
from .deviation import day_type_or_fallback, fit_deviation
from .elasticity import SHAPE_ERROR, elasticity_at, mean_elasticity, representative_arcs, with_interval
from .hierarchy import MixedEffects
from .history import History
from .level import LevelFilter
from .likelihood import answers, clip_outliers, derivatives, drop_uninformative, measure_level
from .outside_quotes import OutsideEvidence, OutsideQuotes
from .posterior import Elasticity
from .settings import DayType
from .trust import away_from_our_prices, is_trusted

# First guesses at the sds of the effects in GROUPS, and of an arc's own.
_GUESS = np.square(
    [
        [0.25, 0.05, 0.03, 0.06, 0.06, 0.08, 0.05, 0.02, 0.02, 0.08],  # on the log reference price
        [0.2, 0.04, 0.03, 0.06, 0.06, 0.1, 0.04, 0.02, 0.02, 0.1],  # on the log spread
    ]
)
# The sd of the log of the city's elasticity in the prior. Where it was assumed in order to fit values to
# fares, half or twice as much is plausible. A city without fares states its spread, which is usually nearer.
_ASSUMED_ELASTICITY_ERROR, _SPREAD_ERROR = 0.5, 0.2
# The sd of the change in log values when our prices take over: the season moves on, and a flat price for an
# arc is not answered quite as a metered one.
_TAKEOVER_ERROR = 0.05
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
# A spread may reach 2, which is an elasticity of 0.32 at 60% acceptance, or else 5 times the prior's.
_MAX_SPREAD, _MAX_OVER_PRIOR = 2.0, 5.0
_MAX_ERROR = 3.0  # of the logs together, so that intervals and draws stay finite


@dataclass(frozen=True, eq=False)
class ValueEvidence:
    """What all past quotes say about riders' values. All but `outside` comes from trusted quotes."""

    outside: OutsideEvidence
    history: History  # at the prices that would have met the same answers in the long run
    fit: MixedEffects
    # Day types x arcs seen: fading sums of each day's reading of the effects on the log reference price.
    weight: Floats  # of the readings' information
    reading: Floats  # of information times reading
    variance: Floats  # of `reading`
    level: LevelFilter
    trusted_quotes: int
    elasticity_variance: float  # of the log of the city's elasticity, once there are trusted quotes


@dataclass(frozen=True, eq=False)
class ValueForecast:
    mode: Floats  # the curves of all arcs
    covariance: Floats  # of their log reference prices and log spreads
    common_error: float  # of all log reference prices


class PooledValues:
    """Each arc's demand curve is the one that the prior and the outside quotes give, moved by trusted quotes.

    The log spread gains long-run effects. The log reference price gains long-run effects, the recent
    deviation from them, and a level for the whole city.
    """

    def __init__(self, city: City, design: Design, prior: Demand, prior_scale: float) -> None:
        """`prior_scale` scales the first guesses at the effects' sds."""
        self._city, self._guess, curves = city, prior_scale**2 * _GUESS, curves_of(prior, city.fare)
        self._every = design.rows(3 * (curves[0] - np.average(curves[0], weights=prior.rate)))
        assumed = _ASSUMED_ELASTICITY_ERROR if city.fare is not None else _SPREAD_ERROR
        self._guess[1, 0] = assumed**2
        self._outside = OutsideQuotes(city, self._every, curves, assumed**2)

    def blank(self) -> ValueEvidence:
        weight, reading, variance = np.zeros((3, len(DayType), 0))
        fit = MixedEffects.prior(self._every.group, self._guess, 0)
        level, outside = LevelFilter.prior(0.0, 0.0, volatile=False), self._outside.blank()
        return ValueEvidence(outside, History.empty(_NODES), fit, weight, reading, variance, level, 0, np.inf)

    def remember(
        self, past: ValueEvidence, today: Responses, kind: DayType, gap: int, kept: float
    ) -> ValueEvidence:
        """Add a day with comparable prices, `gap` days after the last.

        Earlier readings keep the share `kept` of their weight.
        """
        trusted, others = today.take(is_trusted(today)), away_from_our_prices(self._city, today)
        quotes = int(trusted.requests.sum())
        # Only the arcs that have had a trusted quote matter here, and until `history` they go by their
        # places.
        arcs, old, new = merged(past.history.arc, trusted.arc)
        mode, covariance, deviation = self._apart_from_level(past, kind, arcs, old)
        level, own_level, trusted = _at_usual_level(
            past, mode, covariance, replace(trusted, arc=new), kind, gap
        )
        deviation = deviation[trusted.arc]
        history = replace(drop_uninformative(mode, covariance, replace(past.history, arc=old)), arc=arcs[old])
        trusted = replace(trusted, arc=arcs[trusted.arc], price=trusted.price * np.exp(-deviation))
        history = history.add(trusted)
        del mode, covariance

        others = replace(others, price=others.price * np.exp(-own_level))
        outside = self._outside.remember(past.outside, others, kept, alone=not quotes)
        outside = replace(outside, quotes=outside.quotes + int(today.requests.sum()) - quotes)
        seen, rows, guess = history.arc, self._every.of(history.arc), self._guess_after(outside)
        place, asked = np.searchsorted(seen, past.history.arc), np.searchsorted(seen, trusted.arc)
        fit, prior = past.fit, self._outside.curves(outside, seen)
        if outside.adjustment != past.outside.adjustment:
            fit = fit.with_city_variance(guess[:, 0])
        fit, elasticity_variance = fit.widened(place, len(seen)), past.elasticity_variance
        if len(seen) and (len(trusted.arc) or len(others.arc)):
            fit = _fitted(fit, rows, prior, history, guess)
            elasticity_variance = self._elasticity_variance(fit, rows, prior, history)

        effects = fit.mode(rows)
        mode = _moved(prior, effects)
        weight, reading, variance = recent = np.zeros((3, len(DayType), len(seen)))
        carried = past.reading + past.weight * self._change_of_reference(
            past, mode[:, place], prior[0, place]
        )
        recent[..., place] = kept * past.weight, kept * carried, kept**2 * past.variance
        if _city_variance(fit) < _KNOWN**2:  # a reading is one Newton step from the fit, so that must be near
            score, information = derivatives(mode[:, asked], trusted.price[None, None], answers(trusted))
            today_reading = information[0, 0] * (effects[0, asked] + deviation) + score[0]
            reading[kind] += sums(asked, today_reading, len(seen))
            for amount in weight, variance:
                amount[kind] += sums(asked, information[0, 0], len(seen))
        quotes += past.trusted_quotes
        return ValueEvidence(
            outside, history, fit, weight, reading, variance, level, quotes, elasticity_variance
        )

    def forecast(self, past: ValueEvidence, kind: DayType, gap: int) -> ValueForecast:
        mode, covariance = self._apart_from_level(past, kind, slice(None), past.history.arc)[:2]
        level, variance = past.level.forecast(kind, gap)
        mode[0] += level
        covariance[0, 0] += variance
        np.maximum(mode[1], np.log(_MIN_SPREAD), out=mode[1])
        wide = np.flatnonzero(covariance[0, 0] + covariance[1, 1] > _MAX_ERROR**2)
        covariance[..., wide] /= (covariance[0, 0, wide] + covariance[1, 1, wide]) / _MAX_ERROR**2
        return ValueForecast(mode, covariance, float(np.sqrt(variance + _city_variance(past.fit))))

    def elasticity(self, past: ValueEvidence, demand: Demand) -> Elasticity:
        """The city's elasticity under this forecast of demand, and what it rests on."""
        history, outside, fare = past.history, past.outside, self._city.fare
        if fare is None and history.requests.any():
            places, requests = representative_arcs(history.requests)
            arcs, price = history.arc[places], history.mean_price[places]
        else:
            arcs, requests = representative_arcs(demand.rate)
            price = np.exp(self._outside.curves(outside, arcs)[0]) if fare is None else fare[arcs]
        estimate, _ = elasticity_at(demand.take(arcs), price, requests)
        variance = past.elasticity_variance if len(history.arc) else outside.adjustment.elasticity_variance
        return replace(
            with_interval(estimate, variance),
            trusted_quotes=past.trusted_quotes,
            tested_quotes=outside.tests.quotes,
            other_quotes=outside.quotes - outside.tests.quotes,
        )

    def _guess_after(self, outside: OutsideEvidence) -> Floats:
        """The first guesses at the effects' variances. Outside quotes narrow those of the whole city."""
        guess, adjustment = self._guess.copy(), outside.adjustment
        guess[0, 0] = min(guess[0, 0], adjustment.level_variance + _TAKEOVER_ERROR**2)
        guess[1, 0] = adjustment.elasticity_variance
        return guess

    def _apart_from_level(
        self, past: ValueEvidence, kind: DayType, arcs: Ints | slice, place: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """These arcs' curves and their covariance on a day of this type, and the deviation that they include.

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
        mode = self._outside.curves(past.outside, arcs)
        # Responses that contradict each other have no finite best fit.
        np.minimum(
            effects[1], np.maximum(np.log(_MAX_SPREAD) - mode[1], np.log(_MAX_OVER_PRIOR)), out=effects[1]
        )
        mode[:2] += effects
        return mode, covariance, deviation

    def _change_of_reference(self, past: ValueEvidence, mode: Floats, prior_reference: Floats) -> Floats:
        """Per arc seen before: what its past readings gain, now that its curve has another shape.

        A reading is an effect on the log reference price. With another spread, or another margin at that
        price, it takes another effect to give the same acceptance at the prices that the arc was quoted.
        """
        seen, price = past.history.arc, past.history.mean_price
        effects = past.fit.mode(self._every.of(seen))
        margin = margin_at(_moved(self._outside.curves(past.outside, seen), effects), price)
        position = 1 - (margin - mode[2]) * np.exp(mode[1])  # the price over the new reference price
        known = (position > 0) & (price > 0)
        needed = np.log(np.where(known, price, 1.0) / np.where(known, position, 1.0))
        return np.where(known, needed, mode[0]) - prior_reference - effects[0]

    def _elasticity_variance(
        self, fit: MixedEffects, rows: DesignMatrix, prior: Floats, history: History
    ) -> float:
        """The variance of the log of the elasticity of the arcs that have had trusted quotes."""
        mode, requests = _moved(prior, fit.mode(rows)), history.requests + 1e-100
        price = history.mean_price if self._city.fare is None else self._city.fare[history.arc]
        along = margin_gradient(mode, price)
        _, (by_margin, by_slope) = mean_elasticity(margin_at(mode, price), along[0], requests)
        _, information = derivatives(mode, history.price, history.weight)
        distance = np.log(max(dot(requests, history.mean_price), 1e-100) / max(dot(requests, price), 1e-100))
        return (
            fit.variance_of(rows, information, by_margin * along - by_slope) + (SHAPE_ERROR * distance) ** 2
        )


def _moved(curves: Floats, effects: Floats) -> Floats:
    """The curves with effects added to their log reference prices and log spreads."""
    return np.concatenate([curves[:2] + effects, curves[2:]])


def _fitted(
    fit: MixedEffects, rows: DesignMatrix, prior: Floats, history: History, guess: Floats
) -> MixedEffects:
    """The fit after damped Newton steps toward the mode of the posterior."""
    requests, mode = history.requests + 1e-9, _moved(prior, fit.mode(rows))
    for _ in range(_MAX_STEPS):
        score, information = derivatives(mode, history.price, history.weight)
        # Without this, Newton's step in the spread would overshoot on arcs whose own data places them.
        information[1, 1] += 2 * (information[0, 0] / (information[0, 0] + 1 / fit.own_variance[0])) ** 2
        stepped = fit.step(rows, score, information, guess, _MAX_STEP, scale_free=True)
        fit = stepped.damped(fit, _DAMPING).capped(_MAX_VARIANCE)
        before, mode = mode, _moved(prior, fit.mode(rows))
        change = np.abs(mode - before)
        if np.average(change[0] * np.exp(-mode[1]) + change[1], weights=requests) < _TOLERANCE:
            break
    return fit


def _at_usual_level(
    past: ValueEvidence, mode: Floats, covariance: Floats, today: Responses, kind: DayType, gap: int
) -> tuple[LevelFilter, float, Responses]:
    """The filter after this day, the day's own level, and its responses with their prices divided by it."""
    predicted, _ = past.level.forecast(kind, gap)
    today = clip_outliers(scaled(mode, predicted), covariance, today)
    if len(today.arc) == 0 or _city_variance(past.fit) > _KNOWN**2:
        return past.level, predicted, today
    measured, information = measure_level(mode, covariance, today)
    # An error in the city's own effects would look like a change of level.
    mistaken = information / information[0]
    confounded = _INFLATION * mistaken @ past.fit.shared.covariance[..., 0] @ mistaken
    level, own, own_variance = past.level.observe(kind, gap, measured, 1 / information[0] + confounded)
    if (
        abs(own - predicted) > _LARGE_JUMP and own_variance > _KNOWN**2
    ):  # stored wrongly, it would mislead for good
        return level, own, today.take(today.arc[:0])
    return level, own, replace(today, price=today.price * np.exp(-own))


def _city_variance(fit: MixedEffects) -> float:
    """Of the effect on all log reference prices, given that on all log spreads."""
    (first, cross), (_, second) = fit.shared.covariance[..., 0]
    return float(first - cross**2 / second)
