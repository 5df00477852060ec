"""Learning a city in which all riders of an arc have the same value, as they do when it is a fixed fare.

An arc's answers then only bracket its value, between the highest price that all accepted and the lowest that
any declined. Such a likelihood is flat inside the bracket, so a Laplace approximation of it learns nothing.
Here each arc's own posterior is kept exact: the prior for its log value, cut off at the bracket. The effects
that arcs share still get a Laplace posterior, because their likelihood is smooth.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ...arrays import Floats, Ints, merged
from ...city.demand import Demand
from ...city.responses import Responses
from ..curves import hazard
from ..elasticity import with_interval
from ..posterior import Posterior
from .design import DesignMatrix
from .hierarchy import SharedEffects, estimated_variance

# Values count as fixed once the ordinary fit finds their sd to be under this share of the price. Up to there,
# quoting the highest price that all accept loses only a few percent of the best revenue.
_FIXED_SPREAD = 0.05
# A *mixed day* is one on which an arc's riders both accepted and declined one price. Values also count as
# fixed if mixed days are at most this share of the number expected among riders who differ.
_MAX_MIXED = 0.3
_ENOUGH_EXPECTED = 10.0  # That comparison is made once this many mixed days were expected.
_CLEARLY_SPREAD = 0.15  # Above this sd no brackets are kept, which saves a large city time and room.
_NEAR_VALUE = 0.02  # After a mixed day, the low end of a bracket lies this far below the price.
_IGNORED_DECLINES = 0.02  # Declines up to this share are ignored, because a lower price would earn less.
_STRAY_SIGMAS = 4.0  # So are declines within this many sds of those that riders make at any price.
# A safe price is one at or below the low end of its bracket. The declines of safe prices are counted each
# day, or over as many days as it takes to gather this many quotes.
_STRIKE_QUOTES = 30
# A count is a strike if its share of declines is in this range. Above it, the values have simply fallen.
_STRIKE_SHARES = 0.1, 0.9
_STRIKES = 3  # After this many strikes in a row, the riders differ, and the brackets are dropped for good.
# Prices stop probing once a bracket is this narrow in logs, since a failed probe loses a day's riders.
_SETTLED = 0.02
_MAX_RISK = 0.3  # For the same reason, a draw comes from this lowest share of the posterior.
# The variance of the log elasticity. It is large, because a step-shaped curve hardly defines one.
_ELASTICITY_VARIANCE = 1.5**2
_SPREAD = 1e-3  # The reported sd of values over their mean. It is above 0 to keep margins finite.
_OPEN = 50.0  # A log value beyond any price, which marks the open end of a bracket.
# The number of Newton steps a day, and the largest change in an effect in one step. The next day continues
# the fit.
_STEPS, _MAX_STEP = 4, 0.3


@dataclass(frozen=True, eq=False)
class Brackets:
    """What past answers say about fixed values.

    Attributes:
        arc: The arcs that have had a quote, sorted. They are dropped once riders clearly differ.
        ends: Shape (2, those arcs): the logs of the lowest and the highest value that each may have.
        shared: The effects on the log values.
        own_variance: The prior variance of an arc's own effect.
        mixed: How often an arc has shown both answers to one price on one day, while values were not fixed.
        expected_mixed: How often it would have, if each rider had answered by chance at the day's acceptance.
        fixed: Whether the city's values are taken to be fixed.
        safe_quotes, safe_declines: The quotes at prices that were thought safe, since the last count.
        strikes: How many counts in a row have shown that riders differ. The last one ends the brackets for
            good.
        stray_rate: The share of riders who decline at any price. It is the lowest that any day has shown.
    """

    arc: Ints
    ends: Floats
    shared: SharedEffects
    own_variance: Floats
    mixed: float = 0.0
    expected_mixed: float = 0.0
    fixed: bool = False
    safe_quotes: int = 0
    safe_declines: int = 0
    strikes: int = 0
    stray_rate: float = 1.0

    def low_on(self, arcs: Ints) -> Floats:
        """The log of the lowest value that each of these arcs may have."""
        place = np.searchsorted(self.arc, arcs)
        return np.where(
            np.append(self.arc, -1)[place] == arcs, np.append(self.ends[0], -_OPEN)[place], -_OPEN
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedValuePosterior(Posterior):
    """A posterior in which each arc's log value has a truncated Gaussian distribution.

    Attributes:
        centre, width: The mean and sd before truncation, shape (arcs,).
        low, high: The ends of the bracket, in logs, shape (arcs,).
    """

    centre: Floats
    width: Floats
    low: Floats
    high: Floats

    def cautious_draw(self, rng: np.random.Generator) -> Demand:
        """A draw from the low end of each value's posterior. A settled arc keeps its accepted price."""
        share = _MAX_RISK * (1 - rng.random(len(self.centre)))
        ends = (np.array([self.low, self.high]) - self.centre) / self.width
        drawn = self.centre + self.width * _quantile(ends, share)
        value = np.exp(np.where(self.high - self.low <= _SETTLED + 1e-9, self.low, drawn))
        return Demand(self.demand.rate, value * (1 - 1e-9), np.zeros(len(value)))


