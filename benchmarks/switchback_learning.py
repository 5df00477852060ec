"""Whole experiments through the daily loop, in which the plan changes as it learns from a wrong prior."""

from dataclasses import replace
from datetime import date

import numpy as np

from fairfare.models.arrays import Floats, sums
from fairfare.models.day import DaySteps, LearnerState
from fairfare.models.dispatch.plan import FirstComeDispatch
from fairfare.models.experiment.blocks import Blocks, MeasuredDay
from fairfare.models.experiment.design import Assignment
from fairfare.models.experiment.observe import slot_totals
from fairfare.models.learning.policies.pooled import Pooled
from fairfare.models.names import FIRST_COME
from fairfare.models.pricing.limits import PriceLimits

from .switchback_city import Orders, World, true_lifts

_LIMITS = PriceLimits(pricing="surge", cap_multiple=2.0, test_size=0.06, ramp=0.04)
_REPEATS = 8  # plays of each day under each arm, to take the riders' noise out of the true lift


def learn(
    world: World, elasticity_factor: float, arms: dict[date, Assignment], seed: int
) -> tuple[Blocks, Floats]:
    """Play an experiment, and return its blocks and the true lifts of its plans in its weather.

    Each day is screened, learned from, planned and summed by the job's own steps.
    """
    city, rng = world.city, np.random.default_rng([seed, 2])
    policy = Pooled(city, _LIMITS, world.prior(elasticity_factor))
    steps = DaySteps(policy, FIRST_COME, seed, _LIMITS)
    state, weather = LearnerState(steps, policy.blank()), world.weather(len(arms), rng)
    weekdays, measured, plans = np.array([day.weekday() for day in arms]), [], []
    for number, (day, assignment) in enumerate(arms.items()):
        posterior, control = (
            state.posterior(day),
            np.repeat(~assignment.plan_slots(city.slots), len(city.zones)),
        )
        dispatch = steps.dispatch(
            replace(city, control=control), steps.sample(day, posterior), day, number + 1
        )
        assert isinstance(dispatch, FirstComeDispatch)
        today = [number]
        responses = world.play(
            world.orders(dispatch), weekdays[today], weather[today], rng, log=True
        ).responses
        assert responses is not None
        forecast = sums(city.slot, posterior.demand.rate, city.slots)
        state = state.observe(day, responses, dispatch.price, posterior)
        if day not in state.set_aside:
            measured.append(
                MeasuredDay(day, assignment, slot_totals(city, dispatch.share, responses, forecast, rng))
            )
        plans.append(world.orders(dispatch.unmixed or dispatch))
    again = np.tile(np.arange(len(arms)), _REPEATS)
    always = Orders(*(np.array(part)[again] for part in zip(*plans, strict=True)))
    played = (
        world.play(one, weekdays[again], weather[again], rng).totals for one in (always, world.todays_fares)
    )
    return Blocks.of(measured), true_lifts(*played)
