"""Pooled values: each arc's demand curve, in the form that `curves.py` describes.

The long-run fit forgets nothing. Prices follow past responses, so once those responses faded the prices
would seem to know more than the model does, and riders would seem ever less sensitive to price. What
fades is the evidence on how far today deviates from the long run; prices are stored with that taken out.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints, dot, merged, sums
from ...city.demand import Demand
from ...city.network import City
from ...city.responses import Responses
from ..curves import curves_of, hazard, margin_at, margin_gradient, scaled
from ..elasticity import SHAPE_ERROR, mean_elasticity, representative_arcs, with_interval
from ..history import History
from ..likelihood import answers, clip_outliers, derivatives, drop_uninformative, measure_level
from ..posterior import Elasticity
from ..settings import DayType
from ..trust import in_untrusted_states, is_trusted
from .city_slope import CitySlope, EarlierDays
from .design import Design
from .deviation import day_type_or_fallback, fit_deviation
from .fixed_values import FixedValues
from .hierarchy import MixedEffects
from .level import LevelFilter
from .outside_quotes import OutsideEvidence, OutsideQuotes

# First guesses at the sds of the effects in `GROUPS`, in that order, and last of an arc's own effect.
_PRICE_GUESS = [0.25, 0.05, 0.03, 0.06, 0.06, 0.08, 0.05, 0.02, 0.02, 0.08]  # on the log reference price
_SPREAD_GUESS = [0.2, 0.04, 0.03, 0.06, 0.06, 0.1, 0.04, 0.02, 0.02, 0.1]  # on the log spread
_GUESS = np.square([_PRICE_GUESS, _SPREAD_GUESS])
_ELASTICITY_ERROR = 0.5  # The sd of the prior's log elasticity: half or twice its value is plausible.
# Above this elasticity, riders' values are so alike that the long-run fit measures their spread better than
# `CitySlope` does. Real riders are well below it, and values that were fitted to fares alone are above it.
_STEEP = 2.2
_STEEP_WITHOUT_FARES = 1.5  # It is then taken at the mean value, where a usual spread of 0.4 already gives 2.
# The sd of the change in log values when our prices take over: the season moves on, and a flat price for an
# arc is not answered quite as a metered one.
_TAKEOVER_ERROR = 0.05
# The first guess at each effect's sd: near 0, so that a steady city loses little to it.
_DEVIATION_GUESS = 0.003
_HELD_FIXED = 1e-8  # The variance of an effect that the long-run fit must leave at 0.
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
_MAX_OVER_CITY = 4.0  # the most by which an arc's effects may widen its spread
_MAX_PIVOT = 10.0  # no curve is turned about a price further than this factor from its reference price
_MAX_ERROR = 3.0  # of the logs together, so that intervals and draws stay finite


@dataclass(frozen=True, eq=False)
class ValueEvidence:
    """What all past quotes say about riders' values. All but `outside` comes from trusted quotes."""

    outside: OutsideEvidence
    history: History  # at the prices that would have met the same answers in the long run
    quoted: Floats  # the prices as they were quoted on the arcs of `history`, as `EarlierDays` sums them
    slope: CitySlope
    fit: MixedEffects
    # Day types x arcs seen: fading sums of each day's reading of the effects on the log reference price.
    weight: Floats  # of the readings' information
    reading: Floats  # of information times reading
    variance: Floats  # of `reading`
    level: LevelFilter
    trusted_quotes: int


@dataclass(frozen=True, eq=False)
class ValueForecast:
    mode: Floats  # the curves of all arcs
    covariance: Floats  # of their log reference prices and log spreads
    common_error: float  # of all log reference prices
    common_spread_error: float  # of all log spreads


