"""Simulated riders and generated cities."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy import stats

from fairfare.models.dispatch.routes.planner import RoutesPlanner
from fairfare.models.dispatch.routes.solve import solve_dispatch
from fairfare.models.names import SCENARIO_NAMES
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import FIRST_DAY, Simulator
from fairfare.models.simulation.scenario import SCENARIOS
from fairfare.storage.cities import read_city, read_demand


def test_every_price_meets_the_same_riders(town):
    cheap, dear = (
        Simulator(*town, seed=3).responses(FIRST_DAY, share * town[1].value_mean) for share in (0.9, 1)
    )
    np.testing.assert_array_equal([cheap.arc, cheap.requests], [dear.arc, dear.requests])
    assert (cheap.accepts >= dear.accepts).all() and cheap.accepts.sum() > dear.accepts.sum()
    other = Simulator(*town, seed=4).responses(FIRST_DAY, town[1].value_mean)
    assert not np.array_equal(other.requests, dear.requests)


@pytest.mark.parametrize("name", [name for name in SCENARIOS if not SCENARIOS[name].has_trips])
def test_expected_revenue_is_the_mean_of_realised_revenue(town, name):
    dispatch, day = solve_dispatch(*town), FIRST_DAY + timedelta(26)  # a Saturday after the shift
    simulators = [Simulator(*town, seed=seed, scenario=SCENARIOS[name]) for seed in range(300)]
    planner = RoutesPlanner()
    income = [
        planner.realise(town[0], planner.cars(dispatch), one.responses(day, dispatch.price), None).income
        for one in simulators
    ]
    expected = simulators[0].expected_revenue(day, dispatch)
    assert np.mean(income) - dispatch.cost == pytest.approx(expected, abs=4 * stats.sem(income))
    assert (expected == pytest.approx(dispatch.revenue)) == (name == "steady")


def test_the_command_line_knows_every_scenario():
    assert tuple(SCENARIOS) == SCENARIO_NAMES


def test_a_shift_starts_on_its_day_and_lasts(town):
    simulator = Simulator(*town, scenario=SCENARIOS["shift"])
    means = [simulator.truth(FIRST_DAY + timedelta(day - 1)).value_mean[0] for day in (24, 25, 99)]
    assert means == pytest.approx(town[1].value_mean[0] * np.array([1, 0.8, 0.8]))


def test_log_normal_values_keep_their_mean_and_sd_and_the_oracle_prices_for_them(town):
    city, demand = town
    simulator = Simulator(city, demand, scenario=SCENARIOS["log-normal"])
    price = np.linspace(0, 10 * demand.value_mean[0], 20_001)
    above = simulator.acceptance(FIRST_DAY, np.zeros(len(price), dtype=int), price)
    mean, square = np.trapezoid(above, price), np.trapezoid(2 * price * above, price)
    assert [mean, np.sqrt(square - mean**2)] == pytest.approx(
        [demand.value_mean[0], demand.value_sd[0]], rel=1e-4
    )
    best = solve_dispatch(city, simulator.oracle_demand(FIRST_DAY))
    for other in (solve_dispatch(city, demand), *(replace(best, price=best.price * f) for f in (0.99, 1.01))):
        assert simulator.expected_revenue(FIRST_DAY, other) < simulator.oracle_revenue(FIRST_DAY)


def test_synth_writes_the_city_asked_for(cli, tmp_path):
    sizes = "--zones", 7, "--slots", 80, "--drivers", 33, "--requests", 900
    assert cli("synth", "--out", tmp_path / "city", *sizes, "--seed", 5).code == 0
    city, (made, truth) = read_city(tmp_path / "city"), generate_city(7, 80, 33, 900, seed=5)
    demand = read_demand(tmp_path / "city" / "demand.csv", city)
    assert (len(city.zones), city.slots, city.drivers.sum(), city.prior) == (7, 80, 33, made.prior)
    assert demand.rate.sum() == pytest.approx(900, rel=1e-4)
    np.testing.assert_array_equal(demand.rate, truth.rate)
    np.testing.assert_array_equal(city.positions, made.positions)
    assert not np.array_equal(generate_city(7, 80, 33, 900, seed=6)[0].km, made.km)
    assert cli("synth", "--out", tmp_path / "city").code == 2


@pytest.mark.parametrize("sizes", [("--zones", 10**6), ("--zones", 1, "--slots", 1, "--requests", 10**6)])
def test_synth_refuses_a_city_past_the_limits(cli, tmp_path, sizes):
    outcome = cli("synth", "--out", tmp_path / "city", *sizes)
    assert outcome.code == 2 and "past the limit" in outcome.err and not (tmp_path / "city").exists()
