"""The steps of one day, without files or Prefect.

Each morning the job prepares and screens yesterday's responses, updates the posterior, samples a demand to
plan for, dispatches the cars and sets pay. It then measures the plan, and scores it once riders have
answered.

`DaySteps` holds screening, sampling, dispatch, pay, the audit and scoring. The update is `Policy.update`, and
`evaluation/` measures a plan. The Prefect tasks wrap them and keep the history in a workspace, whereas
`evaluation.trial.run_trial` keeps it in a `LearnerState`. Both draw from the same random streams, so they
make the same plans.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

from .arrays import Floats
from .city.network import City
from .city.responses import Responses
from .dispatch.plan import AnyPlan, Dispatch
from .dispatch.registry import planner_named
from .dispatch.surge import with_surge
from .evaluation.outcome import DayResult, Offer, realised_result
from .learning.history import Evidence
from .learning.policies.base import Belief, Policy
from .learning.posterior import Posterior
from .learning.screening import RECENT_DAYS, screen_day
from .learning.screening.recent_days import MAX_GAP_DAYS, Suspicion, lasting_suspicion
from .learning.settings import DEFAULT_SETTINGS, LearningSettings
from .learning.trust import mark_trusted
from .names import ROUTES
from .pay.minimum import NO_MINIMUM, MinimumPay
from .pay.schemes import audit_plan, set_pay
from .pricing.limits import NO_LIMITS, PriceLimits
from .streams import Purpose, stream


@dataclass(frozen=True, eq=False)
class DaySteps:
    """The steps of a day, with the settings that are the same on every day.

    The update step is `policy.update`. Methods that take a `city` expect that day's city, with its own fleet
    and with the previous prices from which `limits.max_move` is measured.

    Attributes:
        policy: The policy that learns the demand.
        kind: The name of the kind of dispatch.
        seed: The seed from which each day's random streams are derived.
        limits: The prices that may be quoted.
        learning: The settings that screening reads, such as holidays.
        commission: The platform's share of riders' payments, from 0 to 1.
        fair: Whether pay is envy-free. If not, drivers keep their own fares.
        min_pay: Floors on drivers' pay.
        guarantee: If set, a ride pays a share of its fare, and a shift nets at least this share of its fair
            net.
    """

    policy: Policy
    kind: str = ROUTES
    seed: int = 0
    limits: PriceLimits = NO_LIMITS
    learning: LearningSettings = DEFAULT_SETTINGS
    commission: float = 0.0
    fair: bool = True
    min_pay: MinimumPay = NO_MINIMUM
    guarantee: float | None = None

    def screen(
        self,
        day: date,
        responses: Responses,
        forecast: Posterior,
        recent: Mapping[date, Responses],
        published: Floats | None,
        previous_suspicion: Suspicion | None,
    ) -> Suspicion | None:
        """Return the reason to set a day's responses aside, or None. `screen_day` describes the arguments."""
        city = self.policy.city
        return screen_day(
            city, day, responses, forecast, recent, published, self.learning, previous_suspicion
        )

    def sample(self, day: date, posterior: Posterior) -> Belief:
        """Return the demand to plan the day for, and its prices if the policy sets them itself."""
        return self.policy.sample(posterior, day, stream(self.seed, day, Purpose.SAMPLE))

    def dispatch(self, city: City, belief: Belief, day: date | None = None, number: int = 1) -> Dispatch:
        """Phase 1: return the prices and the cars' moves that earn most under the sampled demand.

        Args:
            city: The day's city.
            belief: The result of `sample`.
            day: The date, from which a surge plan's tests are drawn. A baseline leaves it out, and so has
                neither tests nor a ramp.
            number: The day of a surge plan's ramp, counted from 1.
        """
        limits = self.limits if day is None else self.limits.on_day(number)
        dispatch: Dispatch = planner_named(self.kind).dispatch(city, belief.demand, limits, belief.prices)
        if day is None:
            return dispatch
        return with_surge(
            city, dispatch, belief.demand, self.limits, stream(self.seed, day, Purpose.PRICE_TESTS)
        )

    def pay(
        self, city: City, day: date, dispatch: Dispatch, posterior: Posterior, correction: float = 0.0
    ) -> AnyPlan:
        """Phase 2: return the complete plan, which adds drivers' pay to the dispatch.

        `correction` is the share of income that `pay.correction.budget_correction` adds to the budget.
        """
        rng = stream(self.seed, day, Purpose.ROUTES)
        return set_pay(
            city,
            dispatch,
            posterior,
            rng,
            commission=self.commission,
            fair=self.fair,
            min_pay=self.min_pay,
            guarantee=self.guarantee,
            correction=correction,
        )

    def audit(self, city: City, plan: AnyPlan) -> None:
        """Raise `AuditError` if the plan breaks a price limit or a promise to drivers."""
        audit_plan(city, plan, limits=self.limits, fair=self.fair, min_pay=self.min_pay)

    def score(self, city: City, day: date, offer: Offer, responses: Responses) -> DayResult:
        """Return what the day's plan earned from the riders who answered it."""
        return realised_result(city, offer, responses, stream(self.seed, day, Purpose.STREET))