class PooledValues:
    """Each arc's demand curve is the one that the prior and the outside quotes give, moved by trusted quotes.

    The log spread gains long-run effects. The log reference price gains long-run effects, the recent
    deviation from them, and a level for the whole city.
    """

    def __init__(self, city: City, design: Design, prior: Demand, prior_scale: float) -> None:
        """`prior_scale` scales the first guesses at the effects' sds."""
        self._city, self._guess, curves = city, prior_scale**2 * _GUESS, curves_of(prior, city.fare)
        self._every = design.rows(3 * (curves[0] - np.average(curves[0], weights=prior.rate)))
        self._prior_log_spread, self._prior_margin = np.average(curves[1:], axis=1, weights=prior.rate)
        self._outside = OutsideQuotes(city, self._every, curves, _ELASTICITY_ERROR**2)
        self.fixed = FixedValues(self._every, prior, self._guess[0])

    def blank(self) -> ValueEvidence:
        weight, reading, variance = np.zeros((3, len(DayType), 0))
        fit = MixedEffects.prior(self._every.group, self._guess, 0)
        level, outside = LevelFilter.prior(0.0, 0.0, volatile=False), self._outside.blank()
        history, quoted = History.empty(_NODES), np.zeros((2, 0))
        blank = ValueEvidence(outside, history, quoted, CitySlope(), fit, weight, reading, variance, level, 0)
        return self._with_slope_in_use(blank)

    def remember(
        self, past: ValueEvidence, today: Responses, kind: DayType, gap: int, kept: float
    ) -> ValueEvidence:
        """Add a day with comparable prices, `gap` days after the last.

        Earlier readings keep the share `kept` of their weight.
        """
        trusted, others = today.take(is_trusted(today)), in_untrusted_states(self._city, today)
        quotes = int(trusted.requests.sum())
        now, trusted, deviation, level = self._with_trusted(past, trusted, kind, gap)
        others = replace(others, price=others.price * np.exp(-level))
        outside = self._outside.remember(past.outside, others, kept, alone=not quotes)
        outside = replace(outside, quotes=outside.quotes + int(today.requests.sum()) - quotes)
        now = replace(now, outside=outside, trusted_quotes=past.trusted_quotes + quotes)
        if not len(now.history.arc):  # the outside quotes give the prior for the first trusted ones
            now = replace(now, fit=now.fit.with_city_effect(0, 0.0, self._guess_after(now)[0, 0]))
            return self._with_slope_in_use(replace(now, slope=CitySlope()))
        if len(trusted.arc) or len(others.arc):
            now = self._refitted(now)
        if not now.slope.in_use:
            now = self._with_slope_in_use(now)
        return self._with_readings(past, now, trusted, deviation, kind, kept)

    def forecast(self, past: ValueEvidence, kind: DayType, gap: int) -> ValueForecast:
        mode, covariance = self._apart_from_level(past, kind, slice(None), past.history.arc)[:2]
        level, variance = past.level.forecast(kind, gap)
        mode[0] += level
        covariance += (
            past.slope.variance
            * np.outer(past.slope.constant_acceptance, past.slope.constant_acceptance)[..., None]
        )
        covariance[0, 0] += variance
        np.maximum(mode[1], np.log(_MIN_SPREAD), out=mode[1])
        wide = np.flatnonzero(covariance[0, 0] + covariance[1, 1] > _MAX_ERROR**2)
        covariance[..., wide] /= (covariance[0, 0, wide] + covariance[1, 1, wide]) / _MAX_ERROR**2
        common_error = float(np.sqrt(variance + _city_variance(past.fit)))
        return ValueForecast(mode, covariance, common_error, float(np.sqrt(past.slope.variance)))

    def elasticity(self, past: ValueEvidence, forecast: ValueForecast, rate: Floats) -> Elasticity:
        """The city's elasticity under a forecast of the curves and of each arc's requests."""
        history, outside, fare = past.history, past.outside, self._city.fare
        if fare is None and history.requests.any():
            places, requests = representative_arcs(history.requests)
            arcs, price = history.arc[places], history.mean_price[places]
        else:
            arcs, requests = representative_arcs(rate)
            price = np.exp(self._outside.curves(outside, arcs)[0]) if fare is None else fare[arcs]
        curves = forecast.mode[:, arcs]
        along = margin_gradient(curves, price)
        estimate, (by_margin, by_slope) = mean_elasticity(margin_at(curves, price), along[0], requests)
        variance = outside.adjustment.elasticity_variance
        if len(history.arc):
            gradient = (by_margin * along - by_slope).sum(axis=1)
            position = max(np.average(price * np.exp(-curves[0]), weights=requests), 1e-3)
            of_slope = past.slope.variance + _INFLATION * past.fit.shared.covariance[1, 1, 0]
            variance = dot(gradient, past.slope.constant_acceptance) ** 2 * of_slope
            variance += gradient[0] ** 2 * (_city_variance(past.fit) + past.level.lasting_variance)
            variance += (SHAPE_ERROR * np.log(position / past.slope.pivot)) ** 2
        return replace(
            with_interval(estimate, variance),
            trusted_quotes=past.trusted_quotes,
            tested_quotes=outside.tests.quotes,
            other_quotes=outside.quotes - outside.tests.quotes,
        )

    def typical_spread(self, past: ValueEvidence) -> float:
        """The sd of riders' values over the reference price, for the city as a whole."""
        effects = past.slope.log_spread + past.fit.shared.effect[1, 0] - past.outside.adjustment.log_slope
        return float(np.exp(self._prior_log_spread + effects))

    def _with_slope_in_use(self, now: ValueEvidence) -> ValueEvidence:
        """Hand the city's slope from the long-run fit to `CitySlope`, unless demand is still steep."""
        log_slope = -np.log(self.typical_spread(now)) - now.outside.adjustment.log_slope * (
            not now.outside.tests.quotes
        )
        if hazard(self._prior_margin) * np.exp(log_slope) > (
            _STEEP_WITHOUT_FARES if self._city.fare is None else _STEEP
        ):
            return now
        start, variance = float(now.fit.shared.effect[1, 0]), now.outside.adjustment.elasticity_variance
        slope = CitySlope(True, start, log_spread=start, variance=variance, pivot=now.slope.pivot)
        return replace(now, slope=slope, fit=now.fit.with_city_effect(1, -start, _HELD_FIXED))

    def _with_trusted(
        self, past: ValueEvidence, today: Responses, kind: DayType, gap: int
    ) -> tuple[ValueEvidence, Responses, Floats, float]:
        """Take a day's trusted quotes into the slope, the level and the history, but not yet into the fit.

        Returns:
            The evidence, the quotes as they were stored, the deviation that was divided out of each one's
            price, and the day's own level.
        """
        # Only the arcs that have had a trusted quote matter here. Until they are stored, they are indexed by
        # position in `arcs`.
        arcs, old, new = merged(past.history.arc, today.arc)
        mode, covariance, deviation = self._apart_from_level(past, kind, arcs, old)
        predicted, level_variance = past.level.forecast(kind, gap)
        history = drop_uninformative(mode, covariance, replace(past.history, arc=old))
        today = clip_outliers(scaled(mode, predicted), covariance, replace(today, arc=new))
        slope, fit, level, own_level = past.slope, past.fit, past.level, predicted
        quoted: Floats = np.zeros((2, len(arcs)))
        quoted[:, old] = past.quoted
        if len(today.arc) and slope.in_use:
            information = np.zeros((2, len(arcs)))
            stored = history.price * np.exp(deviation[old])
            information[:, old] = derivatives(mode[:, old], stored, history.weight)[1][0]
            level_variance += _city_variance(fit)
            usual = EarlierDays(
                information, quoted, level_variance, past.outside.adjustment.elasticity_variance
            )
            state = self._city.tail[arcs[today.arc]]
            slope, quoted = slope.observe(scaled(mode, predicted), covariance, usual, today, state)
            change = slope.log_spread - past.slope.log_spread
            fit = fit.with_city_effect(0, slope.reference_shift(change))
            mode[:2] += [[slope.reference_shift(change)], [change]]
        if len(today.arc):
            level, own_level, today = _at_usual_level(
                replace(past, slope=slope), mode, covariance, today, kind, gap
            )
        deviation = deviation[today.arc]
        today = replace(today, arc=arcs[today.arc], price=today.price * np.exp(-deviation))
        history = replace(history, arc=arcs[old]).add(today)
        fit = fit.widened(np.searchsorted(history.arc, past.history.arc), len(history.arc))
        quoted = quoted[:, np.searchsorted(arcs, history.arc)]
        return (
            replace(past, history=history, quoted=quoted, slope=slope, fit=fit, level=level),
            today,
            deviation,
            own_level,
        )

    def _refitted(self, now: ValueEvidence) -> ValueEvidence:
        """The evidence after damped Newton steps toward the mode of the posterior of the arcs' effects."""
        history, fit, guess = now.history, now.fit, self._guess_after(now)
        rows, prior = self._every.of(history.arc), self._starting_curves(now, history.arc)
        requests, mode = history.requests + 1e-9, _moved(prior, fit.mode(rows))
        for _ in range(_MAX_STEPS):
            score, information = derivatives(mode, history.price, history.weight)
            # Without this, the step in the spread would overshoot on arcs whose level their own data
            # determines.
            information[1, 1] += 2 * (information[0, 0] / (information[0, 0] + 1 / fit.own_variance[0])) ** 2
            stepped = fit.step(
                rows, score, information, guess, _MAX_STEP, centred=now.slope.in_use, determinant=True
            )
            fit = stepped.damped(fit, _DAMPING).capped(_MAX_VARIANCE)
            before, mode = mode, _moved(prior, fit.mode(rows))
            change = np.abs(mode - before)
            if np.average(change[0] * np.exp(-mode[1]) + change[1], weights=requests) < _TOLERANCE:
                break
        of_price, cross = information[0].sum(axis=1)
        pivot = 1 / np.clip(1 - cross / (of_price + 1 / guess[0, 0]), 1 / _MAX_PIVOT, _MAX_PIVOT)
        moved = np.log(pivot / now.slope.pivot) + fit.shared.effect[0, 0] - now.fit.shared.effect[0, 0]
        return replace(now, fit=fit, slope=now.slope.at_pivot(float(pivot), moved))

    def _with_readings(
        self,
        past: ValueEvidence,
        now: ValueEvidence,
        today: Responses,
        deviation: Floats,
        kind: DayType,
        kept: float,
    ) -> ValueEvidence:
        """The refitted evidence with the past readings carried over, and today's added."""
        seen = now.history.arc
        place, asked = np.searchsorted(seen, past.history.arc), np.searchsorted(seen, today.arc)
        prior, effects = self._starting_curves(now, seen), now.fit.mode(self._every.of(seen))
        mode = _moved(prior, effects)
        weight, reading, variance = recent = np.zeros((3, len(DayType), len(seen)))
        carried = past.reading + past.weight * self._change_of_reference(
            past, mode[:, place], prior[0, place]
        )
        recent[..., place] = kept * past.weight, kept * carried, kept**2 * past.variance
        if (
            _city_variance(now.fit) < _KNOWN**2
        ):  # a reading is one Newton step from the fit, so that must be near
            score, information = derivatives(mode[:, asked], today.price[None, None], answers(today))
            reading[kind] += sums(
                asked, information[0, 0] * (effects[0, asked] + deviation) + score[0], len(seen)
            )
            for amount in weight, variance:
                amount[kind] += sums(asked, information[0, 0], len(seen))
        return replace(now, weight=weight, reading=reading, variance=variance)

    def _starting_curves(self, past: ValueEvidence, arcs: Ints | slice) -> Floats:
        """The curves to which the effects are added: those of the outside quotes, at the city's slope."""
        curves = self._outside.curves(past.outside, arcs)
        curves[1] += past.slope.log_spread
        return curves

    def _guess_after(self, now: ValueEvidence) -> Floats:
        """The first guesses at the effects' variances. Outside quotes narrow that of the city's level."""
        guess = self._guess.copy()
        guess[0, 0] = min(guess[0, 0], now.outside.adjustment.level_variance + _TAKEOVER_ERROR**2)
        if now.slope.in_use:
            guess[1, 0] = _HELD_FIXED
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
        mode = self._starting_curves(past, arcs)
        # Responses that contradict each other have no finite best fit.
        np.minimum(effects[1], np.log(_MAX_OVER_CITY), out=effects[1])
        mode[:2] += effects
        return mode, covariance, deviation

    def _change_of_reference(self, past: ValueEvidence, mode: Floats, prior_reference: Floats) -> Floats:
        """Per arc seen before: what its past readings gain, now that its curve has another shape.

        A reading is an effect on the log reference price. With another spread, or another margin at that
        price, it takes another effect to give the same acceptance at the prices that the arc was quoted.
        """
        seen, price = past.history.arc, past.history.mean_price
        effects = past.fit.mode(self._every.of(seen))
        margin = margin_at(_moved(self._starting_curves(past, seen), effects), price)
        position = 1 - (margin - mode[2]) * np.exp(mode[1])  # the price over the new reference price
        known = (position > 0) & (price > 0)
        needed = np.log(np.where(known, price, 1.0) / np.where(known, position, 1.0))
        return np.where(known, needed, mode[0]) - prior_reference - effects[0]


