"""Learning from quotes that were not at our prices, such as those of a meter or of an older surge.

Such prices follow the length of the trip or the weather, so their differences say nothing about the slope of
demand. These quotes set the acceptance at each arc's reference price. The city's elasticity stays at the
prior's, unless the log holds random tests. The result is the prior for what our own prices then teach.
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

# First guesses at the sds of the effects on the margin: those in GROUPS, and an arc's own. A margin of 0.1 is
# about four points of acceptance.
_GUESS = np.square([[0.5, 0.05, 0.03, 0.06, 0.06, 0.08, 0.05, 0.03, 0.03, 0.08]])
_MAX_VARIANCE = np.array([1.5**2])  # arcs on which all accept, or none, would let a variance run away
_MAX_STEP = 0.7  # in a margin, since curvature vanishes in the tails and Newton would overshoot
_MAX_STEPS = 15  # bounds a day's time; the next day goes on from there
_TOLERANCE = 0.01  # the mean change in a request's margin at which Newton's method stops
_MAX_OFFSET = 2.0  # in a margin: a curve is not followed further than this from its reference price
_MAX_POSITION = 4.0  # times the day's median; it keeps a mistyped price from moving its arc's mean
_DAILY_SWING = 0.05  # the first guess at the sd of a day's log values, which counts as one day
_LOWEST_POSITION = 0.6  # of the mean value: most riders accept there, so acceptance cannot place it lower
_SCORES = np.linspace(-5.0, 5.0, 2001)  # the grid for the posterior of the log slope, in sds of its prior


@dataclass(frozen=True)
class Adjustment:
    """What the outside quotes change on every arc alike.

    Attributes:
        log_reference: Added to the log reference price. Only a city without fares moves it.
        log_values: Added to the log of all riders' values in the prior. Likewise.
        margin: Added to the margin at the reference price.
        log_slope: Added to the log of the slope.
        elasticity_variance: Of the log of the city's elasticity.
        level_variance: Of the log of all values, judging by the days that had none of our prices.
    """

    log_reference: float = 0.0
    log_values: float = 0.0
    margin: float = 0.0
    log_slope: float = 0.0
    elasticity_variance: float = np.inf
    level_variance: float = np.inf


@dataclass(frozen=True, eq=False)
class OutsideEvidence:
    """All outside quotes so far. A position is a price over the prior's reference price.

    Attributes:
        quotes: How many there were, those that taught nothing included.
        arc: The arcs that had any, sorted.
        totals: Shape (3, those arcs): fading sums of the requests, the accepts and the requests' positions.
        days: Shape (5, days): each day's weight, requests, accepts and mean position, and 1 if it had none of
            our prices.
        fit: The effects on the margin at the reference price.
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
        fit = MixedEffects.prior(self._rows.group, _GUESS, 0)
        adjustment = Adjustment(elasticity_variance=self._elasticity_variance)
        arcs = np.zeros(0, dtype=np.int64)
        return OutsideEvidence(0, arcs, np.zeros((3, 0)), np.zeros((5, 0)), fit, PriceTests(), adjustment)

    def curves(self, past: OutsideEvidence, arcs: Ints | slice) -> Floats:
        """A new array with the curves of these arcs, which are sorted."""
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

    def remember(self, past: OutsideEvidence, today: Responses, kept: float, alone: bool) -> OutsideEvidence:
        """Add a day's outside quotes, whose prices have been made comparable.

        `alone` says that the day had none of our prices. Only then do earlier days fade, to the share `kept`:
        while our prices are in use, `PooledValues` follows change, and it must not be counted twice.
        """
        position = today.price * np.exp(-self._prior[0, today.arc])
        if not position.any():  # free rides have no place on a curve
            return past
        position = np.minimum(position, _MAX_POSITION * np.median(position[position > 0]))
        counts = np.array([today.requests, today.accepts, today.requests * position])
        requests, accepts, positions = counts.sum(axis=1)
        arcs, old, new = merged(past.arc, today.arc)
        kept, totals = kept if alone else 1.0, np.array([sums(new, count, len(arcs)) for count in counts])
        totals[:, old] += kept * past.totals
        days = np.column_stack([past.days, [1.0, requests, accepts, positions / requests, alone]])
        days[0, :-1] *= kept
        tests = past.tests
        if today.test_factor is not None:
            controls = np.array([ndtr(self.curves(past, today.arc)[2]), position / today.test_factor])
            tests = tests.add(today, self._city.tail[today.arc], positions / requests, controls)
        fit = past.fit.widened(old, len(arcs))
        return self._refitted(replace(past, arc=arcs, totals=totals, days=days, fit=fit, tests=tests))

    def _refitted(self, past: OutsideEvidence) -> OutsideEvidence:
        requests, accepts, positions = past.totals + np.array([[1e-100], [0.0], [0.0]])
        adjustment = Adjustment() if self._city.fare is not None else self._without_fares(past)
        curves, reference = self._rescaled(adjustment, past.arc), np.exp(adjustment.log_reference)
        slope = np.exp(-curves[1])
        offset = np.clip(slope * (1 - positions / requests / reference), -_MAX_OFFSET, _MAX_OFFSET)
        rows = self._rows.of(past.arc)
        fit = _fit_margins(past.fit, rows, curves[2] + offset, requests, accepts)

        some, weight = representative_arcs(requests)
        margin = np.clip(curves[2] + fit.mode(rows)[0], -MAX_MARGIN, MAX_MARGIN)[some]
        elasticity, _ = mean_elasticity(curves[2, some], slope[some], weight)
        city_margin = float(ndtri(np.average(ndtr(margin), weights=weight)))
        city_slope = elasticity / float(hazard(city_margin))
        shift, variance = 0.0, self._elasticity_variance
        if past.tests.quotes:
            shift, elasticity, variance = self._tested(past, city_margin, city_slope, reference)
        unadjusted, _ = mean_elasticity(margin + shift, slope[some], weight)
        alone = past.days[:, past.days[4] > 0]
        # The further the quotes were from the reference price, the more an error in the slope matters.
        distance = positions.sum() / requests.sum() / reference - 1
        adjustment = replace(
            adjustment,
            margin=shift,
            log_slope=float(np.log(elasticity / unadjusted)),
            elasticity_variance=variance,
            level_variance=_level_variance(alone, city_slope, reference) + distance**2 * variance,
        )
        return replace(past, fit=fit, adjustment=adjustment)

    def _rescaled(self, adjustment: Adjustment, arcs: Ints | slice) -> Floats:
        """The prior's curves with their values and reference prices moved as the adjustment says."""
        log_price, log_spread, margin = self._prior[:, arcs]
        further = adjustment.log_reference - adjustment.log_values
        moved = margin - np.expm1(further) * np.exp(-log_spread)
        return np.array([log_price + adjustment.log_reference, log_spread - further, moved])

    def _without_fares(self, past: OutsideEvidence) -> Adjustment:
        """The mean quoted price stands in for today's fare, and the prior's values are scaled to fit it.

        Such a prior states a spread, and only guesses at the size of riders' values. They are scaled by as
        much as the overall acceptance differs from the prior's beyond two standard errors.
        """
        requests, accepts, positions = past.totals.sum(axis=1)
        _, log_spread, margin = self._prior[:, past.arc]
        slope = float(np.average(np.exp(-log_spread), weights=past.totals[0]))
        when_free = slope + float(np.average(margin, weights=past.totals[0]))
        quoted = positions / requests
        answered = (when_free - ndtri((accepts + 0.5) / (requests + 1))) / slope
        answered = max(answered, min(quoted, _LOWEST_POSITION))
        tolerance = 2 * np.sqrt(_level_variance(past.days, slope * quoted, quoted))
        excess = np.log(quoted / answered)
        return Adjustment(float(np.log(quoted)), float(excess - np.clip(excess, -tolerance, tolerance)))

    def _tested(
        self, past: OutsideEvidence, margin: float, slope: float, reference: float
    ) -> tuple[float, float, float]:
        """What the tests add to the city's margin, its elasticity, and the variance of the log of that.

        `margin` and `slope` are the city's at the reference price, as they would be without the tests.
        """
        tests, (requests, _, positions) = past.tests, past.totals.sum(axis=1)
        slopes = slope * np.exp(np.sqrt(self._elasticity_variance) * _SCORES)
        misfit = (slopes - tests.slope * reference) ** 2 / (tests.slope_variance * reference**2)
        chance = softmax(-(_SCORES**2 + misfit) / 2)
        # A steeper curve through the quoted prices has another acceptance at the reference price.
        margins = margin + (slopes - slope) * (positions / requests / reference - 1)
        margins = np.clip(margins, -MAX_MARGIN, MAX_MARGIN)
        logs = np.log(slopes * hazard(margins))
        centre, margin_after, slope_after = (dot(chance, part) for part in (logs, margins, slopes))
        # The days seen may have had unusual weather, and the curve may not be Gaussian.
        by_level = 1 + slope_after * (margin_after + float(hazard(margin_after)))
        others = by_level**2 * _level_variance(past.days, slope_after, reference)
        others += (SHAPE_ERROR * np.log(tests.position / reference)) ** 2
        variance = min(dot(chance, (logs - centre) ** 2) + others, self._elasticity_variance)
        return margin_after - margin, float(np.exp(centre)), variance