class FixedValues:
    """Keeps the brackets, and says whether they describe the city.

    Args:
        rows: The effects of all arcs.
        prior: The prior's demand.
        guess: The initial variances of the effects on the log values: each group's, and then an arc's own.
    """

    def __init__(self, rows: DesignMatrix, prior: Demand, guess: Floats) -> None:
        self._rows, self._guess, self._prior_value = rows, guess, prior.value_mean
        self._possible = bool((prior.value_mean > 0).all())

    def blank(self, spread: float) -> Brackets:
        """The brackets before any quote, given the prior's mean sd of values as a share of the price."""
        shared = SharedEffects.prior(self._rows.group, self._guess[None, :-1])
        fixed = self._possible and spread < _FIXED_SPREAD
        return Brackets(np.zeros(0, dtype=np.int64), np.zeros((2, 0)), shared, self._guess[-1], fixed=fixed)

    def remember(self, past: Brackets, today: Responses, spread: float) -> Brackets:
        """Narrow the brackets with a day's quotes, and decide again whether values are fixed.

        Args:
            past: The brackets before the day.
            today: The day's quotes, after `with_comparable_prices`.
            spread: The sd of values over the reference price, as the ordinary fit now estimates it.

        Returns:
            The brackets after the day.
        """
        today = today.take(today.price > 0)
        if past.strikes >= _STRIKES or not self._possible or not len(today.arc):
            return past
        arcs, first = np.unique(today.arc, return_index=True)
        price, declines = np.log(today.price), today.requests - today.accepts
        accepted = np.maximum.reduceat(np.where(today.accepts > 0, price, -_OPEN), first)
        past = replace(past, stray_rate=min(past.stray_rate, _stray_rate(today)))
        strays = (
            past.stray_rate * today.requests if past.fixed and past.stray_rate < _STRIKE_SHARES[0] else 0.0
        )
        ignored = np.maximum(_IGNORED_DECLINES * today.requests, strays + _STRAY_SIGMAS * np.sqrt(strays))
        if np.any(strays) and 2 * today.accepts.sum() > today.requests.sum():
            # If some riders decline at any price, one or two declines of a safe price prove nothing.
            ignored = np.maximum(ignored, 2.0 * (price <= past.low_on(today.arc) + 1e-9))
        declined = np.minimum.reduceat(np.where(declines > ignored, price, _OPEN), first)
        mixed = accepted >= declined - 1e-9
        if not past.fixed:
            quotes, share = np.add.reduceat(today.requests, first), today.accepts.sum() / today.requests.sum()
            expected_mixed = past.expected_mixed + float((1 - share**quotes - (1 - share) ** quotes).sum())
            past = replace(past, mixed=past.mixed + int(mixed.sum()), expected_mixed=expected_mixed)
            rare, known = past.mixed <= _MAX_MIXED * expected_mixed, expected_mixed >= _ENOUGH_EXPECTED
            if known and not rare and spread > _CLEARLY_SPREAD:
                return replace(past, arc=past.arc[:0], ends=past.ends[:, :0])
            past = replace(past, fixed=(known and rare) or spread < _FIXED_SPREAD)

        seen, old, new = merged(past.arc, arcs)
        ends = np.outer([-_OPEN, _OPEN], np.ones(len(seen)))
        ends[:, old] = past.ends
        low, high = ends[:, new]
        if past.fixed:
            past = _with_strike(past, today.take(price <= past.low_on(today.arc) + 1e-9))
            if past.strikes >= _STRIKES:
                return replace(self.blank(np.inf), strikes=past.strikes)
        accepted = np.where(mixed, declined - _NEAR_VALUE, accepted)
        # An answer that contradicts one end of a bracket shows that the value has moved, and opens that end.
        low, high = np.where(declined <= low, -_OPEN, low), np.where(accepted >= high, _OPEN, high)
        ends[:, new] = np.maximum(low, accepted), np.minimum(high, declined)
        now = replace(past, arc=seen, ends=ends)
        return self._fitted(now) if now.fixed else now

    def posterior(self, past: Brackets, ordinary: Posterior) -> FixedValuePosterior:
        """Return the `ordinary` posterior with its values replaced by those that the brackets give."""
        centre = np.log(self._prior_value) + self._rows.to_arcs(past.shared.effect)[0]
        width = np.sqrt(past.own_variance + past.shared.arc_covariance(self._rows)[0, 0])
        low, high = ends = np.outer([-_OPEN, _OPEN], np.ones(len(centre)))
        ends[:, past.arc] = past.ends
        shift, variance = _moments((ends - centre) / width)
        # Prices settle at the low end, where all riders accept. The Gaussian summary must say so too.
        log_value = np.maximum(centre + width * shift, low + 4 * _SPREAD)
        error = np.minimum(width * np.sqrt(variance), (log_value - low) / 3)
        value = np.exp(log_value)
        summary = replace(
            ordinary,
            demand=Demand(ordinary.demand.rate, value, _SPREAD * value),
            mean_error=value * error,
            sd_error=_SPREAD * value,
            correlation=0.0,
            common_mean_error=float(np.average(error, weights=ordinary.demand.rate)) / 2,
            common_sd_error=0.0,
        )
        # The ordinary fit's elasticity is meaningless here, so it is replaced by that of a very steep curve.
        if (elasticity := summary.elasticity) and elasticity.trusted_quotes:
            steep = with_interval(float(hazard(0.0)) / _NEAR_VALUE, _ELASTICITY_VARIANCE)
            elasticity = replace(elasticity, estimate=steep.estimate, low=steep.low, high=steep.high)
            summary = replace(summary, elasticity=elasticity)
        return FixedValuePosterior(**vars(summary), centre=centre, width=width, low=low, high=high)

    def _fitted(self, past: Brackets) -> Brackets:
        """Newton steps in the shared effects, with each arc's own effect integrated out."""
        rows, ends = self._rows.of(past.arc), past.ends - np.log(self._prior_value[past.arc])
        shared, own_variance, guess = past.shared, past.own_variance, self._guess[None, :-1]
        for _ in range(_STEPS):
            sd = np.sqrt(own_variance)
            shift, variance = _moments((ends - rows.to_arcs(shared.effect)[0]) / sd)
            information = ((1 - variance) / own_variance)[None, None]
            shared = shared.with_curvature(rows, information)
            shared = shared.step(rows, (shift / sd)[None], information, guess, _MAX_STEP)
            measured = (1 - variance) * np.maximum(1 - (information * shared.arc_covariance(rows))[0, 0], 0.0)
            own_variance = estimated_variance(
                own_variance * (shift**2).sum(), measured.sum(), self._guess[-1]
            )
        return replace(past, shared=shared, own_variance=own_variance)


