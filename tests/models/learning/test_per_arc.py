"""The paper's posterior, against a numerical optimiser on the uncompressed responses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from fairfare.models.city.demand import Demand
from fairfare.models.city.responses import Responses
from fairfare.models.learning.history import History
from fairfare.models.learning.per_arc import log_posterior, per_arc_posterior

M = 10.0
PRIOR = Demand(np.array([2.0]), np.array([M]), np.array([0.3 * M]))
ROWS = st.lists(
    st.tuples(
        st.integers(0, 2), st.floats(0, 50).map(lambda p: round(p, 2)), st.integers(1, 9), st.integers(0, 9)
    ),
    min_size=1,
    max_size=30,
).map(lambda rows: [(arc, price, yes + no, yes) for arc, price, yes, no in rows])


def tally(rows):
    return Responses.tally(*map(np.array, zip(*rows, strict=True)))


def remembered(days, nodes=4):
    history = History.empty(nodes)
    for rows in days:
        history = history.add(tally(rows))
    return history


def exact_laplace(rows):
    """Appendix F as printed: the mode, and errors from symmetric difference quotients."""
    _, price, requests, accepts = map(np.array, zip(*rows, strict=True))

    def loss(mean, sd):
        declined, accepted = stats.norm.logcdf(price, mean, sd), stats.norm.logsf(price, mean, sd)
        prior = ((mean - M) / (0.3 * M)) ** 2 + ((sd - 0.3 * M) / (0.12 * M)) ** 2
        return prior / 2 - accepts @ accepted - (requests - accepts) @ declined

    found = optimize.minimize(
        lambda x: loss(x[0], np.exp(x[1])),
        [M, 1.0],
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-9},
    )
    mean, sd, h = found.x[0], np.exp(found.x[1]), 1e-3
    by_mean = (loss(mean + h, sd) - 2 * loss(mean, sd) + loss(mean - h, sd)) / h**2
    by_sd = (loss(mean, sd + h) - 2 * loss(mean, sd) + loss(mean, sd - h)) / h**2
    return np.array([mean, sd, by_mean**-0.5, by_sd**-0.5])


def our_laplace(rows):
    posterior = per_arc_posterior(PRIOR, remembered([row] for row in rows))
    demand = posterior.demand
    return np.concatenate([demand.value_mean, demand.value_sd, posterior.mean_error, posterior.sd_error])


@pytest.mark.parametrize(
    "rows",
    [
        [(0, 9.0, 1, 1)],
        [(0, 8.0, 10, 7), (0, 12.0, 6, 1), (0, 9.5, 3, 2), (0, 8.0, 4, 4), (0, 14.0, 2, 0)],
        [(0, 8.0, 5000, 5000), (0, 9.0, 40, 40)],
        [(0, 8.0, 5000, 0), (0, 6.0, 400, 0)],
        [(0, 9.0, 200, 200), (0, 11.0, 200, 0)],
        [(0, 40.0, 50, 30), (0, 30.0, 50, 45)],
    ],
    ids=["one", "mixed", "all accept", "all reject", "separated", "far from the prior"],
)
def test_mode_and_curvature_match_an_optimiser(rows):
    assert our_laplace(rows) == pytest.approx(exact_laplace(rows), rel=3e-4)


@pytest.mark.parametrize(("mean", "sd", "days"), [(10, 3, 50), (7, 2, 50), (13, 4, 50), (11, 3, 500)])
def test_compression_moves_the_mode_by_under_a_twentieth_of_its_error(mean, sd, days):
    rng = np.random.default_rng(days + mean)
    prices = rng.uniform(0.5 * M, 1.5 * M, days)
    rows = [(0, price, 4, int((rng.normal(mean, sd, 4) >= price).sum())) for price in prices]
    ours, exact = our_laplace(rows), exact_laplace(rows)
    assert (np.abs(ours[:2] - exact[:2]) < 0.05 * exact[2:]).all()
    assert ours[2:] == pytest.approx(exact[2:], rel=0.02)


def test_derivatives_match_difference_quotients():
    rng = np.random.default_rng(0)
    point, h = rng.uniform([[0.5], [0.1]], [[1.5], [0.6]], (2, 50)), 1e-6
    data = rng.uniform(0.2, 2, (2, 4, 50)), rng.uniform(0, 9, (2, 4, 50)), np.full(50, 0.3)
    by_mean, by_sd = (
        (log_posterior(*(point + step), *data) - log_posterior(*(point - step), *data)) / (2 * h)
        for step in h * np.eye(2)[:, :, None]
    )
    quotients = [by_mean[0], by_sd[0], -by_mean[1], -by_sd[1], -by_sd[2]]
    np.testing.assert_allclose(log_posterior(*point, *data)[1:], quotients, rtol=1e-5, atol=1e-3)


def test_no_data_returns_the_prior():
    posterior = per_arc_posterior(PRIOR, History.empty())
    found = [*vars(posterior.demand).values(), posterior.mean_error, posterior.sd_error]
    assert np.concatenate(found) == pytest.approx([2.0, M, 0.3 * M, 0.3 * M, 0.12 * M])


def test_a_rate_is_requests_per_observed_day():
    nobody = [(0, 9.0, 0, 0)]
    history = remembered([[(0, 9.0, 5, 1), (0, 8.0, 1, 1)], nobody, [(0, 9.0, 3, 0)]])
    assert per_arc_posterior(PRIOR, history).demand.rate == pytest.approx([3.0])


@pytest.mark.parametrize("price", [0.0, 1e-6, 10.0, 1e9])
@pytest.mark.parametrize("accepts", [0, 10**7])
def test_unanimous_histories_stay_finite(price, accepts):
    found = our_laplace([(0, price, 10**7, accepts)])
    assert np.isfinite(found).all() and (found > 0).all()


@given(ROWS)
def test_history_keeps_eight_moments_however_the_days_are_split(rows):
    arc, price, requests, accepts = map(np.array, zip(*rows, strict=True))
    for history in (remembered([rows]), remembered([row] for row in rows)):
        assert history.price.shape == (2, 4, len(set(arc)))
        for answer, count in enumerate((accepts, requests - accepts)):
            for power in range(8):
                kept = (history.weight[answer] * (history.price[answer] / 50) ** power).sum(axis=0)
                true = np.bincount(arc, count * (price / 50) ** power)[history.arc]
                np.testing.assert_allclose(kept, true, rtol=1e-6, atol=1e-8)
