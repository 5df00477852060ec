"""What only a large city does, set against what a small one does with the same inputs."""

import sys
from datetime import date

import numpy as np
import pyarrow.parquet as pq
import pytest

from fairfare.models import arrays
from fairfare.models.city.demand import Demand
from fairfare.models.dispatch.known_demand import make_plan
from fairfare.models.learning.policies.pooled import Pooled
from fairfare.models.learning.pooled.design import Design
from fairfare.models.pricing.limits import PriceLimits
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import Simulator
from fairfare.storage.workspace.posterior_table import write_posterior

CITY, DEMAND = generate_city(7, 6, 60, 300)


def count_as_large(monkeypatch):
    for name, module in list(sys.modules.items()):
        if name.startswith("fairfare") and hasattr(module, "LARGE"):
            monkeypatch.setattr(module, "LARGE", 50)
    monkeypatch.setattr(arrays, "_BLOCK", 32)


def learned():
    policy, riders = Pooled(CITY), Simulator(CITY, DEMAND)
    evidence, price = policy.blank(), 0.8 * CITY.prior.mean_value(CITY.km)
    for day in (date(2026, 3, 2), date(2026, 3, 3)):
        evidence = policy.remember(evidence, day, riders.responses(day, price))
    posterior = policy.update(evidence, date(2026, 3, 4))
    return posterior, policy.sample(posterior, date(2026, 3, 4), np.random.default_rng(0)).demand


def test_the_unstored_design_matrix_is_the_sparse_one(monkeypatch):
    rng = np.random.default_rng(0)
    trend, weight, arcs = (
        rng.normal(size=CITY.arc_count),
        rng.random((1, 1, CITY.arc_count)),
        np.arange(5, 200, 3),
    )
    listed = Design(CITY).rows(trend)
    count_as_large(monkeypatch)
    grid, effects = Design(CITY).rows(trend), rng.normal(size=(1, len(listed.group)))
    assert type(grid.cells) is not type(listed.cells)
    for product in (
        lambda rows: rows.to_arcs(effects),
        lambda rows: rows.squared.to_arcs(effects),
        lambda rows: rows.to_effects(weight),
        lambda rows: rows.squared.to_effects(weight),
        lambda rows: rows.gram(weight)(effects),
        lambda rows: rows.of(arcs).to_arcs(effects),
    ):
        np.testing.assert_allclose(product(grid), product(listed), atol=1e-9)


def test_a_large_city_learns_what_a_small_one_does(monkeypatch):
    """Rates go by bands of arcs, so the last digits move a few of them by more."""
    small, draw = learned()
    count_as_large(monkeypatch)
    large, other = learned()
    for name in ("mean_error", "sd_error", "correlation"):
        np.testing.assert_allclose(getattr(large, name), getattr(small, name), atol=1e-3)
    np.testing.assert_allclose(
        [other.value_mean, other.value_sd], [draw.value_mean, draw.value_sd], rtol=1e-3
    )
    assert (np.abs(large.demand.rate - small.demand.rate) < 0.15 * small.rate_error).all()


def test_a_large_citys_posterior_table_is_rounded_and_brief_on_thin_arcs(monkeypatch, tmp_path):
    posterior, draw = learned()
    write_posterior(tmp_path, CITY, posterior, draw, "parquet")
    whole = pq.read_table(tmp_path / "posterior.parquet").to_pandas()
    count_as_large(monkeypatch)
    write_posterior(tmp_path, CITY, posterior, draw, "parquet")
    brief = pq.read_table(tmp_path / "posterior.parquet").to_pandas()
    thin = brief["rate_low"].isna()
    assert 0 < thin.sum() < len(thin)
    assert whole["rate"][thin].max() < 0.101
    np.testing.assert_allclose(brief[~thin].iloc[:, 2:], whole[~thin].iloc[:, 2:], rtol=0.00025)
    estimates = list(vars(DEMAND))
    np.testing.assert_allclose(brief[estimates], whole[estimates], rtol=0.004)


@pytest.mark.parametrize("dispatch", ["first-come", "routes"])
def test_two_cores_give_the_plan_of_one(monkeypatch, dispatch):
    """A step keeps a large city's prices from being rounded."""
    options = {"dispatch": dispatch, "limits": PriceLimits(step=0.05)}
    whole = make_plan(CITY, DEMAND, **options)
    count_as_large(monkeypatch)
    in_blocks = make_plan(CITY, DEMAND, **options)
    np.testing.assert_array_equal(in_blocks.dispatch.price, whole.dispatch.price)
    np.testing.assert_array_equal(in_blocks.potential, whole.potential)


def test_a_large_citys_prices_are_rounded_within_their_limits_unless_values_are_fixed(monkeypatch):
    fixed = np.arange(CITY.arc_count) % 5 == 0
    demand = Demand(DEMAND.rate, np.pi / 3 * DEMAND.value_mean, DEMAND.value_sd * ~fixed)
    options = {"dispatch": "first-come", "limits": PriceLimits(cap_base=12.3456789)}
    exact = make_plan(CITY, demand, **options).dispatch.price
    count_as_large(monkeypatch)
    price = make_plan(CITY, demand, **options).dispatch.price  # which has passed the audit
    free = ~fixed & (exact < 12.3)
    assert price[free].tolist() == [float(f"{one:.4g}") for one in exact[free]]
    assert price[fixed] == pytest.approx(exact[fixed], rel=1e-12)
