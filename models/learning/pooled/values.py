"""Updating the pooled model of riders' values with a day's quotes. `value_forecast.py` describes the model.

The long-run fit forgets nothing. Our prices follow past responses, so if those responses faded, high prices
would seem to cause high acceptance, and riders would seem ever less sensitive to price. Only the evidence on
the recent deviation from the long run fades. Prices are stored with that deviation and the day's level
divided out.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Floats, dot, merged, sums
from ...city.demand import Demand
from ...city.network import City
from ...city.responses import Responses
from ..curves import curves_of, hazard, margin_at, scaled
from ..history import History
from ..likelihood import answers, clip_outliers, derivatives, drop_uninformative, measure_level
from ..settings import DayType
from ..trust import in_untrusted_states, is_trusted
from .city_slope import CitySlope, EarlierDays
from .design import Design
from .fixed_values import FixedValues
from .hierarchy import MixedEffects
from .level import LevelFilter
from .outside_quotes import OutsideQuotes
from .value_forecast import COVARIANCE_INFLATION, ValueEvidence, ValueForecaster, city_variance

# The initial sds of the effects on the log reference price and on the log spread. There is one for each of
# `GROUPS`, and then one for an arc's own effect.
_PRICE_SDS = [0.25, 0.05, 0.03, 0.06, 0.06, 0.08, 0.05, 0.02, 0.02, 0.08]
_SPREAD_SDS = [0.2, 0.04, 0.03, 0.06, 0.06, 0.1, 0.04, 0.02, 0.02, 0.1]
_INITIAL_VARIANCES = np.square([_PRICE_SDS, _SPREAD_SDS])
_ELASTICITY_ERROR = 0.5  # The sd of the prior's log elasticity: half or twice its value is plausible.
# Above this elasticity, riders' values are so alike that the long-run fit measures their spread better than
# `CitySlope` does. Real riders are well below it, and values that were fitted to fares alone are above it.
_STEEP = 2.2
# Without fares, the elasticity is taken at the mean value, where a usual spread of 0.4 already gives 2.
_STEEP_WITHOUT_FARES = 1.5
# The sd of the change in log values when our prices take over: the season moves on, and a flat price for an
# arc is not answered quite as a metered one.
_TAKEOVER_ERROR = 0.05
_HELD_FIXED = 1e-8  # The variance of an effect that the long-run fit must leave at 0.
# The prices kept for each arc and answer. Three are exact to degree 5, and more would cost time and memory.
_NODES = 3
# The largest Newton step in a log. Curvature vanishes in the tails, so full steps would overshoot.
_MAX_STEP = 0.4
# Only this share of each step is taken. The curvature in the spread can be half the true one, and full steps
# then oscillate.
_DAMPING = 0.65
_TOLERANCE = 0.02  # Newton's method stops when the mean change in a request's margin is below this.
_MAX_STEPS = 25  # This bounds one day's running time. The next day continues from where the fit stopped.
# A log level, of the long run or of one day, counts as known if its standard error is below this.
_KNOWN_LEVEL_ERROR = 0.05
# A day whose log level is this far from the forecast is stored only if that level is known.
_LARGE_JUMP = 0.25
# At most this much of an arc's recent deviation, in logs, is divided out of the prices that are stored. A
# curve that is wrongly flat needs a huge deviation to explain a small change in acceptance. Dividing that out
# would hide the real slope, and keep the curve flat for good.
_MAX_DEVIATION = 0.25
# Caps on the variances of the effects on the log reference price and on the log spread. Outliers would
# otherwise make them diverge.
_MAX_VARIANCE = np.square([1.0, 0.35])
_MAX_PIVOT = 10.0  # The pivot, about which a curve turns, stays within this factor of the reference price.


class PooledValues:
    """Learns each arc's demand curve, one day at a time.

    Attributes:
        forecaster: Turns the evidence into a day's curves.
        fixed: The alternative model, for a city in which all riders of an arc have the same value.
    """

    def __init__(self, city: City, design: Design, prior: Demand, prior_scale: float) -> None:
        """`prior_scale` multiplies the effects' initial sds. It is below 1 for a fitted prior."""
        self._city, self._guess = city, prior_scale**2 * _INITIAL_VARIANCES
        curves = curves_of(prior, city.fare)
        self._rows = design.rows(3 * (curves[0] - np.average(curves[0], weights=prior.rate)))
        self._prior_log_spread, self._prior_margin = np.average(curves[1:], axis=1, weights=prior.rate)
        self._outside = OutsideQuotes(city, self._rows, curves, _ELASTICITY_ERROR**2)
        self.forecaster = ValueForecaster(city, self._rows, self._outside)
        self.fixed = FixedValues(self._rows, prior, self._guess[0])

    def blank(self) -> ValueEvidence:
        """Return the evidence before any quote."""
        weight, reading, variance = np.zeros((3, len(DayType), 0))
        fit = MixedEffects.prior(self._rows.group, self._guess, 0)
        level, outside = LevelFilter.prior(0.0, 0.0, volatile=False), self._outside.blank()
        history, quoted = History.empty(_NODES), np.zeros((2, 0))
        blank = ValueEvidence(outside, history, quoted, CitySlope(), fit, weight, reading, variance, level, 0)
        return self._with_slope_in_use(blank)

    def remember(
        self, past: ValueEvidence, today: Responses, day_type: DayType, gap: int, kept: float
    ) -> ValueEvidence:
        """Add a day's quotes to the evidence, and refit.

        Args:
            past: The evidence before the day.
            today: The day's quotes, after `with_comparable_prices`.
            day_type: The day's type.
            gap: The number of days since the last observed one.
            kept: The share of their weight that earlier readings keep.

        Returns:
            The evidence after the day.
        """
        trusted, outside_quotes = today.take(is_trusted(today)), in_untrusted_states(self._city, today)
        quotes = int(trusted.requests.sum())
        now, trusted, deviation, level = self._with_trusted(past, trusted, day_type, gap)
        outside_quotes = replace(outside_quotes, price=outside_quotes.price * np.exp(-level))
        outside = self._outside.remember(past.outside, outside_quotes, kept, outside_only=not quotes)
        outside = replace(outside, quotes=outside.quotes + int(today.requests.sum()) - quotes)
        now = replace(now, outside=outside, trusted_quotes=past.trusted_quotes + quotes)
        if not len(now.history.arc):  # Until there is a trusted quote, the outside quotes set the prior.
            now = replace(now, fit=now.fit.with_city_effect(0, 0.0, self._initial_variances(now)[0, 0]))
            return self._with_slope_in_use(replace(now, slope=CitySlope()))
        if len(trusted.arc) or len(outside_quotes.arc):
            now = self._refitted(now)
        if not now.slope.in_use:
            now = self._with_slope_in_use(now)
        return self._with_readings(past, now, trusted, deviation, day_type, kept)

    def typical_spread(self, past: ValueEvidence) -> float:
        """Return the sd of riders' values over the reference price, for the city as a whole."""
        effects = past.slope.log_spread + past.fit.shared.effect[1, 0] - past.outside.adjustment.log_slope
        return float(np.exp(self._prior_log_spread + effects))

    def _with_slope_in_use(self, now: ValueEvidence) -> ValueEvidence:
        """Hand the city's slope from the long-run fit to `CitySlope`, unless demand is still steep."""
        log_slope = -np.log(self.typical_spread(now))
        if not now.outside.tests.quotes:  # The adjustment then only holds the elasticity at the prior's.
            log_slope -= now.outside.adjustment.log_slope
        steep = _STEEP_WITHOUT_FARES if self._city.fare is None else _STEEP
        if hazard(self._prior_margin) * np.exp(log_slope) > steep:
            return now
        start, variance = float(now.fit.shared.effect[1, 0]), now.outside.adjustment.elasticity_variance
        slope = CitySlope(True, start, log_spread=start, variance=variance, pivot=now.slope.pivot)
        return replace(now, slope=slope, fit=now.fit.with_city_effect(1, -start, _HELD_FIXED))

    def _with_trusted(
        self, past: ValueEvidence, today: Responses, day_type: DayType, gap: int
    ) -> tuple[ValueEvidence, Responses, Floats, float]:
        """Take a day's trusted quotes into the slope, the level and the history, but not yet into the fit.

        Returns:
            The evidence, the quotes as they were stored, the deviation that was divided out of each one's
            price, and the day's own level.
        """
        # Only the arcs that have had a trusted quote matter here. Until they are stored, they are indexed by
        # position in `arcs`.
        arcs, old, new = merged(past.history.arc, today.arc)
        mode, covariance, deviation = self.forecaster.without_level(past, day_type, arcs, old)
        predicted, level_variance = past.level.forecast(day_type, gap)
        history = drop_uninformative(mode, covariance, replace(past.history, arc=old))
        today = clip_outliers(scaled(mode, predicted), covariance, replace(today, arc=new))
        slope, fit, level, own_level = past.slope, past.fit, past.level, predicted
        quoted: Floats = np.zeros((2, len(arcs)))
        quoted[:, old] = past.quoted
        if len(today.arc) and slope.in_use:
            information = np.zeros((2, len(arcs)))
            stored = history.price * np.exp(deviation[old])
            information[:, old] = derivatives(mode[:, old], stored, history.weight)[1][0]
            level_variance += city_variance(fit)
            earlier = EarlierDays(
                information, quoted, level_variance, past.outside.adjustment.elasticity_variance
            )
            state = self._city.tail[arcs[today.arc]]
            slope, quoted = slope.observe(scaled(mode, predicted), covariance, earlier, today, state)
            change = slope.log_spread - past.slope.log_spread
            fit = fit.with_city_effect(0, slope.reference_shift(change))
            mode[:2] += [[slope.reference_shift(change)], [change]]
        if len(today.arc):
            level, own_level, today = _at_usual_level(
                replace(past, slope=slope), mode, covariance, today, day_type, gap
            )
        deviation = np.clip(deviation[today.arc], -_MAX_DEVIATION, _MAX_DEVIATION)
        today = replace(today, arc=arcs[today.arc], price=today.price * np.exp(-deviation))
        history = replace(history, arc=arcs[old]).add(today)
        fit = fit.widened(np.searchsorted(history.arc, past.history.arc), len(history.arc))
        quoted = quoted[:, np.searchsorted(arcs, history.arc)]
        now = replace(past, history=history, quoted=quoted, slope=slope, fit=fit, level=level)
        return now, today, deviation, own_level

    def _refitted(self, now: ValueEvidence) -> ValueEvidence:
        """Take damped Newton steps toward the mode of the long-run effects, and update the pivot."""
        history, fit, guess = now.history, now.fit, self._initial_variances(now)
        rows, prior = self._rows.of(history.arc), self.forecaster.starting_curves(now, history.arc)
        requests, mode = history.requests + 1e-9, _with_effects(prior, fit.mode(rows))
        for _ in range(_MAX_STEPS):
            score, information = derivatives(mode, history.price, history.weight)
            # Without this, the step in the spread would overshoot on arcs whose level their own data
            # determines.
            information[1, 1] += 2 * (information[0, 0] / (information[0, 0] + 1 / fit.own_variance[0])) ** 2
            stepped = fit.step(
                rows, score, information, guess, _MAX_STEP, centred=now.slope.in_use, determinant=True
            )
            fit = stepped.damped(fit, _DAMPING).capped(_MAX_VARIANCE)
            before, mode = mode, _with_effects(prior, fit.mode(rows))
            change = np.abs(mode - before)
            if np.average(change[0] * np.exp(-mode[1]) + change[1], weights=requests) < _TOLERANCE:
                break
        reference_curvature, cross = information[0].sum(axis=1)
        pivot = 1 / np.clip(1 - cross / (reference_curvature + 1 / guess[0, 0]), 1 / _MAX_PIVOT, _MAX_PIVOT)
        moved = np.log(pivot / now.slope.pivot) + fit.shared.effect[0, 0] - now.fit.shared.effect[0, 0]
        return replace(now, fit=fit, slope=now.slope.at_pivot(float(pivot), moved))

    def _with_readings(
        self,
        past: ValueEvidence,
        now: ValueEvidence,
        today: Responses,
        deviation: Floats,
        day_type: DayType,
        kept: float,
    ) -> ValueEvidence:
        """Return the refitted evidence `now` with the past readings discounted, and today's added."""
        seen = now.history.arc
        place, asked = np.searchsorted(seen, past.history.arc), np.searchsorted(seen, today.arc)
        prior, effects = self.forecaster.starting_curves(now, seen), now.fit.mode(self._rows.of(seen))
        mode = _with_effects(prior, effects)
        weight, reading, variance = recent = np.zeros((3, len(DayType), len(seen)))
        carried = past.reading + past.weight * self._change_of_reference(
            past, mode[:, place], prior[0, place]
        )
        recent[..., place] = kept * past.weight, kept * carried, kept**2 * past.variance
        # A reading is one Newton step from the fit, so it is only accurate once the fit's level is known.
        if city_variance(now.fit) < _KNOWN_LEVEL_ERROR**2:
            score, information = derivatives(mode[:, asked], today.price[None, None], answers(today))
            reading[day_type] += sums(
                asked, information[0, 0] * (effects[0, asked] + deviation) + score[0], len(seen)
            )
            for amount in weight, variance:
                amount[day_type] += sums(asked, information[0, 0], len(seen))
        return replace(now, weight=weight, reading=reading, variance=variance)

    def _initial_variances(self, now: ValueEvidence) -> Floats:
        """Return the effects' initial variances. Outside quotes narrow that of the city's level."""
        guess = self._guess.copy()
        guess[0, 0] = min(guess[0, 0], now.outside.adjustment.level_variance + _TAKEOVER_ERROR**2)
        if now.slope.in_use:
            guess[1, 0] = _HELD_FIXED
        return guess

    def _change_of_reference(self, past: ValueEvidence, mode: Floats, prior_reference: Floats) -> Floats:
        """Return the correction to each arc's past readings, now that its curve has another shape.

        A reading is an effect on the log reference price. With another spread, or another margin at that
        price, it takes another effect to give the same acceptance at the prices that the arc was quoted.
        """
        seen, price = past.history.arc, past.history.mean_price
        effects = past.fit.mode(self._rows.of(seen))
        margin = margin_at(_with_effects(self.forecaster.starting_curves(past, seen), effects), price)
        position = 1 - (margin - mode[2]) * np.exp(mode[1])  # This is the price over the new reference price.
        known = (position > 0) & (price > 0)
        needed = np.log(np.where(known, price, 1.0) / np.where(known, position, 1.0))
        return np.where(known, needed, mode[0]) - prior_reference - effects[0]


