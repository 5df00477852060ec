"""Where few riders accept, the Gaussian's mean value is near or below 0."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm, poisson

from fairfare.models.city.demand import Demand
from fairfare.models.city.network import Prior
from fairfare.models.dispatch.registry import planner_named
from fairfare.models.errors import InputError
from fairfare.models.fitting.calibration import Calibration
from fairfare.models.fitting.imputation import fill_demand
from fairfare.storage.cities import read_city, read_demand, read_known_city
from fairfare.storage.workspace.folder import Home, city_fingerprint, create_workspace
from fairfare.tests.sample_workspace import write_town

ROADS = [("a", "b", 1), ("b", "c", 10), ("c", "b", 10)]


@pytest.fixture
def town(tmp_path):
    city = read_city(write_town(tmp_path / "town"))
    return replace(city, fare=4 + 2 * city.km)


@pytest.mark.parametrize(
    ("acceptance", "elasticity"), [(0.05, 0.55), (0.36, 0.5), (0.5, 0.1), (0.98, 0.3), (0.01, 0.01)]
)
def test_a_fitted_citys_files_state_the_curve_that_was_asked_for(cli, tmp_path, acceptance, elasticity):
    trips, folder = tmp_path / "trips.csv", tmp_path / "city"
    rows = [f"2026-03-02 08:0{n},600,{a},{b},{km},{4 + 2 * km}" for n in range(9) for a, b, km in ROADS]
    trips.write_text("\n".join(["pickup_time,seconds,origin,destination,km,fare", *rows]))
    options = ["--end", "08:30", "--elasticity", elasticity, "--acceptance", acceptance]
    assert cli("fit", trips, "--out", folder, *options).code == 0
    city, demand = read_known_city(folder)
    workspace = create_workspace(tmp_path / "w", folder, prior=folder / "demand.csv")
    assert Home(workspace.home).read_prior(city).value_mean == pytest.approx(demand.value_mean)
    line = city.prior.mean_value(city.km), city.prior.value_sd(city.km)
    for fare, (mean, sd) in ((city.fare, (demand.value_mean, demand.value_sd)), (4 + 2 * city.km, line)):
        share = norm.sf(fare, mean, sd)
        assert share == pytest.approx(acceptance, rel=0.01)
        assert fare * norm.pdf(fare, mean, sd) / share == pytest.approx(elasticity, rel=0.02)


@pytest.mark.parametrize("acceptance", [0.05, 0.3, 0.36])
def test_arcs_without_a_row_get_the_same_curve(town, acceptance):
    city = replace(town, km=np.array([1.0, 3, 5, 7] * 3))
    whole = Calibration(0.5, acceptance).demand(np.ones(city.arc_count), 4 + 2 * city.km)
    filled = fill_demand(city, np.arange(2), whole.take(slice(2)))
    assert filled.value_mean == pytest.approx(whole.value_mean)
    assert filled.value_sd == pytest.approx(whole.value_sd)


@pytest.mark.parametrize("mean_factor", [1.0, 0.5])
def test_a_table_without_rows_gets_the_priors_spread(town, mean_factor):
    city = replace(town, prior=Prior(4, 2, 100, spread=0.9, mean_factor=mean_factor))
    filled = fill_demand(city, np.zeros(0, int), Demand(*np.zeros((3, 0))))
    assert filled.value_mean == pytest.approx(mean_factor * (4 + 2 * city.km))
    assert filled.value_sd == pytest.approx(0.9 * (4 + 2 * city.km))


@pytest.mark.parametrize(("acceptance", "elasticity"), [(0.05, 0.55), (0.05, 3), (0.36, 0.5), (0.98, 0.3)])
def test_prices_are_the_best_on_a_fine_grid(town, acceptance, elasticity):
    demand = Calibration(elasticity, acceptance).demand(np.full(town.arc_count, 3.0), town.fare)
    grid = np.linspace(0.3, 8, 7701)[:, None] * town.fare
    accepts = demand.rate * norm.sf(grid, demand.value_mean, demand.value_sd)
    arcs = np.arange(town.arc_count)

    routes = planner_named("routes").dispatch(town, demand)
    served = sum(poisson.sf(n, accepts) * (n < np.maximum(routes.drivers, 1)) for n in range(8))
    assert routes.drivers.any()
    assert routes.price == pytest.approx(grid[(grid * served).argmax(axis=0), arcs], rel=2e-3)

    ample = replace(town, drivers=np.full_like(town.drivers, 500))  # so that a ride costs only its distance
    best = grid[((grid - town.cost) * accepts).argmax(axis=0), arcs]
    assert planner_named("first-come").dispatch(ample, demand).price == pytest.approx(best, rel=5e-3)


def test_a_negative_mean_needs_a_spread(town, tmp_path):
    path = tmp_path / "demand.csv"
    path.write_text("origin,destination,slot,rate,value_mean,value_sd\na,a,0,1,-3.5,0\n")
    with pytest.raises(InputError, match="nobody would ride"):
        read_demand(path, town)


def test_the_mean_factor_changes_the_fingerprint_but_not_the_stored_repr(town):
    low = replace(town.prior, mean_factor=-2.0)
    assert repr(low) == repr(Prior(4.0, 1.5, 60.0)) and "mean_factor" not in repr(low)
    assert city_fingerprint(replace(town, prior=low)) != city_fingerprint(town)
