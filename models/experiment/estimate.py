"""The lift of the plan over the control, by regression on the blocks' totals.

For each total `y`, such as income, block `b` of day `d` is modelled as

    y[b] = level[stratum[b]] + plan[b] * (effect + traits[b] @ gains) + covariates[b] @ slopes + error[b].

The errors of one day share its weather, so the fit is generalised least squares with one correlation between
any two blocks of a day. The traits are the block's volume of requests and a term that fades over the first
weeks, while the plan learns. They have mean 0, so `effect` is the mean over all blocks. The lift is the
effect over the control's mean total.

Cars stay for hours where a block left them, which biases that fit towards no effect. What riders book does
not depend on the cars, so two fits together remove the bias:

1. All blocks give the effect on the booked prices.
2. The undisturbed blocks, which are the first of each day and all those of a day with one arm, give each
   outcome's `direct` effect, with the booked prices as a covariate.

The corrected effect is `direct + slope * effect on the booked prices`. The arms are random, so it is
consistent even where these models are wrong. Its standard error does not rely on them either: it is the
jackknife that leaves out one day at a time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..arrays import Floats, Ints
from .blocks import Blocks

METRICS = ("income", "revenue", "rides", "mean_fare")
CONFIDENCE = 0.9
MIN_DAYS = 7  # With fewer, a weekly pattern goes unseen and the standard error is little more than a guess.
MIN_DAYS_IN_ARM = 3
_MIN_FREEDOM = 3  # degrees of freedom
_BOOKED, _REQUESTS, _OUTCOMES = 0, 1, slice(2, None)  # the columns of the totals
_MIN_RIDES = 60  # Below this, the totals are far from Gaussian.
_DAYS_FOR_TRAITS = 14  # Before this, the traits and the forecast cost more precision than they add.
_SETTLING_DAYS = 7  # The ramp and the learning change the plan most in its first week or two.
_MAX_CORRELATION = 0.95  # This keeps some weight on comparisons between days.
# The count of requests is dropped if the arms differ in it at this level. A looser test would often drop it
# just when chance had unbalanced the arms, which is when it is needed.
_REQUEST_TEST_LEVEL = 0.01
_RIDGE = 1e-9  # This gives a coefficient of 0 to a regressor that the remaining days say nothing about.
_MIN_CONTRAST = 1e-4  # With less variation in the arm than this, nothing separates it from the strata.
_MAX_CONTROL_ERROR = 0.25  # A ratio's interval fails if its denominator has a larger relative error.


class Estimate(NamedTuple):
    """The plan's total over the control's, less 1. It is NaN if the control's total is not clearly positive.

    Attributes:
        lift: The estimate, as a fraction.
        error: Its standard error.
        freedom: The degrees of freedom of that error.
    """

    lift: float
    error: float
    freedom: int

    def interval(self, confidence: float = CONFIDENCE) -> tuple[float, float]:
        """Return the ends of Student's interval. It holds for one look at the data."""
        reach = float(stdtrit(self.freedom, (1 + confidence) / 2)) * self.error
        return self.lift - reach, self.lift + reach


@dataclass(frozen=True)
class Lifts:
    """An experiment's estimates.

    Attributes:
        days: The number of days behind them.
        best: The estimate for each of `METRICS`. It allows for each block's count of requests if
            `uses_requests`, and otherwise equals `unadjusted`.
        unadjusted: The estimates without that count. They hold even if the plan changes how many riders ask.
        booked: The lift in the prices that riders accepted, whether or not they got a car.
        requests: The lift in the count of requests.
        uses_requests: Whether that lift is within chance of 0.
        corrected: Whether each arm has had enough whole days to correct for carry-over.
    """

    days: int
    best: dict[str, Estimate]
    unadjusted: dict[str, Estimate]
    booked: Estimate
    requests: Estimate
    uses_requests: bool
    corrected: bool


