"""Thompson sampling on a posterior in which arcs, and day types, share strength."""

from dataclasses import dataclass, fields, is_dataclass
from datetime import date
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ...arrays import LARGE, Floats, blockwise, side_by_side, with_bits
from ...city.demand import Demand
from ...city.network import City
from ...city.responses import Responses
from ...pricing.limits import NO_LIMITS, PriceLimits
from ..history import Evidence
from ..pooled.design import Design
from ..pooled.fixed_values import Brackets, FixedValuePosterior
from ..pooled.rates import PooledRates, RateEvidence
from ..pooled.values import PooledValues, ValueEvidence
from ..posterior import Posterior
from ..priors import informed_prior
from ..settings import DEFAULT_SETTINGS, LearningSettings
from ..trust import with_comparable_prices
from .base import Belief, Policy

_FITTED_PRIOR_SCALE = 0.5  # the errors of a prior fitted arc by arc, over those of the city's three numbers
_EARLY_EXPLORATION = 3.0  # the first days explore more: they teach all arcs how riders respond to price
# While the city's slope is uncertain, each arc's values are also moved up or down by this share, as a price
# test.
# That costs about half a percent of revenue.
_TEST_SIZE = 0.07
_FULL_TEST_SPREAD = (
    0.45  # Below this sd over mean, a smaller test teaches as much, so it shrinks in proportion.
)
# Over a month, tests repay their cost while variance(log slope) > 1 / sqrt(this x requests a day). Below that
# variance they shrink in proportion.
_WORTH_TESTING = 12.0
_EVIDENCE_BITS = 20  # Six digits are far finer than any estimate, and they halve a large city's checkpoints.
# The margin at a good price is about min(_HIGHEST_MARGIN, _MARGIN_AT_ZERO + _MARGIN_SLOPE x mean / sd). For a
# ride without cost, that is within 0.2 of the best margin.
_HIGHEST_MARGIN, _MARGIN_AT_ZERO, _MARGIN_SLOPE = 0.5, -0.8, 0.65


@dataclass(frozen=True, eq=False)
class _Past:
    values: ValueEvidence
    brackets: Brackets
    rates: RateEvidence
    last_day: int  # its ordinal; 0 before the first

    def gap(self, day: date) -> int:
        return max(day.toordinal() - self.last_day, 1) if self.last_day else 0


