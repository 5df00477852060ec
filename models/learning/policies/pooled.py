"""Thompson sampling on a posterior in which arcs, and day types, share strength."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from threadpoolctl import ThreadpoolController

from ...arrays import Floats, blockwise, side_by_side
from ...city.demand import Demand
from ...city.network import City
from ...city.responses import Responses
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..history import Evidence
from ..pooled.design import Design
from ..pooled.fixed_values import Brackets, FixedValuePosterior
from ..pooled.flat_evidence import flattened, restored
from ..pooled.rates import PooledRates, RateEvidence
from ..pooled.value_forecast import ValueEvidence
from ..pooled.values import PooledValues
from ..posterior import Posterior, quantile_variance
from ..priors import informed_prior
from ..settings import DEFAULT_SETTINGS, LearningSettings
from ..trust import with_comparable_prices
from .base import Belief, Policy

# A prior that was fitted arc by arc is taken to have this share of the errors of the city's `[prior]`.
FITTED_PRIOR_SCALE = 0.5
# The first day explores 1 + this times as much as `exploration` says, because early days teach all arcs how
# riders respond to price. A fitted prior gets no such boost.
_EARLY_EXPLORATION = 3.0
# While the city's slope is uncertain, each arc's values are also moved up or down by this share, as a price
# test. That costs about half a percent of revenue.
_TEST_SIZE = 0.07
# Below this sd over mean, a smaller test teaches as much, so the test shrinks in proportion.
_FULL_TEST_SPREAD = 0.45
# Over a month, tests repay their cost while variance(log slope) > 1 / sqrt(this x requests a day). Below that
# variance they shrink in proportion.
_WORTH_TESTING = 12.0
# The margin at a good price is about min(_HIGHEST_MARGIN, _MARGIN_AT_ZERO + _MARGIN_SLOPE x mean / sd). For a
# ride without cost, that is within 0.2 of the best margin.
_HIGHEST_MARGIN, _MARGIN_AT_ZERO, _MARGIN_SLOPE = 0.5, -0.8, 0.65


@dataclass(frozen=True, eq=False)
class _PooledEvidence:
    """The evidence of `pooled`, before it is flattened into a dictionary.

    Attributes:
        values: The evidence on riders' values.
        brackets: The evidence for the alternative model of fixed values.
        rates: The evidence on requests.
        last_day: The ordinal of the last observed day, or 0 before the first.
    """

    values: ValueEvidence
    brackets: Brackets
    rates: RateEvidence
    last_day: int


class Pooled(Policy):
    """Thompson sampling on a hierarchical model, which each observed day refits from the previous fit.

    Linear algebra runs on one thread, since the order of its sums would otherwise depend on the machine.

    Args:
        city: The city that it plans for.
        limits: The prices that may be quoted.
        prior: A demand fitted to past trips. The default is the city's `[prior]`.
        settings: The day types, half-life and exploration.
        is_fitted: Whether `prior` rests on past trips. If not, it is trusted no more than the city's
            `[prior]`.
    """

    def __init__(
        self,
        city: City,
        limits: PriceLimits = NO_LIMITS,
        prior: Demand | None = None,
        settings: LearningSettings = DEFAULT_SETTINGS,
        is_fitted: bool = True,
    ) -> None:
        super().__init__(city, limits)
        is_fitted &= prior is not None
        prior_scale = FITTED_PRIOR_SCALE if is_fitted else 1.0
        self._early = 0.0 if is_fitted else _EARLY_EXPLORATION
        design, prior = Design(city), informed_prior(city, prior)
        self._values = PooledValues(city, design, prior, prior_scale)
        self._rates = PooledRates(design, prior.rate, prior_scale)
        self._settings, self._threads = settings, ThreadpoolController()

    @staticmethod
    def gap(evidence: Evidence, day: date) -> int:
        """Return the days from the last observed day to `day`: at least 1, or 0 before any was observed."""
        last_day = int(evidence["last_day"])
        return max(day.toordinal() - last_day, 1) if last_day else 0

    def blank(self) -> Evidence:
        values = self._values.blank()
        brackets = self._values.fixed.blank(self._values.typical_spread(values))
        return flattened(_PooledEvidence(values, brackets, self._rates.blank(), 0))

    def remember(self, evidence: Evidence, day: date, responses: Responses) -> Evidence:
        if not np.any(responses.exposed):  # The day's log covers none of the city's current arcs.
            return evidence
        past = restored(_PooledEvidence, evidence)
        day_type, gap = self._settings.day_type(day), self.gap(evidence, day)
        kept = self._settings.weight_after(gap)
        responses = with_comparable_prices(self.city, responses, self._settings.had_random_prices(day))
        with self._threads.limit(limits=1):
            values, rates = side_by_side(
                lambda: self._values.remember(past.values, responses, day_type, gap, kept),
                lambda: self._rates.remember(past.rates, responses, day_type, gap, kept),
                self.city.arc_count,
            )
            brackets = self._values.fixed.remember(
                past.brackets, responses, self._values.typical_spread(values)
            )
        return flattened(_PooledEvidence(values, brackets, rates, day.toordinal()))

    def update(self, evidence: Evidence, day: date) -> Posterior:
        past = restored(_PooledEvidence, evidence)
        day_type, gap, history = self._settings.day_type(day), self.gap(evidence, day), past.values.history
        with self._threads.limit(limits=1):
            # These run one after the other. In parallel, their arrays would set the day's peak memory.
            rates = self._rates.forecast(past.rates, day_type, gap)
            values = self._values.forecaster.forecast(past.values, day_type, gap)
        (price_variance, cross), (_, spread_variance) = values.covariance
        mean, sd, mean_error, sd_error, correlation = blockwise(
            _in_money, *values.mode, price_variance, cross, spread_variance
        )
        posterior = Posterior(
            Demand(rates.rate, mean, sd),
            days=int(history.days),
            rate_error=rates.error,
            mean_error=mean_error,
            sd_error=sd_error,
            correlation=correlation,
            in_logs=True,
            common_rate_error=rates.common_error,
            common_mean_error=values.common_error,
            dispersion=rates.dispersion,
            elasticity=self._values.forecaster.elasticity(past.values, values, rates.rate),
            common_sd_error=values.common_spread_error,
        )
        return self._values.fixed.posterior(past.brackets, posterior) if past.brackets.fixed else posterior

    def sample(self, posterior: Posterior, day: date, rng: np.random.Generator) -> Belief:
        """Draw each arc's log sd, and its mean given that, with the deviations from the mode shrunk.

        The variance that the shrunken draw leaves out is added to the sd. To the planner, uncertainty about
        the mean has the same effect as a wider spread of values.
        """
        if isinstance(posterior, FixedValuePosterior):
            return Belief(posterior.cautious_draw(rng))
        demand, errors = posterior.demand, (posterior.mean_error, posterior.sd_error, posterior.correlation)
        share = min(self._settings.exploration * (1 + self._early / (1 + posterior.days)), 1.0)
        draws = rng.standard_normal((2, len(demand.rate)))
        worth = posterior.common_sd_error**2 * np.sqrt(_WORTH_TESTING * demand.rate.sum())
        allowed = min(self._settings.exploration / DEFAULT_SETTINGS.exploration, 1.0)
        if self.limits.is_surge:  # A surge plan has price tests of its own, and would average these away.
            allowed = 0.0
        mean, sd = blockwise(
            _drawn, demand.value_mean, demand.value_sd, *errors, *draws, share, worth, allowed * _TEST_SIZE
        )
        return Belief(Demand(demand.rate, mean, sd))


def _in_money(
    log_price: Floats,
    log_spread: Floats,
    margin: Floats,
    price_variance: Floats,
    cross: Floats,
    spread_variance: Floats,
) -> tuple[Floats, ...]:
    """Convert curves and their covariance to the values' mean and sd, their errors and their correlation."""
    sd = np.exp(log_price + log_spread)
    excess = margin * sd  # This is the mean less the reference price.
    mean = np.exp(log_price) + excess
    mean_error = np.sqrt(mean**2 * price_variance + 2 * mean * excess * cross + excess**2 * spread_variance)
    log_sd_error = np.sqrt(price_variance + 2 * cross + spread_variance)
    covariance = mean * (price_variance + cross) + excess * (cross + spread_variance)
    correlation = np.clip(covariance / (mean_error * log_sd_error), -1.0, 1.0)
    return mean, sd, mean_error, sd * log_sd_error, correlation


