"""Learning a city in which all riders of an arc have the same value, as they do when it is a fixed fare.

An arc's answers then only bracket its value, between the highest price that all accepted and the lowest that
any declined. Such a likelihood is flat inside the bracket, so a Laplace approximation of it learns nothing.
Here each arc's own posterior is kept exact: the prior for its log value, cut off at the bracket. The effects
that arcs share still get a Laplace posterior, because their likelihood is smooth.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ...arrays import Floats, Ints, merged
from ...city.demand import Demand
from ...city.responses import Responses
from ..posterior import Posterior
from .design import DesignMatrix
from .hierarchy import SharedEffects, estimated_variance

# Values count as fixed once the ordinary fit finds their sd to be under this share of the price. Up to there,
# quoting the highest price that all accept loses only a few percent of the best revenue.
_FIXED_SPREAD = 0.05
# They also do if arcs show both answers to one price at most this often, as a share of how often they would
# if each rider answered by chance. It takes this many such chances to tell.
_MAX_MIXED, _ENOUGH_CHANCES = 0.3, 10.0
_CLEARLY_SPREAD = 0.15  # above this sd no brackets are kept, which saves a large city the time and room
_NEAR_VALUE = 0.02  # how far a bracket moves below a price that only some riders accepted
_STRAY = 0.02  # of the riders at one price: if no more decline, a lower price would earn less
# A strike is a day, or enough days to hold this many quotes, on which a share in this range declined prices
# that were thought safe. If more decline, the values have fallen. After this many strikes in a row, riders
# differ.
_STRIKE_QUOTES, _STRIKE_SHARES, _STRIKES = 30, (0.1, 0.9), 3
_SETTLED = 0.02  # the width of a bracket that is not worth the riders whom one more rise would lose
_MAX_RISK = 0.3  # a draw lies in this lowest share of the posterior, since too high a price loses every rider
_SPREAD = 1e-3  # the sd of values over their mean, which keeps margins finite
_OPEN = 50.0  # a log value beyond any price, for the open end of a bracket
_STEPS, _MAX_STEP = 4, 0.3  # Newton steps a day, and their largest size in a log; the next day goes on


@dataclass(frozen=True, eq=False)
class Brackets:
    """What past answers say about fixed values.

    Attributes:
        arc: The arcs that have had a quote, sorted. They are dropped once riders clearly differ.
        ends: Shape (2, those arcs): the logs of the lowest and the highest value that each may have.
        shared: The effects on the log values.
        own_variance: Of an arc's own effect.
        mixed: How often an arc has shown both answers to one price on one day, while values were not fixed.
        chances: How often it would have, if each rider had answered by chance at the day's acceptance.
        fixed: Whether the city's values are taken to be fixed.
        safe_quotes, safe_declines: The quotes at prices that were thought safe, since the last count.
        strikes: How many counts in a row have shown that riders differ. The last one ends the brackets for
            good.
    """

    arc: Ints
    ends: Floats
    shared: SharedEffects
    own_variance: Floats
    mixed: float = 0.0
    chances: float = 0.0
    fixed: bool = False
    safe_quotes: int = 0
    safe_declines: int = 0
    strikes: int = 0


@dataclass(frozen=True, eq=False)
class FixedValuePosterior(Posterior):
    """A posterior whose log values are Gaussian with this `centre` and `width`, cut to `low` and `high`."""

    centre: Floats = field(default_factory=lambda: np.zeros(0))
    width: Floats = field(default_factory=lambda: np.zeros(0))
    low: Floats = field(default_factory=lambda: np.zeros(0))
    high: Floats = field(default_factory=lambda: np.zeros(0))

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
        guess: First guesses at the variances of the effects on the log values, and last of an arc's own.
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
        """Add a day whose prices are comparable, given the `spread` that the ordinary fit now finds."""
        today = today.take(today.price > 0)
        if past.strikes >= _STRIKES or not self._possible or not len(today.arc):
            return past
        arcs, first = np.unique(today.arc, return_index=True)
        price, declines = np.log(today.price), today.requests - today.accepts
        accepted = np.maximum.reduceat(np.where(today.accepts > 0, price, -_OPEN), first)
        declined = np.minimum.reduceat(np.where(declines > _STRAY * today.requests, price, _OPEN), first)
        mixed = accepted >= declined - 1e-9
        if not past.fixed:
            quotes, share = np.add.reduceat(today.requests, first), today.accepts.sum() / today.requests.sum()
            chances = past.chances + float((1 - share**quotes - (1 - share) ** quotes).sum())
            past = replace(past, mixed=past.mixed + int(mixed.sum()), chances=chances)
            rare, known = past.mixed <= _MAX_MIXED * chances, chances >= _ENOUGH_CHANCES
            if known and not rare and spread > _CLEARLY_SPREAD:
                return replace(past, arc=past.arc[:0], ends=past.ends[:, :0])
            past = replace(past, fixed=(known and rare) or spread < _FIXED_SPREAD)

        seen, old, new = merged(past.arc, arcs)
        ends = np.outer([-_OPEN, _OPEN], np.ones(len(seen)))
        ends[:, old] = past.ends
        low, high = ends[:, new]
        if past.fixed:
            past = _with_strike(past, today.take(price <= ends[0, np.searchsorted(seen, today.arc)] + 1e-9))
            if past.strikes >= _STRIKES:
                return replace(self.blank(np.inf), strikes=past.strikes)
        accepted = np.where(mixed, declined - _NEAR_VALUE, accepted)
        # An answer that contradicts one end of a bracket shows that the value has moved, and opens that end.
        low, high = np.where(declined <= low, -_OPEN, low), np.where(accepted >= high, _OPEN, high)
        ends[:, new] = np.maximum(low, accepted), np.minimum(high, declined)
        now = replace(past, arc=seen, ends=ends)
        return self._fitted(now) if now.fixed else now

    def posterior(self, past: Brackets, of_rates: Posterior) -> FixedValuePosterior:
        """A posterior of the same rates, with the values that the brackets give."""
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
            of_rates,
            demand=Demand(of_rates.demand.rate, value, _SPREAD * value),
            mean_error=value * error,
            sd_error=_SPREAD * value,
            correlation=0.0,
            common_mean_error=float(np.average(error, weights=of_rates.demand.rate)) / 2,
            common_sd_error=0.0,
        )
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


def _with_strike(past: Brackets, safe: Responses) -> Brackets:
    """The count of strikes after a day with these quotes at prices that all riders should have accepted."""
    quotes = past.safe_quotes + int(safe.requests.sum())
    declines = past.safe_declines + int((safe.requests - safe.accepts).sum())
    if quotes < _STRIKE_QUOTES:
        return replace(past, safe_quotes=quotes, safe_declines=declines)
    strike = _STRIKE_SHARES[0] < declines / quotes < _STRIKE_SHARES[1]
    return replace(past, safe_quotes=0, safe_declines=0, strikes=past.strikes + 1 if strike else 0)


def _mirrored(ends: Floats) -> tuple[Floats, Floats, Floats]:
    """The sign that puts a range mostly below 0, where a normal tail is exact, and the range's new ends."""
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
