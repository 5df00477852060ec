"""Surge pricing: the optimiser against brute force, the limits, the tests, and the plan's files."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

import fairfare as ff
from fairfare.models.city.demand import Accepts
from fairfare.models.city.responses import Responses
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.dispatch.registry import planner_named
from fairfare.models.fitting.calibration import Calibration
from fairfare.models.learning.posterior import Posterior
from fairfare.models.learning.trust import mark_trusted
from fairfare.models.pricing.limits import PriceLimits, limited_from
from fairfare.models.pricing.per_arc import Market
from fairfare.models.pricing.surge import SurgeMarket, fare_income, with_tests
from fairfare.models.simulation.cities import generate_city
from fairfare.storage.cities import write_city


def town(zones=4, slots=3, drivers=60, seed=0):
    city, generated = generate_city(zones, slots, drivers, 300, seed)
    fare = (3 + 2 * city.km).round(1)
    demand = Calibration(0.55, 0.6).demand(generated.rate, fare)
    taste = np.random.default_rng(seed).lognormal(0, 0.25, (2, len(fare)))
    return replace(city, fare=fare), ff.Demand(
        demand.rate, demand.value_mean * taste[0], demand.value_sd * taste[1]
    )


def surge(**limits):
    return PriceLimits(pricing="surge", **limits)


@pytest.mark.parametrize("mean_limit", [None, 1.1, 1.35])
@pytest.mark.parametrize("seed", range(4))
def test_the_multiples_are_as_good_as_the_best_of_all_combinations(seed, mean_limit):
    city, demand = town(2, 2, seed=seed)
    limits = surge(step=0.1, floor_multiple=1.0, cap_multiple=2.0, max_mean_multiple=mean_limit)
    threshold = city.cost + np.random.default_rng(seed).uniform(-1, 4, city.arc_count)
    every = np.array(list(product(np.arange(10, 21) / 10, repeat=4)))
    weight = fare_income(city, slice(None), demand)

    def gain(multiples):
        price = multiples[..., city.tail] * city.fare
        return (demand.rate * demand.acceptance(price) * (price - threshold)).sum(axis=-1)

    def allowed(multiples):
        return multiples @ weight <= (mean_limit or 9) * weight.sum() + 1e-9

    found = SurgeMarket(city, slice(None), Market.of(city, demand, limits)).multiples(threshold)
    assert allowed(found) and np.isclose(every, found).all(axis=1).any()
    # Four coarse steps cannot always fill the limit exactly, which a shadow price assumes.
    assert gain(found) == pytest.approx(gain(every[allowed(every)]).max(), rel=0.015 if mean_limit else 1e-9)


def test_without_a_step_the_multiples_match_a_fine_scan():
    city, demand = town()
    found = SurgeMarket(city, slice(None), Market.of(city, demand, surge())).multiples(city.cost)
    scan = np.arange(500, 4000) / 1000
    price = scan[:, None] * city.fare
    gain = demand.rate * demand.acceptance(price) * (price - city.cost)
    best = [scan[gain[:, city.tail == state].sum(axis=1).argmax()] for state in range(city.state_count)]
    assert found == pytest.approx(best, abs=0.002)


@pytest.mark.parametrize("drivers", [20, 600])
def test_surge_earns_nearly_what_free_prices_do_and_a_lower_mean_serves_more(drivers):
    city, demand = town(drivers=drivers)
    demand = Calibration(0.55, 0.6).demand(demand.rate, city.fare)
    free, best = (
        make_plan(city, demand, dispatch="first-come", limits=one) for one in (PriceLimits(), surge())
    )
    limited = make_plan(city, demand, limits=surge(max_mean_multiple=1.1))
    planner, accepts = planner_named("first-come"), Posterior(demand).accepts
    flat = (planner.dispatch(city, demand, prices=multiple * city.fare) for multiple in (1.4, 1.8, 2.2))
    single = max(planner.revenue(city, one, accepts(one.price)) for one in flat)
    assert best.summary.revenue > max(0.93 * free.summary.revenue, 0.995 * single)
    assert limited.dispatch.surge.mean_multiple == pytest.approx(1.1, abs=0.002)
    assert limited.summary.revenue < best.summary.revenue and limited.summary.rides > best.summary.rides


@pytest.mark.parametrize(
    "limits",
    [
        {"cap_multiple": 1.3},
        {"step": 0.05, "floor_multiple": 1.6},
        {"max_mean_multiple": 1.1},
        {"max_move": 0.05},
        {"cap_base": 6, "cap_per_km": 3},
    ],
    ids=str,
)
def test_limits_hold_for_the_tested_multiple_and_the_tests_are_balanced(limits):
    city, demand = town()
    limits = surge(test_size=0.06, **limits)
    plan = make_plan(limited_from(city, limits, None), demand, limits=limits)
    multiple, factor, weight, *_ = vars(plan.dispatch.surge).values()
    assert (limits.floor_multiple or 0) <= multiple.min() and multiple.max() <= (limits.cap_multiple or 9)
    assert multiple @ weight <= (limits.max_mean_multiple or 9) * weight.sum() + 1e-6
    assert np.abs(multiple - 1).max() <= (limits.max_move or 9) + 1e-9
    assert not limits.cap_base or (plan.dispatch.price <= 6 + 3 * city.km).all()
    assert not limits.step or np.allclose(multiple * 20, np.round(multiple * 20))
    assert (factor > 1).sum() == (factor < 1).sum() == city.state_count / 2
    assert limits.max_move or set(factor) == {0.94, 1.06}


def test_a_ramp_widens_day_by_day_and_yields_to_a_floor():
    city, _ = town()
    limits = surge(ramp=0.04)
    assert [limits.on_day(day).multiple_range(city)[1][0] for day in (1, 5, 500)] == [1.04, 1.216, np.inf]
    assert replace(limits, floor_multiple=1.5).on_day(1).multiple_range(city)[1][0] == 1.5


def test_a_plan_is_written_verified_played_and_refused_once_edited(cli, tmp_path):
    (city := tmp_path / "city").mkdir()
    write_city(city, *town())
    flags = "--pricing", "surge", "--cap-multiple", 2, "--max-mean-multiple", 1.1
    first, second = tmp_path / "first", tmp_path / "second"
    assert cli("plan", city, "--out", first, *flags).code == 0
    assert {path.name for path in first.iterdir()} == {
        "surge.csv",
        "repositioning.csv",
        "states.csv",
        "summary.json",
    }
    table, summary = pd.read_csv(first / "surge.csv"), json.loads((first / "summary.json").read_text())
    assert list(table) == ["zone", "slot", "multiple", "test_factor", "arm"] and len(table) == 12
    assert (summary["pricing"], summary["dispatch"]) == ("surge", "first-come") and summary[
        "mean_multiple"
    ] <= 1.1

    moving = "--pricing", "surge", "--max-price-move", 0.05, "--previous", first
    assert cli("plan", city, "--out", second, *moving).code == 0
    assert (pd.read_csv(second / "surge.csv").multiple / table.multiple).max() == pytest.approx(
        1.05, abs=0.002
    )
    assert cli("verify", city, second).code == cli("play", city, first, "--out", tmp_path / "day").code == 0

    table.assign(multiple=table.multiple + 0.1).to_csv(first / "surge.csv", index=False)
    refused = cli("verify", city, first)
    assert refused.code == 1 and "mean multiple is 1." in refused.err


def test_the_api_moves_on_from_a_surge_plan(tmp_path):
    write_city(city := tmp_path, *town())
    first = ff.plan(city, limits=surge(max_mean_multiple=1.1))
    second = ff.plan(city, limits=surge(max_move=0.02), previous=first)
    assert first.prices.empty and (second.surge.multiple / first.surge.multiple).max() <= 1.02
    assert ff.audit(city, second).summary == second.summary


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--pricing", "surge"), "no usable fare column"),
        (("--pricing", "surge", "--dispatch", "routes"), "needs the dispatch first-come"),
        (("--max-mean-multiple", 1.1), "Add --pricing surge"),
        (("--pricing", "surge", "--test-size", 6), "such as 0.06"),
        (("--pricing", "surge", "--price-step", 5), "applies to the multiple"),
        (("--pricing", "surge", "--price-step", 0.1, "--max-price-move", 0.05), "could never leave 1"),
        (("--pricing", "flat"), "choose arc or surge"),
    ],
)
def test_what_cannot_be_planned_says_why(cli, tmp_path, flags, words):
    (city := tmp_path / "city").mkdir()
    write_city(city, *generate_city(2, 2, 10, 30))
    outcome = cli("plan", city, "--out", tmp_path / "plan", *flags)
    assert outcome.code == 2 and words in " ".join(outcome.err.split())


def test_a_quote_at_our_multiple_of_its_own_fare_is_trusted_at_its_arcs_price():
    city, demand = town()
    plan, rng = make_plan(city, demand, limits=surge()).dispatch, np.random.default_rng(0)
    arc = np.repeat(np.arange(city.arc_count), 20)
    fare, ours = (city.fare[arc] * rng.lognormal(0, 0.3, len(arc))).round(2), city.origin[arc] < 2
    price, ones = (
        (fare * np.where(ours, plan.surge.multiple[city.tail[arc]], 1)).round(2),
        np.ones(len(arc), int),
    )
    marked = mark_trusted(city, Responses.tally(arc, price, ones, ones, fare=fare), [plan.price])
    trusted = marked.take(marked.trusted)
    assert trusted.arc.tolist() == np.flatnonzero(city.origin < 2).tolist() and (trusted.requests == 20).all()
    np.testing.assert_array_equal(trusted.price, plan.price[trusted.arc])


def test_a_fleet_on_its_meter_is_not_taken_to_use_a_plan_whose_multiples_are_partly_1():
    city, _ = town()
    arc, multiple = np.repeat(np.arange(city.arc_count), 5), np.resize([1.0, 1.1], city.state_count)
    fare, ones = np.random.default_rng(0).uniform(4, 20, len(arc)).round(2), np.ones(len(arc), int)
    metered = Responses.tally(arc, fare, ones, ones, fare=fare)
    assert not mark_trusted(city, metered, [multiple[city.tail] * city.fare]).trusted.any()


def test_a_mean_that_cannot_be_met_spares_states_without_riders_and_a_lost_test_is_not_stated():
    city, _ = town()
    rng, weight = np.random.default_rng(0), np.append(0.0, np.ones(city.state_count - 1))
    previous = np.where(city.tail > 0, 1.4 * city.fare, np.nan)
    limits = surge(max_move=0.1, max_mean_multiple=1.1)
    multiple, _ = with_tests(replace(city, previous_price=previous), 1 + 0.3 * weight, weight, limits, rng)
    assert multiple.tolist() == [1.0] + [1.26] * (city.state_count - 1)
    _, factor = with_tests(city, np.ones(len(weight)), weight, surge(step=0.25, test_size=0.06), rng)
    assert (factor == 1).all()


def test_a_search_that_overshoots_earns_more_with_shorter_steps(monkeypatch):
    city, generated = generate_city(8, 8, 4000, 60_000, seed=3)
    city = replace(city, fare=3 + 2 * city.km)
    demand = Calibration(0.55, 0.6).demand(generated.rate, city.fare)

    def revenue():
        plan = planner_named("first-come").dispatch(city, demand, surge())
        accepts = Accepts(demand.rate * demand.acceptance(plan.price))
        return planner_named("first-come").revenue(city, plan, accepts)

    shortened = revenue()
    monkeypatch.setattr("fairfare.models.dispatch.first_come.refine._TRIAL_ROUNDS", 99)
    assert shortened > 1.001 * revenue()
