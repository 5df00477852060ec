"""Pooled rates: the day's total of requests, times each arc's share of it.

Where the city has been edited, the total is that of the arcs which existed on the last observed day, and each
arc's counts are set against the totals of only those days on which it existed.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints, blockwise, dot, merged, sums
from ...city.responses import Responses
from ..settings import DayType
from .design import Design
from .deviation import day_type_or_fallback, fit_deviation
from .hierarchy import SharedEffects, estimated_variance
from .level import LevelFilter

# First guesses at the sds of the effects in GROUPS, and of an arc's own.
_GUESS = np.array([[1.0, 0.4, 0.15, 0.4, 0.4, 0.35, 0.25, 0.15, 0.15]]) ** 2
_OWN_GUESS = np.array(0.4**2)
# The first guess at each effect's sd: near 0, so that a steady city loses little to it.
_DEVIATION_GUESS = 0.01
# Of the log of the prior's total: a guess may be out by a factor of five, and recorded trips by a third.
_TOTAL_ERROR, _RECORDED_TOTAL_ERROR = 1.0, 0.15
_LONG_RUN = 10  # the long run's half-life, in half-lives
_BAND_WEIGHT = 20.0  # requests at which the mean of a band's factors is half believed
_POWERS = np.array([1, 2])[:, None, None]
_MAX_STEP = 2.0  # in a log rate, since a Newton step from far below would overshoot
_TOLERANCE = 0.01  # the mean change in a request's log rate at which Newton's method stops
_MAX_STEPS = 25  # bounds a day's time; the next day goes on from there
_GROWTH_WEIGHT = 5.0  # requests at which a day's word on the size of its new arcs is half believed


@dataclass(frozen=True, eq=False)
class DiscountedCounts:
    """Sums over days, each day weighted by how little it has faded."""

    requests: Floats  # per arc seen
    days: Floats
    variance: Floats  # of all requests together, were they Poisson
    squares: Floats  # each day's sum of squared counts, over its requests
    # 2 x rows x all arcs, or x 1 while they are alike: the sums of a day's requests times x and times x²,
    # where x is the arc's exposure on that day, times the factor by which the city has grown since.
    exposure: Floats

    @classmethod
    def empty(cls, rows: int) -> "DiscountedCounts":
        days, variance, squares = np.zeros((3, rows))
        return cls(np.zeros((rows, 0)), days, variance, squares, np.zeros((2, rows, 1)))

    def grown(self, factor: float) -> "DiscountedCounts":
        return replace(self, exposure=self.exposure * factor**_POWERS)

    def relative_exposure(self, row: int) -> Floats:
        """Per arc: the factor on its share that gives its part of this row's requests. 1 without edits."""
        total = self.requests[row].sum()
        return np.ones(1) if self.exposure.shape[-1] == 1 or not total else self.exposure[0, row] / total

    def add(
        self, place: Ints, counts: Floats, kept: float, weight: Floats, exposure: Floats
    ) -> "DiscountedCounts":
        """One more day, with this weight in each row. The arcs seen before are at `place` in `counts`."""
        requests, total = weight[:, None] * counts, counts.sum()
        requests[:, place] += kept * self.requests
        return DiscountedCounts(
            requests,
            kept * self.days + weight * (total > 0),
            kept**2 * self.variance + weight * total,
            kept * self.squares + weight * (counts**2).sum() / max(total, 1.0),
            kept * self.exposure + weight[:, None] * total * exposure**_POWERS,
        )

    def as_poisson(self, row: int, dispersion: float) -> Floats:
        """The row's requests, scaled so that they vary as much as their mean."""
        requests = self.requests[row]
        return requests * requests.sum() / max(self.variance[row] * dispersion, 1e-200)

    def dispersion(self, arcs: Ints) -> float:
        """The variance of an arc's daily requests over their mean, within rows, and at least 1."""
        total = np.maximum(self.requests.sum(axis=1), 1e-200)
        shares = (self.requests / total[:, None]) ** 2
        if self.exposure.shape[-1] > 1:
            first, second = self.exposure[..., arcs]
            shares = (self.requests / np.maximum(first, 1e-100)) ** 2 * second / total[:, None]
        concentration = shares.sum(axis=1)
        scatter = (self.squares - total * concentration).sum()
        expected = ((self.days - self.variance / total) * (1 - concentration)).sum()
        if expected < 0.25:
            return 1.0
        # The estimate rests on the busiest arcs; an excess within two of its own errors is chance.
        error = np.sqrt(2 * np.average(concentration, weights=self.days) / expected)
        return float(scatter / expected) if scatter / expected > 1 + 2 * error else 1.0


@dataclass(frozen=True, eq=False)
class RateEvidence:
    arc: Ints  # those seen
    long_run: DiscountedCounts  # one row
    recent: DiscountedCounts  # a row for each day type
    shared: SharedEffects
    own_variance: Floats  # of an arc's Gamma factor, whose mean is 1
    total: LevelFilter
    exposure: Floats  # of all arcs on the last observed day; a single 1 if all existed


