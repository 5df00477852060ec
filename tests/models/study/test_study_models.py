from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize_scalar

from fairfare.models.city.demand import Demand
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.errors import InputError
from fairfare.models.evaluation.study import regularity
from fairfare.models.evaluation.study.design import TABLES, VARIANTS, StudyDesign, Trial
from fairfare.models.evaluation.study.tables import claim_rows, curve_rows, estimate, table_rows
from fairfare.models.evaluation.study.trials import play, vary
from fairfare.models.names import LIVE_POLICIES
from fairfare.models.simulation.cities import generate_city


@pytest.fixture(scope="module")
def truth():
    return generate_city(5, 4, 20, 120, seed=1)


def test_half_the_fleet_is_a_coin_toss_for_each_driver(truth):
    city, demand = replace(truth[0], drivers=truth[0].drivers * 5), truth[1]
    fleets = [vary(city, demand, VARIANTS["half-drivers"], seed)[0].drivers for seed in range(400)]
    assert all((fleet <= city.drivers).all() for fleet in fleets)
    totals = np.sum(fleets, axis=(1, 2))
    assert totals.mean() == pytest.approx(100 / 2, abs=1)
    assert totals.var() == pytest.approx(100 / 4, rel=0.25)


@pytest.mark.parametrize(
    ("name", "drivers", "spread"),
    [("base", 1, 1), ("double-drivers", 2, 1), ("narrow-values", 1, 0.5), ("wide-values", 1, 1.5)],
)
def test_other_variants_scale_one_thing(truth, name, drivers, spread):
    city, demand = vary(*truth, VARIANTS[name], seed=7)
    np.testing.assert_array_equal(city.drivers, drivers * truth[0].drivers)
    np.testing.assert_array_equal(demand.value_sd, spread * truth[1].value_sd)
    np.testing.assert_array_equal(demand.value_mean, truth[1].value_mean)


def test_the_baselines_agree_with_a_plan(truth):
    oracle, fixed = (play(*truth, Trial("base", policy, 0), 50) for policy in ("oracle", "fixed-price"))
    assert oracle["expected_revenue"] == [pytest.approx(make_plan(*truth).summary.revenue)]
    assert oracle["unfairness"][0] < 1e-6 < oracle["unfairness_own_fares"][0]
    assert 0 < fixed["expected_revenue"][0] < oracle["expected_revenue"][0]
    assert fixed["unfairness"] == fixed["unfairness_own_fares"]


def test_first_come_trials_set_the_meter_and_the_bound_beside_the_oracle(truth):
    trials = [Trial("base", policy, 0) for policy in ("oracle", "pooled")]
    results = {trial: play(*truth, trial, 2, "first-come") for trial in trials}
    plan, routes = make_plan(*truth, dispatch="first-come").summary, play(*truth, trials[0], 2)
    oracle, pooled = table_rows(TABLES["table-3"], results)
    assert oracle["expected_revenue"] == pytest.approx(plan.revenue, rel=0.02)
    assert routes["expected_revenue"][0] < oracle["meter_revenue"] < oracle["expected_revenue"]
    assert oracle["revenue_bound"] == pytest.approx(plan.revenue_bound)
    assert [pooled["meter_revenue"]] == routes["meter_revenue"]  # whatever the study's dispatch
    claims = {row["claim"]: row["value"] for row in claim_rows(results)}
    assert claims["pooled_over_meter"] == pooled["expected_revenue"] / oracle["meter_revenue"]
    assert claims["unfairness"] < 1e-6 < claims["unfairness_own_fares"]