def _stray_rate(today: Responses) -> float:
    """The share who declined a price that most of the arc's riders accepted, or 1 if too few show it."""
    taken = today.take((today.requests > 2) & (2 * today.accepts > today.requests))
    quotes = int(taken.requests.sum())
    return 1 - int(taken.accepts.sum()) / quotes if quotes >= 3 * _STRIKE_QUOTES else 1.0


def _with_strike(past: Brackets, safe: Responses) -> Brackets:
    """Update the count of strikes with a day's quotes at prices that all riders should have accepted."""
    quotes = past.safe_quotes + int(safe.requests.sum())
    declines = past.safe_declines + int((safe.requests - safe.accepts).sum())
    if quotes < _STRIKE_QUOTES:
        return replace(past, safe_quotes=quotes, safe_declines=declines)
    strike = _STRIKE_SHARES[0] < declines / quotes < _STRIKE_SHARES[1]
    return replace(past, safe_quotes=0, safe_declines=0, strikes=past.strikes + 1 if strike else 0)


def _mirrored(ends: Floats) -> tuple[Floats, Floats, Floats]:
    """Reflect each range so that it lies mostly below 0, where the normal cdf is accurate.

    Returns:
        The sign that was applied, and the low and high ends of the reflected range.
    """
    side = np.where(ends.sum(axis=0) > 0, -1.0, 1.0)
    low, high = np.sort(side * ends, axis=0)
    return side, low, np.maximum(high, low + 1e-4)


def _moments(ends: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a standard normal that is cut to these ends, given as (2, arcs)."""
    side, low, high = _mirrored(ends)
    mass = log_ndtr(high) + np.log(-np.expm1(log_ndtr(low) - log_ndtr(high)))
    at_low, at_high = (np.exp(-(end**2) / 2 - mass) / np.sqrt(2 * np.pi) for end in (low, high))
    mean = at_low - at_high
    return side * mean, np.clip(1 + low * at_low - high * at_high - mean**2, 1e-12, 1.0)


def _quantile(ends: Floats, share: Floats) -> Floats:
    """The point below which this share of a standard normal lies, once it is cut to these ends."""
    side, low, high = _mirrored(ends)
    share = np.where(side > 0, share, 1 - share)
    return side * ndtri_exp(np.logaddexp(log_ndtr(low) + np.log1p(-share), log_ndtr(high) + np.log(share)))