def estimate_lifts(blocks: Blocks) -> Lifts | None:
    """Return the estimates, or None if there are too few days, rides, or days with each arm."""
    if blocks.days < MIN_DAYS or blocks.rides.sum() < _MIN_RIDES:
        return None
    days = _Days(blocks)
    if min((days.plan_blocks > 0).sum(), (days.plan_blocks < days.size).sum()) < MIN_DAYS_IN_ARM:
        return None
    totals = np.column_stack(
        [blocks.booked, blocks.requests, blocks.income, blocks.income - blocks.cost, blocks.rides]
    )
    plain = days.regress(totals, days.usual_requests, blocks.forecast if days.has_traits else None)
    if plain is None:
        return None
    requests = _estimate(plain.ratios[:, _REQUESTS], plain.freedom)
    low, high = requests.interval(1 - _REQUEST_TEST_LEVEL)
    adjusted = days.regress(totals, blocks.requests, blocks.requests) if low <= 0 <= high else None

    steady, switches = None, not days.undisturbed.all()
    whole_days = min((days.plan_blocks == days.size).sum(), (days.plan_blocks == 0).sum())
    if switches and whole_days >= MIN_DAYS_IN_ARM:
        steady = days.regress(totals[:, _OUTCOMES], days.usual_requests, blocks.booked, undisturbed=True)

    def metrics(fit: _Fit) -> dict[str, Estimate]:
        fit = days.corrected(fit, steady) if steady else fit
        income, revenue, rides = fit.ratios[:, _OUTCOMES].T
        ratios = income, revenue, rides, income / np.where(rides > 0, rides, np.nan)
        return {name: _estimate(ratio, fit.freedom) for name, ratio in zip(METRICS, ratios, strict=True)}

    unadjusted = metrics(plain)
    best = metrics(adjusted) if adjusted else unadjusted
    booked = _estimate((adjusted or plain).ratios[:, _BOOKED], plain.freedom)
    corrected = steady is not None or not switches
    return Lifts(blocks.days, best, unadjusted, booked, requests, adjusted is not None, corrected)


class _Fit(NamedTuple):
    """A regression's results. Row 0 of each array is for all the days, and row `d + 1` lacks day `d`.

    Attributes:
        effect: What the plan adds to each total of a mean block, shape (days + 1, totals).
        control: Each total of a mean block under the control, with the same shape.
        slope: The coefficient of the covariate, with the same shape.
        freedom: The degrees of freedom of the standard errors.
    """

    effect: Floats
    control: Floats
    slope: Floats
    freedom: int

    @property
    def ratios(self) -> Floats:
        """The plan's totals over the control's, or NaN where the control's is not clearly positive."""
        control = self.control
        usable = (control > 0).all(axis=0) & (_jackknife_error(control) < _MAX_CONTROL_ERROR * control[0])
        return 1 + self.effect / np.where(usable, control, np.nan)


