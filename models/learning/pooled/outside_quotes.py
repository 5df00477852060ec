"""Learning from quotes that were not at our prices, such as those of a meter or of an older surge.

Such prices follow the length of the trip or the weather, so their differences say nothing about the slope of
demand. These quotes set the acceptance at each arc's reference price. The city's elasticity stays at the
prior's, unless the log holds random tests. The result is the prior for what our own prices then teach.

In this module, a quote's *position* is its price divided by the prior's reference price for its arc.
`curves.py` defines the reference price, the spread and the margin.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from ...arrays import Floats, Ints, dot, merged, sums
from ...city.network import City
from ...city.responses import Responses
from ..curves import MAX_MARGIN, hazard
from ..elasticity import SHAPE_ERROR, mean_elasticity, representative_arcs
from ..likelihood import slope_and_curvature
from .design import DesignMatrix
from .hierarchy import MixedEffects
from .price_tests import PriceTests

# Initial variances of the effects on the margin, written as sds: one for each of `GROUPS`, and then one for
# an arc's own effect. A margin of 0.1 is about four percentage points of acceptance.
_INITIAL_VARIANCES = np.square([[0.5, 0.05, 0.03, 0.06, 0.06, 0.08, 0.05, 0.03, 0.03, 0.08]])
# Without this cap, arcs on which all riders accept, or none do, would make a variance diverge.
_MAX_VARIANCE = np.array([1.5**2])
# The largest Newton step in a margin. Curvature vanishes in the tails, so full steps would overshoot.
_MAX_STEP = 0.7
_MAX_STEPS = 15  # This bounds one day's running time. The next day continues from where the fit stopped.
_TOLERANCE = 0.01  # Newton's method stops when the mean change in a request's margin is below this.
# A curve is not extrapolated further from its reference price than this many units of margin.
_MAX_OFFSET = 2.0
# Positions are capped at this multiple of the day's median, so that a mistyped price cannot move its arc's
# mean.
_MAX_POSITION = 4.0
# The prior sd of one day's log level of riders' values. It has the weight of one observed day.
_DAILY_SWING = 0.05
# In a city without fares, the observed acceptance implies a position on the prior's curve. Most riders accept
# any price below this position, so a high acceptance cannot tell such positions apart. The implied position
# is therefore raised to this, or to the quoted position if that is lower.
_MIN_IMPLIED_POSITION = 0.6
_SCORES = np.linspace(-5.0, 5.0, 2001)  # The grid for the posterior of the log slope, in sds of its prior.


@dataclass(frozen=True)
class Adjustment:
    """The changes that the outside quotes make to all arcs alike.

    Attributes:
        log_reference: The change in the log reference price. It is 0 in a city with fares.
        log_values: The change in the log of all riders' values. It is 0 in a city with fares.
        margin: The change in the margin at the reference price.
        log_slope: The change in the log of the slope.
        elasticity_variance: The variance of the log of the city's elasticity.
        level_variance: The variance of the log of all values, estimated from days that had none of our
            prices.
    """

    log_reference: float = 0.0
    log_values: float = 0.0
    margin: float = 0.0
    log_slope: float = 0.0
    elasticity_variance: float = np.inf
    level_variance: float = np.inf


@dataclass(frozen=True, eq=False)
class OutsideEvidence:
    """A summary of all outside quotes so far.

    Attributes:
        quotes: Their number, including those that were not used in the fit.
        arc: The arcs that had any, sorted.
        totals: Shape (3, those arcs). Discounted sums of the requests, the accepts and the requests'
            positions.
        days: Shape (5, days). Each day's weight, requests, accepts and mean position, and a flag that is 1 if
            the day had none of our prices.
        fit: The effects on the margin at the reference price.
        tests: A summary of the operator's random price tests.
        adjustment: The changes to all arcs alike.
    """

    quotes: int
    arc: Ints
    totals: Floats
    days: Floats
    fit: MixedEffects
    tests: PriceTests
    adjustment: Adjustment


class OutsideQuotes:
    """Turns the prior's curves into curves that agree with the outside quotes.

    Args:
        city: The city.
        rows: The effects of all its arcs.
        prior: The prior's curves, as `curves.py` lays them out.
        elasticity_variance: The prior's variance of the log of the city's elasticity.
    """

    def __init__(self, city: City, rows: DesignMatrix, prior: Floats, elasticity_variance: float) -> None:
        self._city, self._rows, self._prior = city, rows, prior
        self._elasticity_variance = elasticity_variance

    def blank(self) -> OutsideEvidence:
        """Return the evidence before any outside quote."""
        fit = MixedEffects.prior(self._rows.group, _INITIAL_VARIANCES, 0)
        adjustment = Adjustment(elasticity_variance=self._elasticity_variance)
        arcs = np.zeros(0, dtype=np.int64)
        return OutsideEvidence(0, arcs, np.zeros((3, 0)), np.zeros((5, 0)), fit, PriceTests(), adjustment)

    def curves(self, past: OutsideEvidence, arcs: Ints | slice) -> Floats:
        """Return the adjusted curves as a new array of shape (3, arcs).

        `arcs` holds sorted indices, or is `slice(None)` for all arcs.
        """
        if not len(past.arc):
            return self._prior[:, arcs].copy()
        curves = self._rescaled(past.adjustment, arcs)
        if isinstance(arcs, slice):
            curves[2] += self._rows.to_arcs(past.fit.shared.effect)[0]
            curves[2, past.arc] += past.fit.own[0]
        else:
            curves[2] += self._rows.of(arcs).to_arcs(past.fit.shared.effect)[0]
            place = np.minimum(np.searchsorted(past.arc, arcs), len(past.arc) - 1)
            curves[2] += np.where(past.arc[place] == arcs, past.fit.own[0, place], 0.0)
        curves[1] -= past.adjustment.log_slope
        curves[2] += past.adjustment.margin
        return curves

    def remember(
        self, past: OutsideEvidence, today: Responses, kept: float, outside_only: bool
    ) -> OutsideEvidence:
        """Add a day's outside quotes to the evidence, and refit.

        Args:
            past: The evidence before the day.
            today: The day's outside quotes, after `with_comparable_prices`.
            kept: The share of their weight that earlier days keep.
            outside_only: Whether the day had none of our prices. Earlier days are discounted only then. While
                our prices are in use, `PooledValues` follows changes in demand, which must not count twice.

        Returns:
            The evidence after the day.
        """
        position = today.price * np.exp(-self._prior[0, today.arc])
        if not position.any():  # Free rides say nothing about a curve.
            return past
        position = np.minimum(position, _MAX_POSITION * np.median(position[position > 0]))
        counts = np.array([today.requests, today.accepts, today.requests * position])
        requests, accepts, positions = counts.sum(axis=1)
        arcs, old, new = merged(past.arc, today.arc)
        kept = kept if outside_only else 1.0
        totals = np.array([sums(new, count, len(arcs)) for count in counts])
        totals[:, old] += kept * past.totals
        days = np.column_stack([past.days, [1.0, requests, accepts, positions / requests, outside_only]])
        days[0, :-1] *= kept
        tests = past.tests
        if today.test_factor is not None:
            controls = np.array([ndtr(self.curves(past, today.arc)[2]), position / today.test_factor])
            tests = tests.add(today, self._city.tail[today.arc], positions / requests, controls)
        fit = past.fit.widened(old, len(arcs))
        return self._refitted(replace(past, arc=arcs, totals=totals, days=days, fit=fit, tests=tests))

    def _refitted(self, past: OutsideEvidence) -> OutsideEvidence:
        """Refit the margins, and scale all slopes to give the elasticity of the prior or of the tests."""
        requests, accepts, positions = past.totals + np.array([[1e-100], [0.0], [0.0]])
        adjustment = Adjustment() if self._city.fare is not None else self._adjustment_without_fares(past)
        curves, reference = self._rescaled(adjustment, past.arc), np.exp(adjustment.log_reference)
        slope = np.exp(-curves[1])
        offset = np.clip(slope * (1 - positions / requests / reference), -_MAX_OFFSET, _MAX_OFFSET)
        rows = self._rows.of(past.arc)
        fit = _fit_margins(past.fit, rows, curves[2] + offset, requests, accepts)

        sample, weight = representative_arcs(requests)
        margin = np.clip(curves[2] + fit.mode(rows)[0], -MAX_MARGIN, MAX_MARGIN)[sample]
        elasticity, _ = mean_elasticity(curves[2, sample], slope[sample], weight)
        city_margin = float(ndtri(np.average(ndtr(margin), weights=weight)))
        city_slope = elasticity / float(hazard(city_margin))
        shift, variance = 0.0, self._elasticity_variance
        if past.tests.quotes:
            shift, elasticity, variance = self._apply_price_tests(past, city_margin, city_slope, reference)
        unadjusted, _ = mean_elasticity(margin + shift, slope[sample], weight)
        outside_only_days = past.days[:, past.days[4] > 0]
        # The further the quotes were from the reference price, the more an error in the slope matters.
        distance = positions.sum() / requests.sum() / reference - 1
        adjustment = replace(
            adjustment,
            margin=shift,
            log_slope=float(np.log(elasticity / unadjusted)),
            elasticity_variance=variance,
            level_variance=_level_variance(outside_only_days, city_slope, reference) + distance**2 * variance,
        )
        return replace(past, fit=fit, adjustment=adjustment)

    def _rescaled(self, adjustment: Adjustment, arcs: Ints | slice) -> Floats:
        """Return the prior's curves with their values and reference prices moved by the adjustment."""
        log_price, log_spread, margin = self._prior[:, arcs]
        log_ratio = adjustment.log_reference - adjustment.log_values
        new_margin = margin - np.expm1(log_ratio) * np.exp(-log_spread)
        return np.array([log_price + adjustment.log_reference, log_spread - log_ratio, new_margin])

    def _adjustment_without_fares(self, past: OutsideEvidence) -> Adjustment:
        """Take the mean quoted price as today's fare, and scale the prior's values to fit the acceptance.

        Without fares, the prior states a spread but only guesses at the size of riders' values. The observed
        acceptance implies a position on the prior's curve. Values are scaled by the ratio of the quoted
        position to that one, after the ratio's log is shrunk toward 0 by two standard errors.
        """
        requests, accepts, positions = past.totals.sum(axis=1)
        _, log_spread, margin = self._prior[:, past.arc]
        slope = float(np.average(np.exp(-log_spread), weights=past.totals[0]))
        margin_at_zero = slope + float(np.average(margin, weights=past.totals[0]))
        quoted_position = positions / requests
        implied_position = (margin_at_zero - ndtri((accepts + 0.5) / (requests + 1))) / slope
        implied_position = max(implied_position, min(quoted_position, _MIN_IMPLIED_POSITION))
        tolerance = 2 * np.sqrt(_level_variance(past.days, slope * quoted_position, quoted_position))
        excess = np.log(quoted_position / implied_position)
        log_values = float(excess - np.clip(excess, -tolerance, tolerance))
        return Adjustment(float(np.log(quoted_position)), log_values)

    def _apply_price_tests(
        self, past: OutsideEvidence, margin: float, slope: float, reference: float
    ) -> tuple[float, float, float]:
        """Combine the prior's slope with the slope that the operator's price tests measured.

        Args:
            past: Evidence that holds at least one test.
            margin: The city's margin at the reference price, without the tests.
            slope: The city's slope there, without the tests.
            reference: The reference price divided by the prior's.

        Returns:
            The change in the city's margin, the city's elasticity, and the variance of its log.
        """
        tests, (requests, _, positions) = past.tests, past.totals.sum(axis=1)
        slopes = slope * np.exp(np.sqrt(self._elasticity_variance) * _SCORES)
        misfit = (slopes - tests.slope * reference) ** 2 / (tests.slope_variance * reference**2)
        posterior = softmax(-(_SCORES**2 + misfit) / 2)
        # A steeper curve through the quoted prices has another acceptance at the reference price.
        margins = margin + (slopes - slope) * (positions / requests / reference - 1)
        margins = np.clip(margins, -MAX_MARGIN, MAX_MARGIN)
        logs = np.log(slopes * hazard(margins))  # These are the log elasticities on the grid.
        centre, margin_after, slope_after = (dot(posterior, part) for part in (logs, margins, slopes))
        # The days seen may have had unusual weather, and the curve may not be Gaussian.
        by_level = 1 + slope_after * (margin_after + float(hazard(margin_after)))
        extra_variance = by_level**2 * _level_variance(past.days, slope_after, reference)
        extra_variance += (SHAPE_ERROR * np.log(tests.position / reference)) ** 2
        variance = min(dot(posterior, (logs - centre) ** 2) + extra_variance, self._elasticity_variance)
        return margin_after - margin, float(np.exp(centre)), variance