def _drawn(
    mean: Floats,
    sd: Floats,
    mean_error: Floats,
    sd_error: Floats,
    correlation: Floats,
    mean_draw: Floats,
    sd_draw: Floats,
    share: float,
    worth: float,
    size: float,
) -> tuple[Floats, Floats]:
    """Return the drawn mean and sd, given two standard normal numbers for each arc.

    `share` shrinks the draw. `size` is the relative size of a full price test, and `worth` is the test's
    benefit over its cost. A test that is worth less than 1 shrinks in proportion.
    """
    drawn_sd = sd * np.exp(sd_error / sd * share * sd_draw)
    independent = np.sqrt(1 - correlation**2) * share * mean_draw
    drawn_mean = mean + mean_error * (correlation * (drawn_sd - sd) / sd_error + independent)
    good_margin = np.minimum(_HIGHEST_MARGIN, _MARGIN_AT_ZERO + _MARGIN_SLOPE * mean / sd)
    variance = quantile_variance(good_margin, mean_error, sd_error, correlation) / sd**2
    width = np.minimum(sd / np.maximum(mean, sd) / _FULL_TEST_SPREAD, 1.0)
    factor = 1 + np.sign(sd_draw) * size * width * np.minimum(worth * width, 1.0)
    return factor * drawn_mean, factor * drawn_sd * np.sqrt(1 + (1 - share**2) * variance)
