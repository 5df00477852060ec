"""Settlement on random real days, and the plans of the schemes with top-ups."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.dispatch.registry import planner_of
from fairfare.models.errors import AuditError
from fairfare.models.learning.posterior import Posterior
from fairfare.models.pay.correction import SettledOutcome, budget_correction
from fairfare.models.pay.minimum import MinimumPay
from fairfare.models.pay.payroll import PayTerms, Rides, Shifts, fair_nets, realised_unfairness, settle
from fairfare.models.pay.schemes import audit_plan, set_pay
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.played import play_day

CITY, DEMAND = generate_city(zones=4, slots=6, drivers=300, requests=1500, shift_hours=1)
KINDS = ("routes", "first-come")


@cache
def paper_plan(kind):
    return make_plan(CITY, DEMAND, dispatch=kind, commission=0.2)


def plan_with(kind, **terms):
    rng = np.random.default_rng(0)
    return set_pay(CITY, paper_plan(kind).dispatch, Posterior(DEMAND), rng, commission=0.2, **terms)


def random_day(rng, count=60):
    """Shifts that start late and end early, with pickups, of which the last ten have no ride."""
    start = rng.choice([-0.5, 0, 0.4, 1, 2.75], count)
    end = rng.choice([3, 4.2, 6, 6.5], count)
    shifts = Shifts(rng.integers(2, size=count), start, end, (end - start) / 4, rng.exponential(1, count))
    km = rng.exponential(3, 4 * count)
    fare = np.round(rng.uniform(0, 4) + km * rng.uniform(0.1, 3, len(km)), 2)
    return shifts, Rides(rng.integers(count - 10, size=len(km)), fare, 0.3 * km, km, km * rng.uniform(1, 5))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(10))
def test_peers_net_the_same_whatever_they_drove(kind, seed):
    (shifts, rides), potential = random_day(np.random.default_rng(seed)), paper_plan(kind).potential
    ends = planner_of(paper_plan(kind).dispatch).shift_ends(CITY)
    settled = settle(PayTerms(), fair_nets(CITY, potential, ends, shifts), shifts, rides)
    planned = [(one, ends[CITY.starts // 4 == one].min()) for one in set(CITY.starts // 4)]
    by_slot = np.vstack([potential.reshape(6, 4), np.zeros(4)])
    for zone, start, end in set(zip(shifts.zone, shifts.start, shifts.end, strict=True)):
        (net,) = set(settled.net[(shifts.zone == zone) & (shifts.start == start) & (shifts.end == end)])
        first, last = np.interp([start, end], range(7), by_slot[:, zone])
        share = max([0, *((min(end, b) - max(start, a)) / (b - a) for a, b in planned if b < 6)])
        due = first - last + share * (last - np.interp(end, range(7), by_slot.min(axis=1)))
        assert abs(net - 100 * due) <= 0.501
    assert realised_unfairness(shifts, settled) == 0 and not settled.top_up.any()


@pytest.mark.parametrize("kind", KINDS)
def test_a_moment_on_duty_earns_next_to_nothing_and_a_longer_shift_never_earns_less(kind):
    plan, times = paper_plan(kind), np.linspace(0, 6, 61)
    ends = planner_of(plan.dispatch).shift_ends(CITY)

    def nets(zone, start, end):
        return fair_nets(CITY, plan.potential, ends, Shifts(zone, start, end, 0 * start, 0 * start))

    slot, zone = np.divmod(CITY.starts, 4)
    assert nets(zone, 1.0 * slot, 1.0 * ends).sum() == pytest.approx(plan.summary.pay - plan.summary.cost)
    assert nets(zone, 1.0 * slot, slot + 1e-4).max() < 1e-3 * plan.potential.max()
    grid = np.meshgrid(range(4), times, times, indexing="ij")
    net = nets(*map(np.ravel, grid)).reshape(grid[0].shape)
    assert np.diff(net, axis=1).max() < 1e-6 and np.diff(net, axis=2).min() > -1e-6


@pytest.mark.parametrize("seed", range(40))
def test_nobody_is_under_a_floor_or_the_guarantee_and_no_top_up_is_needless(seed):
    rng = np.random.default_rng(seed)
    (shifts, rides), floors = (
        random_day(rng),
        MinimumPay(*(rng.random(4) < 0.7) * rng.uniform(0, [3, 1, 0.4, 25])),
    )
    share, guarantee = (round(rng.uniform(0.3, 0.9), 4), rng.random()) if seed % 2 else (None, None)
    fair = fair_nets(CITY, paper_plan("first-come").potential, CITY.ends, shifts)
    settled = settle(PayTerms(share, guarantee, floors), fair, shifts, rides)
    assert settled.fares.sum() == sum(100 * Fraction(str(fare)) for fare in rides.fare)
    assert settled.rides.sum() == len(rides.fare)
    for shift in range(len(fair)):
        own = rides.shift == shift
        least = floors.base + floors.per_km * rides.km[own] + floors.per_minute * rides.minutes[own]
        empty, cost = shifts.empty_cost[shift], rides.cost[own].sum() + shifts.empty_cost[shift]
        for_rides = least.sum() if share is None else np.maximum(least, share * rides.fare[own]).sum()
        least_net = max(floors.net_per_hour * shifts.hours[shift], (guarantee or 0) * fair[shift])
        due = max(for_rides + empty, cost + least_net, cost + fair[shift] if share is None else 0)
        pay, net = settled.pay[shift] / 100, settled.net[shift] / 100
        assert net >= least_net - 1e-9 and pay - settled.empty_cost[shift] / 100 >= least.sum() - 1e-9
        assert due - 0.016 <= pay <= due + 0.02 * (1 + own.sum())


@pytest.mark.parametrize("kind", KINDS)
def test_other_days_spend_the_budget_under_a_guarantee_and_under_top_ups(kind):
    floor = MinimumPay(per_minute=0.2 if kind == "routes" else 0.25, top_up=True)
    plans = [(plan_with(kind, guarantee=one), MinimumPay()) for one in (0.0, 0.9)]
    plans.append((plan_with(kind, min_pay=floor), floor))
    for plan, min_pay in plans:
        audit_plan(CITY, plan, min_pay=min_pay)
        days = [play_day(CITY, DEMAND, plan, seed)[1] for seed in range(1, 21)]
        income, paid = (sum(day[name] for day in days) for name in ("income", "pay"))
        assert plan.summary.commission_rate == 0.2 and paid == pytest.approx(0.8 * income, rel=0.015)
    free, guaranteed, floored = (plan.summary for plan, _ in plans)
    assert guaranteed.fare_share < free.fare_share and guaranteed.unfairness < free.unfairness
    assert free.top_ups < guaranteed.top_ups and floored.top_ups > 0 and floored.unfairness > 0
    raised = plan_with(kind, min_pay=replace(floor, top_up=None)).summary
    assert floored.pay <= raised.pay + 1e-6


@pytest.mark.parametrize("kind", KINDS)
def test_the_audit_refuses_terms_that_the_tables_or_the_budget_do_not_bear_out(kind):
    plan = plan_with(kind, guarantee=0.8)
    summary = plan.summary
    for change in (
        {"fare_share": summary.fare_share + 0.01},
        {"guarantee": 1.5},
        {"guarantee": None},
        {"fair_net": 0.9 * summary.fair_net},
        {"pay": 1.01 * summary.pay},
        {"budget_correction": -10.0},
    ):
        with pytest.raises(AuditError):
            audit_plan(CITY, replace(plan, summary=replace(summary, **change)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("correction", "guarantee"), [(-0.1, None), (0.25, None), (-0.1, 0.8), (0.3, 0.0)])
def test_a_correction_moves_the_budget_and_leaves_the_commission(kind, correction, guarantee):
    plan = plan_with(kind, correction=correction, guarantee=guarantee)
    audit_plan(CITY, plan)
    summary = plan.summary
    assert summary.pay == pytest.approx(0.8 * summary.income + summary.budget_correction)
    assert summary.commission_rate == 0.2
    assert summary.fare_share == 1 or summary.budget_correction == pytest.approx(correction * summary.income)


def test_a_lasting_shortfall_is_paid_off_and_a_partial_export_is_ignored():
    days = []
    for today in range(60):
        recent = [SettledOutcome(today - day, 100.0, 92.0, *figures) for day, figures in enumerate(days)]
        correction = 100 * budget_correction(recent)
        days.append((-8.0 - correction, correction))
    assert abs(sum(gap for gap, _ in days[:28])) < 0.01 * 28 * 8 and days[-1][1] == pytest.approx(-8, abs=0.3)
    assert budget_correction([SettledOutcome(1, 100.0, 30.0, -56.0, 0.0)]) == 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_that_expects_no_riders_still_keeps_its_commission(kind):
    nobody = replace(DEMAND, rate=0 * DEMAND.rate)
    assert make_plan(CITY, nobody, dispatch=kind, commission=0.2, guarantee=0.8).summary.fare_share == 0.8
