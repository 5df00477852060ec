"""The Pyomo models that users get, solved on their own and with added constraints."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import fairfare as ff

CITY, DEMAND = ff.generate_city(zones=3, slots=4, drivers=12, requests=60)
ZONE = CITY.zones[0]


def optimum(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return pyo.value(next(model.component_data_objects(pyo.Objective)))


@pytest.mark.parametrize("limits", [ff.PriceLimits(), ff.PriceLimits(cap_base=6, step=0.5)])
def test_the_whole_dispatch_model_has_the_plan_s_revenue(limits):
    model, plan = ff.dispatch_model(CITY, DEMAND, limits=limits), ff.plan(CITY, DEMAND, limits=limits)
    assert optimum(model) == approx(plan.summary["revenue"])
    assert model.flow_balances[ZONE, 0].upper == CITY.drivers[0, 0]
    unchanged = ff.plan(CITY, DEMAND, limits=limits, constraints=lambda model: None)
    assert unchanged.summary["revenue"] == approx(plan.summary["revenue"])


@pytest.mark.parametrize("shifts", [False, True])
@pytest.mark.parametrize("min_pay", [ff.MinimumPay(), ff.MinimumPay(2, 0.5, net_per_hour=12)])
@pytest.mark.parametrize("dispatch", ["routes", "first-come"])
def test_the_whole_pay_model_has_the_plan_s_pay_as_its_optimum(dispatch, min_pay, shifts):
    city = (
        CITY.with_drivers(CITY.starts, np.resize([4, 3], 12).clip(CITY.starts // 3 + 1)) if shifts else CITY
    )
    plan = ff.plan(city, DEMAND, commission=0.2, dispatch=dispatch, min_pay=min_pay, seed=3)
    model = ff.pay_model(city, plan)
    ours = pyo.value(model.distortion)
    assert min(row.slack() for row in model.component_data_objects(pyo.Constraint)) > -1e-8
    assert optimum(model) == approx(ours, rel=1e-5)
    if dispatch == "routes":
        moves = plan.moves.set_index(["kind", "origin", "destination", "slot"])
        assert ours == approx(
            moves.drivers @ (moves.pay - (1 - plan.summary["commission_rate"]) * moves.income) ** 2
        )
        assert {key: pyo.value(pay) for key, pay in model.pay.items()} == approx(
            moves.pay.to_dict(), abs=1e-3
        )


def test_a_stored_first_come_plan_needs_a_demand_for_its_pay_model(tmp_path):
    plan = ff.plan(CITY, DEMAND, dispatch="first-come", out=tmp_path / "plan")
    with pytest.raises(ff.InputError, match="Pass the demand"):
        ff.pay_model(CITY, tmp_path / "plan")
    stored, fresh = ff.pay_model(CITY, tmp_path / "plan", DEMAND), ff.pay_model(CITY, plan)
    assert pyo.value(stored.distortion) == approx(pyo.value(fresh.distortion))
    with pytest.raises(ff.InputError, match="again without the guarantee"):
        ff.pay_model(CITY, ff.plan(CITY, DEMAND, guarantee=0.8))


def test_added_constraints_give_the_best_plan_that_meets_them():
    """With one slot, every way to place each zone's drivers can be tried."""
    city, demand = ff.generate_city(zones=2, slots=1, drivers=4, requests=3)
    city = replace(city, drivers=np.array([[2, 2]]))

    def fixed(counts):
        return lambda model: [
            model.rides[arc].fix(count) for arc, count in zip(model.arcs, counts, strict=True)
        ]

    def three_cross(model):
        model.three_cross = pyo.Constraint(expr=sum(model.rides[arc] for arc in model.empty_arcs) >= 3)

    ways = [one for one in itertools.product(range(3), repeat=4) if max(sum(one[:2]), sum(one[2:])) <= 2]
    best = max(
        ff.plan(city, demand, constraints=fixed(one)).summary["revenue"]
        for one in ways
        if one[1] + one[2] >= 3
    )
    plan = ff.plan(city, demand, constraints=three_cross)
    assert plan.prices.query("origin != destination").drivers.sum() >= 3
    assert plan.summary["revenue"] == approx(best)
    assert best < plan.summary["revenue_bound"] == approx(ff.plan(city, demand).summary["revenue"])


def test_constraints_that_cannot_be_kept_are_refused():
    def at_most(limit, whole=False):
        def add(model):
            model.at_most = pyo.Constraint(expr=sum(model.rides.values()) <= limit)
            if whole:
                model.rides.domain = model.empty.domain = pyo.NonNegativeIntegers

        return add

    with pytest.raises(ff.InputError, match=r"splits drivers: rides\[.*5\. "):
        ff.plan(CITY, DEMAND, constraints=at_most(2.5))
    assert ff.plan(CITY, DEMAND, constraints=at_most(2.5, whole=True)).prices.drivers.sum() == 2
    with pytest.raises(ff.InputError, match="No dispatch meets"):
        ff.plan(CITY, DEMAND, constraints=at_most(-1))
    with pytest.raises(ff.InputError, match="only to the dispatch routes"):
        ff.plan(CITY, DEMAND, constraints=at_most(2), dispatch="first-come")
    with pytest.raises(ff.InputError, match="loses or invents"):
        ff.plan(CITY, DEMAND, constraints=lambda model: model.flow_balances.deactivate())


def test_one_plan_limits_the_next_and_keeps_the_prices_that_it_was_limited_by():
    first, limits = ff.plan(CITY, DEMAND), ff.PriceLimits(max_move=0.1)
    dearer = DEMAND.assign(value_mean=2 * DEMAND.value_mean)
    second = ff.plan(CITY, dearer, limits=limits, previous=first)
    assert second.prices.price.to_numpy() == approx(1.1 * first.prices.price.to_numpy())
    assert "subsidy" not in first.summary and "max_move" not in first.summary["price_limits"]
    ff.audit(CITY, second)
    second.prices.loc[0, "price"] *= 1.01
    with pytest.raises(ff.AuditError, match="moved by more than"):
        ff.audit(CITY, second)
    with pytest.raises(ff.InputError, match="needs prices to move from"):
        ff.plan(replace(CITY, fare=None), DEMAND.drop(columns="fare", errors="ignore"), limits=limits)
