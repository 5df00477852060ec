"""The pooled model of request rates: the day's total of requests, times each arc's share of it.

If the city has been edited, the total is that of the arcs that existed on the last observed day. Each arc's
counts are compared with the totals of only those days on which it existed. An arc's *exposure* on a day is
the share of its slot that existed and was logged.

A known event is not an edit, since it lasts one day. Where it raises the requests, the counts are divided by
its factor. The day then has the weight of any other, which limits the harm of a factor that was guessed
wrong. Where it lowers them, it lowers that day's exposure, since a few requests say little about a usual day.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints, blockwise, dot, merged, sums
from ...city.events import EventResponses, discounted_requests
from ...city.responses import Responses
from ..settings import DayType
from .design import Design
from .deviation import day_type_or_fallback, fit_deviation
from .hierarchy import SharedEffects, estimated_variance
from .level import LevelFilter

# Initial variances, written as sds, of the effects in `GROUPS` and of an arc's own factor.
_INITIAL_VARIANCES = np.array([[1.0, 0.4, 0.15, 0.4, 0.4, 0.35, 0.25, 0.15, 0.15]]) ** 2
_INITIAL_OWN_VARIANCE = np.array(0.4**2)
# The initial sd of the recent deviation's effects. It is near 0, so that a steady city gains little noise.
_INITIAL_DEVIATION_SD = 0.01
# The sd of the log of the prior's total. A guess may be out by a factor of five, and a total from recorded
# trips by a third.
_TOTAL_ERROR, _RECORDED_TOTAL_ERROR = 1.0, 0.15
_LONG_RUN = 10  # The half-life of the long-run counts is this many times `half_life_days`.
# Shrinkage constant: with this many expected requests, a band's observed mean factor gets weight 0.5.
_BAND_WEIGHT = 20.0
_POWERS = np.array([1, 2])[:, None, None]
_MAX_STEP = 2.0  # The largest Newton step in a log rate. A full step from far below would overshoot.
_TOLERANCE = 0.01  # Newton's method stops when the mean change in a request's log rate is below this.
_MAX_STEPS = 25  # This bounds one day's running time. The next day continues from where the fit stopped.
# Shrinkage constant: with this many requests, a day's estimate for new arcs gets weight 0.5.
_GROWTH_WEIGHT = 5.0
# The relative sd of the log of an event's factor. It is an operator's guess: a stated 2 may be 1.6 or 2.5.
_FACTOR_ERROR = 0.3


@dataclass(frozen=True, eq=False)
class DiscountedCounts:
    """Sums over days, in which older days have less weight. Each row sums its own set of days.

    Attributes:
        requests: The requests on each arc that has had any, shape (rows, those arcs).
        days: The number of days with requests, shape (rows,).
        variance: The variance that the total of `requests` would have with Poisson counts, shape (rows,).
        squares: The sum of each day's squared counts divided by that day's total, shape (rows,).
        exposure: The sums of each day's total times x and times x², where x is the arc's exposure on that day
            times the factor by which the city has grown since. The shape is (2, rows, all arcs), or (2, rows,
            1) while all arcs have the same exposure.
    """

    requests: Floats
    days: Floats
    variance: Floats
    squares: Floats

    exposure: Floats

    @classmethod
    def empty(cls, rows: int) -> "DiscountedCounts":
        days, variance, squares = np.zeros((3, rows))
        return cls(np.zeros((rows, 0)), days, variance, squares, np.zeros((2, rows, 1)))

    def grown(self, factor: float) -> "DiscountedCounts":
        """Return the sums after an edit has multiplied the city's total requests by `factor`."""
        return replace(self, exposure=self.exposure * factor**_POWERS)

    def relative_exposure(self, row: int) -> Floats:
        """Return each arc's mean exposure over this row's days, or a single 1 if there were no edits."""
        total = self.requests[row].sum()
        return np.ones(1) if self.exposure.shape[-1] == 1 or not total else self.exposure[0, row] / total

    def add(
        self, place: Ints, counts: Floats, kept: float, weight: Floats, exposure: Floats
    ) -> "DiscountedCounts":
        """Return the sums with one more day added.

        Args:
            place: The indices in `counts` of the arcs that were seen before.
            counts: The day's requests on each arc seen so far.
            kept: The share of their weight that earlier days keep.
            weight: The day's weight in each row, 0 or 1.
            exposure: The day's exposure, shape (all arcs,) or (1,).
        """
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
        """Return the row's requests, scaled so that their variance equals their mean."""
        requests = self.requests[row]
        return requests * requests.sum() / max(self.variance[row] * dispersion, 1e-200)

    def dispersion(self, arcs: Ints) -> float:
        """Return the variance of an arc's daily requests over their mean, within rows. It is at least 1."""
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
        # The busiest arcs dominate the estimate. An excess within two standard errors is put down to chance.
        error = np.sqrt(2 * np.average(concentration, weights=self.days) / expected)
        return float(scatter / expected) if scatter / expected > 1 + 2 * error else 1.0