class _Days:
    """The blocks grouped by day, for regressions that are repeated without each day in turn."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        _, self._first, self._day, self.size = np.unique(
            blocks.day, return_index=True, return_inverse=True, return_counts=True
        )
        self.plan_blocks = np.bincount(self._day, blocks.plan)
        self._opens = np.diff(self._day, prepend=-1) > 0
        self.undisturbed = self._opens | (self.plan_blocks % self.size == 0)[self._day]
        self.has_traits = len(self.size) >= _DAYS_FOR_TRAITS
        self._early = np.exp((blocks.day[0] - blocks.day) / _SETTLING_DAYS)
        self.usual_requests = _group_means(blocks.requests, blocks.stratum)

    def regress(
        self, totals: Floats, volume: Floats, covariate: Floats | None, undisturbed: bool = False
    ) -> _Fit | None:
        """Fit the totals, or return None if the blocks cannot determine the effect.

        Args:
            totals: Shape (blocks, totals). The first sets the correlation within a day.
            volume: A measure of each block's size, with which the effect may grow. Shape (blocks,).
            covariate: A regressor, shape (blocks,).
            undisturbed: Whether to fit only those blocks. The effect is still the mean over all blocks.
        """
        blocks = self._blocks
        rows = self.undisturbed | (not undisturbed)
        # A regressor that does not apply is all zeros, so that every column keeps its place.
        volume = (volume / volume.mean() - 1) * self.has_traits
        traits = [volume, self._early * self.has_traits, 1.0 * self._opens * undisturbed]
        terms = np.column_stack([blocks.plan, *(blocks.plan * (one - one.mean()) for one in traits)])
        stratum = blocks.stratum[rows]
        columns = [*terms[rows].T, *(stratum == one for one in np.unique(stratum))]
        for values in (self._early * self.has_traits, 0 * volume if covariate is None else covariate):
            apart = values[rows] - _group_means(values[rows], stratum)
            scale = apart.std() if apart.std() > 1e-9 * np.abs(values).mean() else np.inf
            columns.append(apart / scale)  # It is 0 if the strata already account for it.
        _, first, day, size = np.unique(
            self._day[rows], return_index=True, return_inverse=True, return_counts=True
        )
        design, width = np.column_stack(columns), len(columns)
        if (freedom := min(len(size) - 1, len(day) - int(np.linalg.matrix_rank(design)))) < _MIN_FREEDOM:
            return None
        # Subtracting this share of each day's mean makes the errors uncorrelated.
        correlation = _correlation(design, totals[rows, 0], first, size)
        share = 1 - np.sqrt((1 - correlation) / (1 + (size - 1) * correlation))
        both = np.hstack([design, totals[rows]])
        both -= (np.add.reduceat(both, first) * (share / size)[:, None])[day]
        products = _without_each_day(np.add.reduceat(both[:, :width, None] * both[:, None, :], first))
        inverse = np.linalg.inv(products[:, :, :width] + _RIDGE * np.eye(width))
        if (inverse[:, 0, 0] * _MIN_CONTRAST > 1).any():
            return None
        fitted = inverse @ products[:, :, width:]
        # Leaving out a busy day lowers the control's mean, and must lower the mean effect with it.
        effect = fitted[:, 0] + fitted[:, 1] * self.mean(volume[:, None])
        added = np.einsum("fe,fet->ft", self.mean(terms), fitted[:, : terms.shape[1]])
        return _Fit(effect, self.mean(totals) - added, fitted[:, -1] / scale, freedom)

    def corrected(self, fit: _Fit, steady: _Fit) -> _Fit:
        """Replace the effects on the outcomes by those that the undisturbed blocks imply."""
        effect = fit.effect.copy()
        effect[:, _OUTCOMES] = steady.effect + steady.slope * fit.effect[:, [_BOOKED]]
        control = fit.control - self.mean(1.0 * self._blocks.plan[:, None]) * (effect - fit.effect)
        return _Fit(effect, control, fit.slope, min(fit.freedom, steady.freedom))

    def mean(self, values: Floats) -> Floats:
        """Average the rows of `values`, shape (blocks, columns), as the rows of a `_Fit` do."""
        sums = _without_each_day(np.add.reduceat(values, self._first))
        return sums / _without_each_day(self.size)[:, None]


def _estimate(ratio: Floats, freedom: int) -> Estimate:
    return Estimate(float(ratio[0] - 1), float(_jackknife_error(ratio)), freedom)


def _group_means(values: Floats, group: Ints) -> Floats:
    """Return the mean of each entry's group."""
    return np.bincount(group, values)[group] / np.bincount(group)[group]


def _correlation(design: Floats, total: Floats, first: Ints, size: Ints) -> float:
    """Estimate the correlation between two blocks of one day from the residuals of ordinary least squares."""
    residual = total - design @ np.linalg.lstsq(design, total)[0]
    squares, pairs = (residual**2).sum(), (size * (size - 1)).sum()
    if not pairs or not squares:
        return 0.0
    covariance = ((np.add.reduceat(residual, first) ** 2).sum() - squares) / pairs
    return float(np.clip(covariance / (squares / len(total)), 0.0, _MAX_CORRELATION))


def _without_each_day(by_day: np.ndarray) -> np.ndarray:
    """Sum over the first axis. Row 0 of the result has all the days, and row `d + 1` lacks day `d`."""
    whole = by_day.sum(axis=0, keepdims=True)
    return np.concatenate([whole, whole - by_day])


def _jackknife_error(fits: Floats) -> Floats:
    """Return the standard error of row 0, given the fits without each day in the other rows."""
    return np.sqrt(len(fits) - 2) * fits[1:].std(axis=0)
