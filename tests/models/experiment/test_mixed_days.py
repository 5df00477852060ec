"""Plans under a roll-out and with control blocks: their prices, moves, limits and files."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

import fairfare as ff
from fairfare.benchmarks.surge import learn
from fairfare.benchmarks.towns import Town
from fairfare.models.city.demand import Accepts
from fairfare.models.city.responses import Responses
from fairfare.models.day import DaySteps
from fairfare.models.dispatch.first_come.simulate import simulate
from fairfare.models.experiment.rollout import Rollout, rolled_out
from fairfare.models.learning.policies.base import Belief
from fairfare.models.learning.policies.pooled import Pooled
from fairfare.models.learning.posterior import Posterior
from fairfare.models.learning.screening.absurd_plans import absurdities
from fairfare.models.learning.screening.answers import one_answer_in_part
from fairfare.models.learning.screening.recent_days import RecentDays
from fairfare.models.learning.settings import DEFAULT_SETTINGS
from fairfare.models.learning.trust import is_trusted, mark_trusted
from fairfare.models.simulation.values import Law
from fairfare.storage.cities import write_city
from fairfare.storage.plans import write_plan
from fairfare.tests.models.planning.test_surge import surge, town

CITY, DEMAND = town(zones=5, slots=6, drivers=60)
DAY, EARLY = date(2026, 3, 2), np.arange(CITY.state_count) < CITY.state_count // 2


def steps(**limits):
    return DaySteps(None, "first-come", limits=surge(**limits), commission=0.2)


def planned(steps, city, demand=DEMAND, day=DAY):
    plan = steps.pay(city, day, steps.dispatch(city, Belief(demand), day), Posterior(demand))
    steps.audit(city, plan)
    return plan


def street(dispatch):
    accepts = Accepts(DEMAND.rate * DEMAND.acceptance(dispatch.price))
    return simulate(CITY, dispatch.price, dispatch.share, accepts, np.random.default_rng(1), 400)


def test_control_blocks_overwrite_the_plan_and_the_budget_is_that_of_the_mixed_day():
    limited = steps(test_size=0.06, floor_multiple=1.2, cap_multiple=2)
    always, mixed = planned(limited, CITY), planned(limited, replace(CITY, control=EARLY))
    ours, theirs, early = mixed.dispatch, always.dispatch, EARLY[CITY.tail]
    assert theirs.share[early].any() and not ours.share[early].any()
    assert (ours.price[early] == CITY.fare[early]).all() and (ours.surge.test_factor[EARLY] == 1).all()
    assert (ours.price == theirs.price)[~early].all() and (ours.share == theirs.share)[~early].all()
    assert (ours.unmixed.price == theirs.price).all() and (ours.unmixed.share == theirs.share).all()
    assert mixed.summary.income == pytest.approx(street(ours).income.mean(), rel=0.02)
    assert mixed.summary.income < 0.96 * always.summary.income


def test_the_planner_allows_for_the_states_that_it_does_not_price():
    city = rolled_out(CITY, Rollout(zones=CITY.zones[:3], hours="08:00-09:00"))
    knowing, outside = planned(steps(), city).dispatch, ~city.priced[CITY.tail]
    assert city.priced.sum() == 3 * 4 and (knowing.surge.control == ~city.priced).all()
    assert (knowing.price[outside] == CITY.fare[outside]).all() and not knowing.share[outside].any()
    ignorant = planned(steps(), replace(CITY, control=~city.priced)).dispatch
    assert street(ignorant).revenue < street(knowing).revenue < knowing.revenue_bound


@pytest.mark.parametrize("limit", [0.95, 1.0, 1.05])
def test_the_mean_multiple_holds_when_control_blocks_replace_the_discounts(limit):
    taste = np.where(EARLY[CITY.tail], 0.6, 1.4)
    demand = replace(DEMAND, value_mean=taste * DEMAND.value_mean, value_sd=taste * DEMAND.value_sd)
    limited = steps(max_mean_multiple=limit, test_size=0.06)
    always = planned(limited, CITY, demand).dispatch.surge
    assert np.average(np.where(EARLY, 1, always.multiple), weights=always.weight) > max(limit, 1) + 0.005
    mixed = planned(limited, replace(CITY, control=EARLY), demand).dispatch.surge
    assert np.average(mixed.multiple, weights=mixed.weight) == pytest.approx(max(limit, 1) - 1e-3, abs=1e-3)


def test_the_mean_multiple_is_that_of_the_priced_states():
    city = rolled_out(CITY, Rollout(zones=CITY.zones[:1]))
    multiple = planned(steps(max_mean_multiple=1.1), city).dispatch.surge.multiple[CITY.tail]
    paid = DEMAND.rate * DEMAND.acceptance(CITY.fare) * CITY.fare * (CITY.origin == 0)
    assert np.average(multiple, weights=paid) == pytest.approx(1.1, abs=0.002)


def test_the_unpriced_states_do_not_hide_an_absurd_plan():
    city = rolled_out(CITY, Rollout(zones=CITY.zones[:1]))
    wrong = replace(DEMAND, value_mean=8 * DEMAND.value_mean, value_sd=8 * DEMAND.value_sd)
    for demand, absurd in ((DEMAND, False), (wrong, True)):
        dispatch = steps().dispatch(city, Belief(demand), DAY)
        assert bool(absurdities(city, dispatch, Posterior(demand), [], lambda: DEMAND, surge())) == absurd


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    city = rolled_out(CITY, Rollout(zones=CITY.zones[:4]))
    city = replace(city, control=EARLY & city.priced, previous_price=1.3 * CITY.fare)
    limited = steps(floor_multiple=1.1, max_move=0.05, max_mean_multiple=1.4)
    write_plan(folder := tmp_path_factory.mktemp("plan"), city, planned(limited, city), limited.limits)
    return folder


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "fault"),
    [
        ("surge", 0, "multiple", 1.3, "control arm, but not at today's fares"),
        ("surge", 0, "arm", "plan", "limits do not allow"),
        ("surge", 4, "arm", "plan", "outside the roll-out"),
        ("surge", 0, "arm", "b", "is not an arm"),
        ("states", 0, "planned_multiple", 1.5, "limits do not allow"),
        ("repositioning", 0, "slot", 0, "repositions cars in the control arm"),
    ],
)
def test_the_audit_needs_only_the_files_and_finds_an_edit(folder, table, row, column, value, fault):
    plan = ff.audit(CITY, folder)
    getattr(plan, table).loc[row, column] = value
    with pytest.raises((ff.AuditError, ff.InputError), match=fault):
        ff.audit(CITY, plan)


def test_a_later_plan_moves_from_the_plans_arm(folder, tmp_path):
    write_city(tmp_path, CITY, DEMAND)
    for previous in (folder, ff.audit(CITY, folder)):
        later = ff.plan(tmp_path, limits=surge(max_move=0.05), previous=previous)
        assert (later.surge.multiple[later.surge.zone != CITY.zones[4]] > 1.3 * 0.9).all()


def test_quotes_at_todays_fares_are_ours_only_if_the_rest_of_the_plan_was_in_use():
    arc = np.repeat(np.arange(CITY.arc_count), 3)
    fare = CITY.fare[arc] * np.random.default_rng(0).uniform(0.5, 2, len(arc))
    coupon = np.where(np.arange(len(arc)) == 0, 0.5, 1)

    def trusted(charged, multiple):
        ones = np.ones(len(arc), int)
        quotes = Responses.tally(arc, fare * coupon * charged[CITY.tail[arc]], ones, ones, None, fare)
        marked = mark_trusted(CITY, quotes, [multiple[CITY.tail] * CITY.fare])
        return marked.requests[is_trusted(marked)].sum()

    mixed, control = np.where(EARLY, 1, 1.3), np.ones(CITY.state_count)
    assert trusted(mixed, mixed) == trusted(control, control) == len(arc) - 1
    assert trusted(control, mixed) == 0


@pytest.mark.parametrize(("earlier_acceptance", "is_outage"), [(0.1, False), (0.5, True)])
def test_a_slot_without_accepts_is_no_outage_if_lower_prices_had_nearly_emptied_it(
    earlier_acceptance, is_outage
):
    """The forecast's elasticity is far too low here, so it still expects accepts at 1.4 times the fare."""
    riders = Town(10_000, Law.GAUSSIAN, 0.6, 0.55, 0)
    city, prior = riders.city, riders.prior()
    requests = np.rint(prior.rate).astype(int)

    def answers(multiple, acceptance):
        price, share = np.where(city.slot == 2, [[multiple], [acceptance]], [[1.0], [0.6]])
        accepts = np.rint(share * requests).astype(int)
        return Responses.tally(np.arange(city.arc_count), price * city.fare, requests, accepts)

    days = [answers(1.0, 0.6)] * 6 + [answers(1.3, earlier_acceptance)]
    recent = {DAY + timedelta(number): one for number, one in enumerate(days)}
    policy = Pooled(city, prior=prior)
    past = RecentDays(city, policy.update(policy.blank(), DAY), recent, DEFAULT_SETTINGS)
    found = [fault.kind for fault in one_answer_in_part(past, answers(1.4, 0.0))]
    assert found == ["few accepted"] * is_outage


def test_a_slot_whose_curve_is_first_fitted_far_too_flat_recovers():
    """The prior's elasticity is far too low here, and one slot's multiple overshoots until nobody accepts."""
    share_of_best_margin, _ = learn(Town(10_000, Law.GAUSSIAN, 0.6, 2.5, 23), share=0.5)
    assert share_of_best_margin > 0.95