@dataclass(frozen=True, eq=False)
class RateEvidence:
    """A summary of all past requests.

    Attributes:
        arc: The arcs that have had a request, sorted.
        long_run: Slowly discounted counts over all days, in one row.
        recent: Quickly discounted counts, with one row for each day type.
        shared: The effects on the log shares.
        own_variance: The prior variance of an arc's Gamma factor, whose mean is 1.
        total: The filter for the log of the day's total requests.
        exposure: Each arc's exposure on the last observed day, or a single 1 if all arcs were covered.
    """

    arc: Ints
    long_run: DiscountedCounts
    recent: DiscountedCounts
    shared: SharedEffects
    own_variance: Floats
    total: LevelFilter
    exposure: Floats


@dataclass(frozen=True, eq=False)
class RateForecast:
    """The forecast of one day's requests.

    Attributes:
        rate: The expected requests on each arc, shape (arcs,).
        error: The standard error of `rate`, shape (arcs,).
        common_error: The relative standard error that all arcs share.
        dispersion: The variance of an arc's daily requests over their mean.
    """

    rate: Floats
    error: Floats
    common_error: float
    dispersion: float


class PooledRates:
    """An arc's share is its prior share, times shared log-normal effects, times a Gamma factor of its own."""

    def __init__(self, design: Design, prior_rate: Floats, prior_scale: float) -> None:
        """`prior_scale` multiplies the effects' initial sds. It is below 1 for a fitted prior."""
        self._guess = prior_scale**2 * _INITIAL_VARIANCES
        self._own_guess = prior_scale**2 * _INITIAL_OWN_VARIANCE
        self._total_error = _RECORDED_TOTAL_ERROR if prior_scale < 1 else _TOTAL_ERROR
        self._total, self._slot = float(prior_rate.sum()), design.slot
        self._log_share = np.log(prior_rate / self._total)
        self._rows = design.rows((self._log_share - np.average(self._log_share, weights=prior_rate)) / 2)

    def blank(self) -> RateEvidence:
        """Return the evidence before any request."""
        long_run, recent = DiscountedCounts.empty(1), DiscountedCounts.empty(len(DayType))
        shared = SharedEffects.prior(self._rows.group, self._guess)
        total = LevelFilter.prior(np.log(self._total), self._total_error)
        arcs = np.zeros(0, dtype=np.int64)
        return RateEvidence(arcs, long_run, recent, shared, self._own_guess, total, np.ones(1))

    def remember(
        self, past: RateEvidence, today: Responses, day_type: DayType, gap: int, kept: float
    ) -> RateEvidence:
        """Add a day, `gap` days after the last. Recent counts keep the share `kept` of their weight."""
        events = today if isinstance(today, EventResponses) else None
        logged = today.exposure if events is None else events.logged
        exposure = np.ones(1) if logged is None else logged
        if (exposure != past.exposure).any():
            past = self._after_edit(past, today, exposure)
        relative, seen, doubt = self._with_events(past, events, exposure) if events else (exposure, 1.0, 0.0)
        arcs, place, asked = merged(past.arc, today.arc)
        counts = sums(asked, discounted_requests(today), len(arcs))
        long_run = past.long_run.add(place, counts, kept ** (1 / _LONG_RUN), np.ones(1), relative)
        recent = past.recent.add(place, counts, kept, np.eye(len(DayType))[day_type], relative)
        dispersion = recent.dispersion(arcs)
        usual = np.exp(past.total.forecast(day_type, gap)[0]) * seen if len(past.arc) else counts.sum()
        total, _, _ = past.total.observe(
            day_type, gap, np.log((counts.sum() + 0.5) / seen), dispersion / (usual + 0.5) + doubt
        )
        now = replace(past, arc=arcs, long_run=long_run, recent=recent, total=total, exposure=exposure)
        return self._refitted(now, self._counts(now, dispersion))

    def _with_events(
        self, past: RateEvidence, today: EventResponses, exposure: Floats
    ) -> tuple[Floats, float, float]:
        """Work out what a day with events shows of a usual day, once its rises have been divided out.

        Returns:
            Each arc's exposure relative to the day's total, the share of a usual day's requests that the
            total stands for, and the variance that errors in the factors add to the log of the total.
        """
        share, _ = self._long_run(past, self._counts(past, past.recent.dispersion(past.arc)))
        lowered = np.minimum(today.factor, 1.0)
        weight = share * exposure * lowered
        seen = float(weight.sum() / (share * exposure).sum())
        effect = np.average(np.abs(np.log(np.where(today.factor > 0, today.factor, 1.0))), weights=weight)
        relative = exposure * lowered / seen if np.ptp(lowered) else exposure  # A single 1 saves memory.
        return relative, seen, float(_FACTOR_ERROR * effect) ** 2

    def _after_edit(self, past: RateEvidence, today: Responses, exposure: Floats) -> RateEvidence:
        """Return the evidence with its totals rescaled from the last observed day's arcs to this day's.

        The factor is estimated relative to the arcs that both days have, so it does not depend on how busy
        this day is.
        """
        share, _ = self._long_run(past, self._counts(past, past.recent.dispersion(past.arc)))
        both = np.minimum(exposure, past.exposure)
        before, common, after = ((share * part).sum() for part in (past.exposure, both, exposure))
        growth = after / before
        if len(past.arc) and common > 0:
            requests: Floats | Ints = today.requests
            if isinstance(today, EventResponses):
                requests = requests / today.factor[today.arc]
            on_both = (requests * (both / np.maximum(exposure, 1e-100))[today.arc]).sum()
            widening = (requests.sum() + _GROWTH_WEIGHT * after / common) / (on_both + _GROWTH_WEIGHT)
            growth = widening * common / before
        long_run, recent = past.long_run.grown(growth), past.recent.grown(growth)
        return replace(past, long_run=long_run, recent=recent, total=past.total.shifted(np.log(growth)))

    def _counts(self, past: RateEvidence, dispersion: float) -> Floats:
        """Return the long-run requests on every arc of the city, as equivalent Poisson counts."""
        return sums(past.arc, past.long_run.as_poisson(0, dispersion), len(self._log_share))

    def forecast(self, past: RateEvidence, day_type: DayType, gap: int) -> RateForecast:
        """Forecast the requests on a day of this type, `gap` days after the last observed one."""
        dispersion = past.recent.dispersion(past.arc)
        counts = self._counts(past, dispersion)
        share, variance = self._long_run(past, counts)
        exposure = past.long_run.relative_exposure(0)
        row = day_type_or_fallback(day_type, past.recent.requests)
        recent = past.recent.as_poisson(row, dispersion)
        if recent.sum() > 1e-6:
            usual = counts * (past.recent.relative_exposure(row) / np.maximum(exposure, 1e-100))
            expected = np.maximum(usual[past.arc] / max(usual.sum(), 1e-100) * recent.sum(), 1e-100)
            rows = self._rows.of(past.arc)
            fit = fit_deviation(rows, recent / expected - 1, expected, _INITIAL_DEVIATION_SD)
            (deviation,), ((uncertainty,),) = fit.among(self._rows, past.arc, rows)
            share, variance = share * np.maximum(1 + deviation, 0.1), variance + uncertainty
        share = self._with_new_hours(share, exposure)
        level, level_variance = past.total.forecast(day_type, gap)
        rate = share / (share * past.exposure).sum() * np.exp(level)
        return RateForecast(rate, rate * np.sqrt(variance + level_variance), level_variance**0.5, dispersion)

    def _with_new_hours(self, share: Floats, exposure: Floats) -> Floats:
        """Rescale each unobserved slot to differ from the prior as the nearest observed slot does."""
        if exposure.all():
            return share
        slots = self._slot.max() + 1
        seen, total = np.flatnonzero(sums(self._slot, exposure, slots)), sums(self._slot, share, slots)
        nearest = seen[np.abs(np.arange(slots)[:, None] - seen).argmin(axis=1)]
        prior = sums(self._slot, np.exp(self._log_share), slots)
        known = prior > 0
        over_prior = total / np.where(known, prior, 1.0)
        return share * (over_prior[nearest] / np.where(known, over_prior, 1.0))[self._slot]

    def _long_run(self, past: RateEvidence, counts: Floats) -> tuple[Floats, Floats]:
        """Return each arc's long-run share, not normalised, and its relative variance.

        The shared effects predict quiet arcs less well than busy ones. So arcs are put in bands, one for each
        doubling of the predicted share, and the Gamma factor's mean and variance are estimated in each band.
        """
        share, shared_variance = self._shares(past.shared), past.shared.arc_covariance(self._rows)[0, 0]
        band = np.log2(share.max() / share).astype(int)
        bands, total = band.max() + 1, counts.sum() * past.long_run.relative_exposure(0)
        prior_weight = 1 / (1 + past.own_variance * share * total)
        observed, expected = (sums(band, prior_weight * amount, bands) for amount in (counts, share * total))
        share = share * ((observed + _BAND_WEIGHT) / (expected + _BAND_WEIGHT))[band]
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
        average = self._rows.to_effects(share / share.sum())
        common = past.shared.covariance[0, 0] * average
        shared_variance = np.maximum(
            shared_variance - 2 * self._rows.to_arcs(common) + dot(common, average), 0.0
        )
        return share * prior_weight * pull, variance / pull + prior_weight**2 * shared_variance

    def _shares(self, shared: SharedEffects) -> Floats:
        """Return each arc's share as the prior and the shared effects predict it, without its own factor."""
        log = self._rows.to_arcs(shared.effect)[0]
        log += self._log_share
        return np.exp(np.maximum(log, -60.0, out=log), out=log)

    def _refitted(self, now: RateEvidence, counts: Floats) -> RateEvidence:
        """Refit the shared effects by Newton's method, and update the variance of the Gamma factors.

        With the Gamma factors integrated out, the counts are negative binomial.
        """
        rows, total, shared, own_variance = self._rows, counts.sum(), now.shared, now.own_variance
        exposure = np.maximum(now.long_run.relative_exposure(0), 1e-100)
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
        return replace(now, shared=shared, own_variance=own_variance)


def _derivatives(counts: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return the gradient and curvature of the negative binomial log likelihood in the log mean.

    The curvature is the larger of the expected and the observed one, so that steps do not overshoot.
    """
    prior_weight = 1 / (1 + variance * mean)
    return (counts - mean) * prior_weight, mean * prior_weight**2 * (1 + variance * np.maximum(counts, mean))


def _own_factors(
    counts: Floats, mean: Floats, variance: Floats, shared_variance: Floats
) -> tuple[Floats, Floats]:
    """Return each Gamma factor's squared distance from 1, and the degree to which data determine it."""
    prior_weight = 1 / (1 + variance * mean)
    squares = ((counts - mean) * prior_weight * variance) ** 2
    return squares, (1 - prior_weight) * np.maximum(1 - mean * prior_weight * shared_variance, 0.0)