def test_a_design_shares_trials_between_tables():
    assert len(StudyDesign(seeds=2).trials()) == 5 * (len(LIVE_POLICIES) + 2) * 2
    assert set(
        StudyDesign(parts=("table-1", "table-4"), policies=("thompson",), seeds=1, first_seed=4).trials()
    ) == {
        *(Trial(variant, policy, 4) for variant in VARIANTS for policy in ("oracle", "fixed-price")),
        *(Trial(variant, "thompson", 4) for variant in ("narrow-values", "base", "wide-values")),
    }


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"parts": ("table-5",)}, "choose from table-1"),
        ({"policies": ("greedy",)}, "no policy named 'greedy'"),
        ({"dispatch": "nearest"}, "choose from routes, first-come"),
        ({"seeds": 0}, "0 seeds"),
        ({"days": 10**9}, "days"),
        ({"first_seed": -1}, "seed is -1"),
        ({"parts": ("table-1",), "variants": ("wide-values",)}, "no column"),
    ],
)
def test_an_impossible_design_is_refused(asked, message):
    with pytest.raises(InputError, match=message):
        StudyDesign(**asked)


@given(st.lists(st.integers(-1000, 1000), min_size=2, max_size=12, unique=True))
def test_intervals_are_students(values):
    row = estimate("x", values)
    assert (row["x_low"], row["x_high"]) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval(0.95)
    )


def test_tables_from_figures_worked_by_hand():
    def figures(*revenues):
        return {"drivers": [9], "expected_revenue": revenues, "regret": [10 - one for one in revenues]}

    fair = {"unfairness": [0.0], "unfairness_own_fares": [0.2]}
    results = {
        Trial("base", "oracle", 0): figures(10) | fair,
        Trial("base", "thompson", 0): figures(6, 8),
        Trial("base", "thompson", 1): figures(7, 9),
        Trial("base", "explore-exploit", 1): figures(0, 4),
    }
    table = {row["policy"]: row for row in table_rows(TABLES["table-3"], results)}
    assert [table["thompson"][name] for name in ("seeds", "expected_revenue", "regret")] == [2, 8.5, 2.5]
    assert table["oracle"]["regret_low"] is None
    claims = {row["claim"]: (row["seeds"], row["value"]) for row in claim_rows(results)}
    assert claims == {
        "unfairness": (1, 0),
        "unfairness_own_fares": (1, 0.2),
        "thompson_regret_over_explore_exploit": (1, 2 / 8),  # only seed 1 has both
        "thompson_over_oracle": (1, 0.8),
    }
    curves = [(row["policy"], row["expected_revenue"]) for row in curve_rows(results, 2)]
    assert [value for policy, value in curves if policy == "thompson"] == [6.5, 8.5]
    assert [value for policy, value in curves if policy == "oracle"] == [10, 10]


def test_the_grid_is_the_papers():
    grid = regularity.paper_grid()
    assert len(set(zip(grid.rate, grid.value_sd, strict=True))) == 330 * 330
    assert (grid.rate.min(), grid.rate.max(), grid.value_sd.min(), grid.value_sd.max()) == (0, 33, 0, 1.5)


def test_curves_on_a_coarse_grid_are_regular():
    found = regularity.check_regularity(regularity.paper_grid(50))
    assert (found.curves, found.irregular) == (2500, 0)
    assert found.largest_rise < 1e-12


def test_the_check_finds_a_curve_that_is_not_concave(monkeypatch):
    def convex_at_rate_two(drivers, rate, mean, sd):
        return np.where(rate == 2, drivers**2, np.sqrt(drivers)), mean

    monkeypatch.setattr(regularity, "gaussian_income", convex_at_rate_two)
    found = regularity.check_regularity(Demand(np.array([1.0, 2.0, 3.0]), np.ones(3), np.ones(3)))
    assert (found.irregular, found.largest_rise) == (1, (3 - 1) / 4)


def test_marginals_match_a_direct_search():
    def best_income(drivers):
        def income(price):
            riders = np.arange(100)
            return (
                price
                * np.minimum(riders, drivers)
                @ stats.poisson.pmf(riders, 10 * stats.norm.sf(price, 1, 0.5))
            )

        return -minimize_scalar(lambda price: -income(price), bounds=(0, 4)).fun

    sample = regularity.sample_marginals()
    ours = sample["marginal_income"][(sample["spread"] == 0.5) & (sample["rate"] == 10)]
    assert ours[:8] == pytest.approx(np.diff([0, *map(best_income, range(1, 9))]), abs=1e-7)