class Pooled(Policy):
    """Each observed day refits the model from where the day before left it.

    Sums run on one thread, since their order would otherwise depend on the machine's cores.
    """

    def __init__(
        self,
        city: City,
        limits: PriceLimits = NO_LIMITS,
        prior: Demand | None = None,
        settings: LearningSettings = DEFAULT_SETTINGS,
    ) -> None:
        super().__init__(city, limits)
        prior_scale = 1.0 if prior is None else _FITTED_PRIOR_SCALE
        self._early = _EARLY_EXPLORATION if prior is None else 0.0  # history has shown that already
        design, prior = Design(city), informed_prior(city, prior)
        self._values, self._rates = (
            PooledValues(city, design, prior, prior_scale),
            PooledRates(design, prior.rate, prior_scale),
        )
        self._settings, self._threads = settings, ThreadpoolController()

    def blank(self) -> Evidence:
        values = self._values.blank()
        brackets = self._values.fixed.blank(self._values.typical_spread(values))
        return _flattened(_Past(values, brackets, self._rates.blank(), 0))

    def remember(self, evidence: Evidence, day: date, responses: Responses) -> Evidence:
        if not np.any(responses.exposed):  # the city then had none of today's arcs
            return evidence
        past = _restored(_Past, evidence)
        kind, gap = self._settings.day_type(day), past.gap(day)
        kept = max(0.5 ** (gap / self._settings.half_life_days), 1e-3)
        responses = with_comparable_prices(self.city, responses, self._settings.had_random_prices(day))
        with self._threads.limit(limits=1):
            values, rates = side_by_side(
                lambda: self._values.remember(past.values, responses, kind, gap, kept),
                lambda: self._rates.remember(past.rates, responses, kind, gap, kept),
                self.city.arc_count,
            )
            brackets = self._values.fixed.remember(
                past.brackets, responses, self._values.typical_spread(values)
            )
        return _flattened(_Past(values, brackets, rates, day.toordinal()))

    def update(self, evidence: Evidence, day: date) -> Posterior:
        past = _restored(_Past, evidence)
        kind, gap, history = self._settings.day_type(day), past.gap(day), past.values.history
        with self._threads.limit(limits=1):
            # In turn: side by side, their arrays over all arcs would be the day's peak of memory.
            rates = self._rates.forecast(past.rates, kind, gap)
            values = self._values.forecast(past.values, kind, gap)
        (of_mean, cross), (_, of_spread) = values.covariance
        mean, sd, mean_error, sd_error, correlation = blockwise(
            _in_money, *values.mode, of_mean, cross, of_spread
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
            elasticity=self._values.elasticity(past.values, values, rates.rate),
            common_sd_error=values.common_spread_error,
        )
        return self._values.fixed.posterior(past.brackets, posterior) if past.brackets.fixed else posterior

    def sample(self, posterior: Posterior, day: date, rng: np.random.Generator) -> Belief:
        """A draw of each arc's log sd, and of its mean given that, shrunk toward the mode.

        The variance that the draw leaves out widens the sd: to the planner, an unknown mean is spread.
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
    log_price: Floats, log_spread: Floats, margin: Floats, of_price: Floats, cross: Floats, of_spread: Floats
) -> tuple[Floats, ...]:
    """A curve and its covariance as the mean and sd of values, their errors, and their correlation."""
    sd = np.exp(log_price + log_spread)
    excess = margin * sd  # of the mean over the reference price
    mean = np.exp(log_price) + excess
    mean_error = np.sqrt(mean**2 * of_price + 2 * mean * excess * cross + excess**2 * of_spread)
    log_sd_error = np.sqrt(of_price + 2 * cross + of_spread)
    together = mean * (of_price + cross) + excess * (cross + of_spread)
    return mean, sd, mean_error, sd * log_sd_error, np.clip(together / (mean_error * log_sd_error), -1.0, 1.0)


def _drawn(
    mean: Floats,
    sd: Floats,
    mean_error: Floats,
    sd_error: Floats,
    correlation: Floats,
    first: Floats,
    second: Floats,
    share: float,
    worth: float,
    size: float,
) -> tuple[Floats, Floats]:
    """The drawn mean and sd, given two standard normal numbers for each arc.

    `share` shrinks the draw. `size` is that of a full price test, which is made where its `worth` is at least
    1.
    """
    drawn_sd = sd * np.exp(sd_error / sd * share * second)
    alone = np.sqrt(1 - correlation**2) * share * first
    drawn_mean = mean + mean_error * (correlation * (drawn_sd - sd) / sd_error + alone)
    along = np.minimum(_HIGHEST_MARGIN, _MARGIN_AT_ZERO + _MARGIN_SLOPE * mean / sd) * sd_error
    variance = ((mean_error - correlation * along) ** 2 + (1 - correlation**2) * along**2) / sd**2
    width = np.minimum(sd / np.maximum(mean, sd) / _FULL_TEST_SPREAD, 1.0)
    factor = 1 + np.sign(second) * size * width * np.minimum(worth * width, 1.0)
    return factor * drawn_mean, factor * drawn_sd * np.sqrt(1 + (1 - share**2) * variance)


def _flattened(part: Any, name: str = "") -> Evidence:
    """Nested dataclasses as one dictionary, with keys such as `values.history.price`."""
    if not is_dataclass(part):
        array = np.asarray(part)
        # Exposures are compared with the next day's, and so stay as they are.
        if array.size >= LARGE and array.dtype == float and not name.endswith(("exposure.", "absent.")):
            array = with_bits(array, _EVIDENCE_BITS)
        return {name[:-1]: array}
    inner = (_flattened(getattr(part, field.name), f"{name}{field.name}.") for field in fields(part))
    return {key: array for evidence in inner for key, array in evidence.items()}


def _restored(kind: Any, evidence: Evidence, name: str = "") -> Any:
    if not hasattr(kind, "__dataclass_fields__"):
        return kind(evidence[name[:-1]]) if kind in (int, float, bool) else evidence[name[:-1]]
    return kind(*(_restored(field.type, evidence, f"{name}{field.name}.") for field in fields(kind)))