class _Observation(NamedTuple):
    day: date
    responses: Responses
    published: Floats | None
    included: bool  # whether the day counts regardless of screening


@dataclass(frozen=True, eq=False)
class LearnerState:
    """What a policy has learned so far, held in memory. It takes the place of a workspace's ledger.

    Attributes:
        steps: The policy, and the settings for screening.
        evidence: The policy's summary of the days that count.
        recent: The responses of the last days that count, oldest first.
        previous_suspicion: The reason why the last observed day was set aside, if it was.
        set_aside: The reason for each day that was set aside, oldest first.
        checkpoint: The state before the days in `since`, from which they can be screened again. It is kept
            only while a day that was set aside may still turn out to show a lasting change.
        since: The days observed after the checkpoint.
    """

    steps: DaySteps
    evidence: Evidence
    recent: Mapping[date, Responses] = field(default_factory=dict)
    previous_suspicion: Suspicion | None = None
    set_aside: Mapping[date, Suspicion] = field(default_factory=dict)
    checkpoint: "LearnerState | None" = None
    since: tuple[_Observation, ...] = ()

    def posterior(self, day: date) -> Posterior:
        """Return the posterior for a day that follows all the observed ones."""
        return self.steps.policy.update(self.evidence, day)

    def observe(
        self,
        day: date,
        responses: Responses,
        published: Floats | None,
        forecast: Posterior | None = None,
        included: bool = False,
    ) -> "LearnerState":
        """Prepare and screen one more day's responses, and learn from them unless they are set aside.

        Args:
            day: A date after all the observed ones.
            responses: The day's quotes and answers.
            published: The plan's price on each arc, shape (arcs,), or None if the day had no plan.
            forecast: `posterior(day)`, if the caller has already computed it.
            included: Whether to learn from the day without screening it.

        Returns:
            The new state. This one is unchanged.
        """
        policy = self.steps.policy
        marked = mark_trusted(policy.city, responses, [] if published is None else [published])
        suspicion = None
        if not included:
            forecast = forecast or self.posterior(day)
            suspicion = self.steps.screen(
                day, marked, forecast, self.recent, published, self.previous_suspicion
            )
        if suspicion:
            state = replace(self, previous_suspicion=suspicion, set_aside={**self.set_aside, day: suspicion})
        else:
            recent = dict([*self.recent.items(), (day, marked)][-RECENT_DAYS:])
            evidence = policy.remember(self.evidence, day, marked)
            state = replace(self, previous_suspicion=None, evidence=evidence, recent=recent)
        if not state.set_aside or (day - max(state.set_aside)).days > MAX_GAP_DAYS:
            return replace(state, checkpoint=None, since=())
        since = (*self.since, _Observation(day, responses, published, included))
        return replace(state, checkpoint=self.checkpoint or self, since=since)

    def including_lasting_change(self) -> "LearnerState":
        """Return the state with the days of a `lasting_suspicion` included, as an operator would decide.

        The days that follow an included day are screened again, because their forecasts have changed.
        """
        if not (
            self.checkpoint and self.previous_suspicion and (lasting := lasting_suspicion(self.set_aside))
        ):
            return self
        state = self.checkpoint
        for day, responses, published, included in self.since:
            state = state.observe(day, responses, published, included=included or day in lasting)
        return state