def _with_effects(curves: Floats, effects: Floats) -> Floats:
    """Return the curves with effects added to their log reference prices and log spreads."""
    return np.concatenate([curves[:2] + effects, curves[2:]])


def _at_usual_level(
    past: ValueEvidence, mode: Floats, covariance: Floats, today: Responses, day_type: DayType, gap: int
) -> tuple[LevelFilter, float, Responses]:
    """Measure the day's level of values, and divide it out of the day's prices.

    Returns:
        The updated filter, the day's own log level, and the responses to store.
    """
    predicted, _ = past.level.forecast(day_type, gap)
    if city_variance(past.fit) > _KNOWN_LEVEL_ERROR**2:
        return past.level, predicted, today
    measured, information = measure_level(mode, covariance, today)
    # An error in the city's own level or slope would look like a change of level.
    by_slope = dot(information, past.slope.constant_acceptance) / information[0]
    sensitivity = information / information[0]
    confounded = COVARIANCE_INFLATION * sensitivity @ past.fit.shared.covariance[..., 0] @ sensitivity
    confounded += by_slope**2 * past.slope.variance
    level, own, own_variance = past.level.observe(day_type, gap, measured, 1 / information[0] + confounded)
    if abs(own - predicted) > _LARGE_JUMP and own_variance > _KNOWN_LEVEL_ERROR**2:
        # The day is dropped, because prices stored at a wrong level would mislead the fit for good.
        return level, own, today.take(today.arc[:0])
    return level, own, replace(today, price=today.price * np.exp(-own))