@dataclass(frozen=True, eq=False)
class RateForecast:
    rate: Floats
    error: Floats
    common_error: float  # relative
    dispersion: float


class PooledRates:
    """An arc's share is its prior share, times shared log-normal effects, times a Gamma factor of its own."""

    def __init__(self, design: Design, prior_rate: Floats, prior_scale: float) -> None:
        """`prior_scale` scales the first guesses at the effects' sds. It is below 1 for a fitted prior."""
        self._guess, self._own_guess = prior_scale**2 * _GUESS, prior_scale**2 * _OWN_GUESS
        self._total_error = _RECORDED_TOTAL_ERROR if prior_scale < 1 else _TOTAL_ERROR
        self._total, self._slot = float(prior_rate.sum()), design.slot
        self._log_share = np.log(prior_rate / self._total)
        self._every = design.rows((self._log_share - np.average(self._log_share, weights=prior_rate)) / 2)

    def blank(self) -> RateEvidence:
        long_run, recent = DiscountedCounts.empty(1), DiscountedCounts.empty(len(DayType))
        shared, total = (
            SharedEffects.prior(self._every.group, self._guess),
            LevelFilter.prior(np.log(self._total), self._total_error),
        )
        return RateEvidence(
            np.zeros(0, dtype=np.int64), long_run, recent, shared, self._own_guess, total, np.ones(1)
        )

    def remember(
        self, past: RateEvidence, today: Responses, kind: DayType, gap: int, kept: float
    ) -> RateEvidence:
        """Add a day, `gap` days after the last. Recent counts keep the share `kept` of their weight."""
        exposure = np.atleast_1d(today.exposed)
        if (exposure != past.exposure).any():
            past = self._after_edit(past, today, exposure)
        arcs, place, asked = merged(past.arc, today.arc)
        counts = sums(asked, today.requests, len(arcs))
        long_run = past.long_run.add(place, counts, kept ** (1 / _LONG_RUN), np.ones(1), exposure)
        recent = past.recent.add(place, counts, kept, np.eye(len(DayType))[kind], exposure)
        dispersion = recent.dispersion(arcs)
        usual = np.exp(past.total.forecast(kind, gap)[0]) if len(past.arc) else counts.sum()
        total, _, _ = past.total.observe(kind, gap, np.log(counts.sum() + 0.5), dispersion / (usual + 0.5))
        pooled = sums(arcs, long_run.as_poisson(0, dispersion), len(self._log_share))
        shared, own_variance = self._fit(
            past.shared, past.own_variance, pooled, long_run.relative_exposure(0)
        )
        return RateEvidence(arcs, long_run, recent, shared, own_variance, total, exposure)

    def _after_edit(self, past: RateEvidence, today: Responses, exposure: Floats) -> RateEvidence:
        """The evidence with its totals scaled from the last observed day's arcs to this day's.

        The factor is read off the arcs that both days have, so it does not depend on how busy this day is.
        """
        share, _ = self._long_run(past, self._counts(past, past.recent.dispersion(past.arc)))
        both = np.minimum(exposure, past.exposure)
        before, common, after = ((share * part).sum() for part in (past.exposure, both, exposure))
        growth = after / before
        if len(past.arc) and common > 0:
            on_both = (today.requests * (both / np.maximum(exposure, 1e-100))[today.arc]).sum()
            widening = (today.requests.sum() + _GROWTH_WEIGHT * after / common) / (on_both + _GROWTH_WEIGHT)
            growth = widening * common / before
        long_run, recent = past.long_run.grown(growth), past.recent.grown(growth)
        return replace(past, long_run=long_run, recent=recent, total=past.total.shifted(np.log(growth)))

    def _counts(self, past: RateEvidence, dispersion: float) -> Floats:
        return sums(past.arc, past.long_run.as_poisson(0, dispersion), len(self._log_share))

    def forecast(self, past: RateEvidence, kind: DayType, gap: int) -> RateForecast:
        dispersion = past.recent.dispersion(past.arc)
        counts = self._counts(past, dispersion)
        share, variance = self._long_run(past, counts)
        row = day_type_or_fallback(kind, past.recent.requests)
        recent = past.recent.as_poisson(row, dispersion)
        if recent.sum() > 1e-6:
            lately = past.recent.relative_exposure(row) / np.maximum(
                past.long_run.relative_exposure(0), 1e-100
            )
            usual = counts * lately
            due = np.maximum(usual[past.arc] / max(usual.sum(), 1e-100) * recent.sum(), 1e-100)
            rows = self._every.of(past.arc)
            fit = fit_deviation(rows, recent / due - 1, due, _DEVIATION_GUESS)
            (deviation,), ((uncertainty,),) = fit.among(self._every, past.arc, rows)
            share, variance = share * np.maximum(1 + deviation, 0.1), variance + uncertainty
        share = self._with_new_hours(share, past.long_run.relative_exposure(0))
        level, level_variance = past.total.forecast(kind, gap)
        rate = share / (share * past.exposure).sum() * np.exp(level)
        return RateForecast(rate, rate * np.sqrt(variance + level_variance), level_variance**0.5, dispersion)

    def _with_new_hours(self, share: Floats, exposure: Floats) -> Floats:
        """A slot that was never observed differs from the prior as much as the nearest one that was."""
        if exposure.all():
            return share
        slots = self._slot.max() + 1
        seen, total = np.flatnonzero(sums(self._slot, exposure, slots)), sums(self._slot, share, slots)
        nearest = seen[np.abs(np.arange(slots)[:, None] - seen).argmin(axis=1)]
        prior = sums(self._slot, np.exp(self._log_share), slots)
        known = prior > 0
        surprise = total / np.where(known, prior, 1.0)
        return share * (surprise[nearest] / np.where(known, surprise, 1.0))[self._slot]

    def _long_run(self, past: RateEvidence, counts: Floats) -> tuple[Floats, Floats]:
        """Each arc's share, in any unit, and its relative variance.

        Thin arcs differ from busy ones in how well the shared effects predict them, so the Gamma factor's
        mean and variance are estimated anew for each doubling of the share predicted.
        """
        share, shared_variance = self._shares(past.shared), past.shared.arc_covariance(self._every)[0, 0]
        band = np.log2(share.max() / share).astype(int)
        bands, total = band.max() + 1, counts.sum() * past.long_run.relative_exposure(0)
        prior_weight = 1 / (1 + past.own_variance * share * total)
        came, due = (sums(band, prior_weight * amount, bands) for amount in (counts, share * total))
        share = share * ((came + _BAND_WEIGHT) / (due + _BAND_WEIGHT))[band]
        mean, variance = share * total, np.full(len(share), past.own_variance)
        for _ in range(3):
            squares, measured = (
                sums(band, part, bands)
                for part in blockwise(_own_factors, counts, mean, variance, shared_variance)
            )
            variance = estimated_variance(squares, measured, past.own_variance)[band]
        prior_weight = 1 / (1 + variance * mean)
        pull = 1 + variance * counts
        # Shares add up to 1, so only an error's difference from the average request's error counts.
        average = self._every.to_effects(share / share.sum())
        common = past.shared.covariance[0, 0] * average
        shared_variance = np.maximum(
            shared_variance - 2 * self._every.to_arcs(common) + dot(common, average), 0.0
        )
        return share * prior_weight * pull, variance / pull + prior_weight**2 * shared_variance

    def _shares(self, shared: SharedEffects) -> Floats:
        log = self._every.to_arcs(shared.effect)[0]
        log += self._log_share
        return np.exp(np.maximum(log, -60.0, out=log), out=log)

    def _fit(
        self, shared: SharedEffects, own_variance: Floats, counts: Floats, exposure: Floats
    ) -> tuple[SharedEffects, Floats]:
        """With the Gamma factors integrated out, the counts are negative binomial."""
        rows, total = self._every, counts.sum()
        exposure = np.maximum(exposure, 1e-100)
        mean, asked = self._shares(shared) * (total * exposure), np.flatnonzero(counts)
        for _ in range(_MAX_STEPS if total > 1e-6 else 0):
            score, curvature = blockwise(_derivatives, counts, mean, own_variance)
            curvature = curvature[None, None]
            shared = shared.with_curvature(rows, curvature).step(
                rows, score[None], curvature, self._guess, _MAX_STEP
            )
            del score, curvature
            before, mean = mean[asked], self._shares(shared) * (total * exposure)
            parts = blockwise(_own_factors, counts, mean, own_variance, shared.arc_covariance(rows)[0, 0])
            own_variance = estimated_variance(parts[0].sum(), parts[1].sum(), self._own_guess)
            del parts
            if dot(counts[asked], np.abs(np.log(mean[asked] / before))) < _TOLERANCE * total:
                break
        return shared, own_variance


def _derivatives(counts: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """In the log mean: the score, and the larger of the expected and the observed curvature.

    With the larger one, steps do not overshoot.
    """
    prior_weight = 1 / (1 + variance * mean)
    return (counts - mean) * prior_weight, mean * prior_weight**2 * (1 + variance * np.maximum(counts, mean))


def _own_factors(
    counts: Floats, mean: Floats, variance: Floats, shared_variance: Floats
) -> tuple[Floats, Floats]:
    """Each Gamma factor's squared distance from 1, and the share of it that the data has measured."""
    prior_weight = 1 / (1 + variance * mean)
    squares = ((counts - mean) * prior_weight * variance) ** 2
    return squares, (1 - prior_weight) * np.maximum(1 - mean * prior_weight * shared_variance, 0.0)