def _moved(curves: Floats, effects: Floats) -> Floats:
    """The curves with effects added to their log reference prices and log spreads."""
    return np.concatenate([curves[:2] + effects, curves[2:]])


def _at_usual_level(
    past: ValueEvidence, mode: Floats, covariance: Floats, today: Responses, kind: DayType, gap: int
) -> tuple[LevelFilter, float, Responses]:
    """The filter after this day, the day's own level, and its responses with their prices divided by it."""
    predicted, _ = past.level.forecast(kind, gap)
    if _city_variance(past.fit) > _KNOWN**2:
        return past.level, predicted, today
    measured, information = measure_level(mode, covariance, today)
    # An error in the city's own level or slope would look like a change of level.
    by_slope = dot(information, past.slope.constant_acceptance) / information[0]
    mistaken = information / information[0]
    confounded = _INFLATION * mistaken @ past.fit.shared.covariance[..., 0] @ mistaken
    confounded += by_slope**2 * past.slope.variance
    level, own, own_variance = past.level.observe(kind, gap, measured, 1 / information[0] + confounded)
    if abs(own - predicted) > _LARGE_JUMP and own_variance > _KNOWN**2:
        return level, own, today.take(today.arc[:0])  # stored at a wrong level, it would mislead for good
    return level, own, replace(today, price=today.price * np.exp(-own))


def _city_variance(fit: MixedEffects) -> float:
    """The variance of the effect on all log reference prices, given the effect on all log spreads."""
    (first, cross), (_, second) = fit.shared.covariance[..., 0]
    return float(first - cross**2 / second)
