import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from fairfare.models.city.demand import expected_served
from fairfare.models.dispatch.routes.curves import GaussianMarket, gaussian_income, ironed_marginals
from fairfare.models.pricing.limits import NO_LIMITS, PriceLimits


def test_riders_served_match_simulation():
    accepts = np.random.default_rng(0).poisson(3.7, 400_000)
    drivers = np.arange(8)
    assert expected_served(drivers, np.full(8, 3.7)) == approx(
        np.minimum(drivers[:, None], accepts).mean(1), abs=0.01
    )


@pytest.mark.parametrize("rate", [0.01, 1, 40, 900, 1e5])
@pytest.mark.parametrize(
    ("mean", "sd"), [(10, 3), (10, 0), (10, 1e-4), (10, 1e-13), (0, 1), (1, 30), (4e4, 9e3)]
)
def test_no_price_beats_the_best(plain, rate, mean, sd):
    drivers = np.array([1, 2, 7, 60, 1000])
    income, price = gaussian_income(drivers, float(rate), float(mean), float(sd))
    tried = np.append(
        np.linspace(max(mean - 9 * sd, 0), mean + 9 * sd, 40), [price, price * 0.999, price * 1.001]
    )
    assert income == approx(plain.incomes(1000, rate, mean, sd, tried)[drivers - 1].max(1), rel=1e-7)


@given(st.lists(st.lists(st.floats(0, 50), min_size=1, max_size=9), min_size=1, max_size=4))
def test_ironing_gives_the_highest_chord_through_zero(curves):
    income = np.concatenate(curves)
    drivers = np.concatenate([np.arange(len(curve)) + 1 for curve in curves])
    ironed = np.split(ironed_marginals(income, drivers), np.cumsum([len(curve) for curve in curves]))
    for curve, marginals in zip(curves, ironed, strict=False):
        y = [0, *curve]
        chords = [
            max(y[a] + (y[b] - y[a]) * (k - a) / (b - a) for a in range(k) for b in range(k, len(y)))
            for k in range(1, len(y))
        ]
        assert np.cumsum(marginals) == approx(chords, abs=1e-9)


@pytest.mark.parametrize("limits", [NO_LIMITS, PriceLimits(step=0.5), PriceLimits(floor_base=2, cap_base=5)])
def test_no_driver_past_a_curve_adds_more_than_its_ceiling(cities, limits):
    rng = np.random.default_rng(3)
    for _ in range(10):
        city = cities.random(rng, fleet=60)
        market = GaussianMarket(city, cities.random_demand(rng, city), limits, None)
        short = market.curves(rng.uniform(0, 3, city.arc_count))
        whole = market.curves(np.zeros(city.arc_count))
        past = whole.drivers > short.depth[whole.arc]
        assert (np.diff(whole.income, prepend=0)[past] <= short.ceiling[whole.arc[past]] + 1e-9).all()