def _fit_margins(
    fit: MixedEffects, rows: DesignMatrix, known: Floats, requests: Floats, accepts: Floats
) -> MixedEffects:
    """A probit regression of each arc's accepts, whose margin is `known` plus the effects."""
    margin, declines = known + fit.mode(rows)[0], np.maximum(requests - accepts, 0.0)
    for _ in range(_MAX_STEPS):
        (rise, yes), (fall, no) = slope_and_curvature(margin), slope_and_curvature(-margin)
        score, information = accepts * rise - declines * fall, accepts * yes + declines * no
        fit = fit.step(rows, score[None], information[None, None], _GUESS, _MAX_STEP).capped(_MAX_VARIANCE)
        before, margin = margin, known + fit.mode(rows)[0]
        if np.average(np.abs(margin - before), weights=requests) < _TOLERANCE:
            break
    return fit


def _level_variance(days: Floats, slope: float, reference: float) -> float:
    """The variance of the mean, over these days, of the log of all riders' values. It is inf without days."""
    weight, requests, accepts, position, _ = days
    if not len(weight):
        return np.inf
    share = (accepts + 0.5) / (requests + 1)
    level = ndtri(share) / slope + position / reference
    binomial = (1 - share) / (share * requests * (slope * hazard(ndtri(share))) ** 2)
    weight = weight * requests / dot(weight, requests)
    count = 1 / dot(weight, weight)
    scatter = dot(weight, (level - dot(weight, level)) ** 2)
    # The first guess makes up for the degree of freedom that the mean takes.
    return (scatter + (_DAILY_SWING**2 + dot(weight, binomial)) / count) / count