def _fit_margins(
    fit: MixedEffects, rows: DesignMatrix, offset: Floats, requests: Floats, accepts: Floats
) -> MixedEffects:
    """Fit a probit regression of each arc's accepts, in which the margin is `offset` plus the effects."""
    margin, declines = offset + fit.mode(rows)[0], np.maximum(requests - accepts, 0.0)
    for _ in range(_MAX_STEPS):
        accept_slope, accept_curvature = slope_and_curvature(margin)
        decline_slope, decline_curvature = slope_and_curvature(-margin)
        score = accepts * accept_slope - declines * decline_slope
        information = accepts * accept_curvature + declines * decline_curvature
        fit = fit.step(rows, score[None], information[None, None], _INITIAL_VARIANCES, _MAX_STEP)
        fit = fit.capped(_MAX_VARIANCE)
        before, margin = margin, offset + fit.mode(rows)[0]
        if np.average(np.abs(margin - before), weights=requests) < _TOLERANCE:
            break
    return fit


def _level_variance(days: Floats, slope: float, reference: float) -> float:
    """Return the variance of the mean log level of riders' values over these days, or inf without days.

    `days` is laid out as `OutsideEvidence.days`.
    """
    weight, requests, accepts, position, _ = days
    if not len(weight):
        return np.inf
    share = (accepts + 0.5) / (requests + 1)
    level = ndtri(share) / slope + position / reference
    binomial = (1 - share) / (share * requests * (slope * hazard(ndtri(share))) ** 2)
    weight = weight * requests / dot(weight, requests)
    count = 1 / dot(weight, weight)
    scatter = dot(weight, (level - dot(weight, level)) ** 2)
    # `_DAILY_SWING` makes up for the degree of freedom that the mean takes.
    return (scatter + (_DAILY_SWING**2 + dot(weight, binomial)) / count) / count
