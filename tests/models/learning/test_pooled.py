"""The pooled policy, against dense algebra and against the simulator's truth."""

from dataclasses import astuple, replace
from datetime import timedelta

import numpy as np
import pytest
from scipy import stats

from fairfare.models.city.network import Prior
from fairfare.models.city.responses import Responses
from fairfare.models.evaluation.trial import run_trial
from fairfare.models.fitting.calibration import Calibration
from fairfare.models.learning.likelihood import derivatives
from fairfare.models.learning.policies.pooled import Pooled
from fairfare.models.learning.policies.thompson import Thompson
from fairfare.models.learning.pooled.design import Design
from fairfare.models.learning.pooled.hierarchy import MixedEffects
from fairfare.models.learning.pooled.level import LevelFilter
from fairfare.models.learning.settings import DayType, LearningSettings
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import FIRST_DAY, Simulator
from fairfare.models.simulation.scenario import SCENARIOS, Scenario


def on(number):
    return FIRST_DAY + timedelta(number)


def log_ratio(ours, true, weight):
    return np.average(np.log(ours / true), weights=weight)


def misplaced(demand, truth):
    return np.abs(demand.rate - truth.rate).sum() / truth.rate.sum()


@pytest.fixture(scope="module")
def taught(town, teach):
    """A policy and its evidence after ten steady days."""
    policy = Pooled(town[0])
    return policy, teach(policy, Simulator(*town), 10)


def test_the_gradient_matches_difference_quotients():
    rng = np.random.default_rng(0)
    mode, price, weight = (
        rng.normal([[2], [-1], [0.3]], 0.2, (3, 9)),
        rng.uniform(3, 12, (2, 3, 9)),
        rng.random((2, 3, 9)),
    )

    def likelihood(mode):
        sd = np.exp(mode[0] + mode[1])
        values = stats.norm(np.exp(mode[0]) + mode[2] * sd, sd)
        return (weight[0] * values.logsf(price[0]) + weight[1] * values.logcdf(price[1])).sum(axis=0)

    quotients = [(likelihood(mode + h) - likelihood(mode - h)) / 2e-6 for h in 1e-6 * np.eye(3)[:2, :, None]]
    np.testing.assert_allclose(derivatives(mode, price, weight)[0], quotients, rtol=1e-5, atol=1e-7)


def test_the_mixed_model_finds_the_variances_and_the_mode_of_dense_algebra():
    city, _ = generate_city(9, 6, 50, 100)
    rng, count = np.random.default_rng(1), city.arc_count
    rows, guess = Design(city).rows(np.zeros(count)), np.full((1, 10), 0.01)
    pair = rng.normal(0, 0.5, (9, 9))[city.origin, city.destination]
    seen = pair + rng.normal(0, 0.25, count) + rng.normal(0, 0.1, count)
    fit = MixedEffects.prior(rows.group, guess, count)
    for _ in range(30):
        fit = fit.step(rows, 100 * (seen - fit.mode(rows)), np.full((1, 1, count), 100.0), guess, 10.0)
    assert np.sqrt([fit.shared.variance[0, 5], fit.own_variance[0]]) == pytest.approx([0.5, 0.25], rel=0.25)
    matrix = rows.to_arcs(np.eye(len(rows.group))).T
    prior = matrix * fit.shared.variance[0, rows.group] @ matrix.T + fit.own_variance * np.eye(count)
    gain = prior @ np.linalg.inv(prior + 0.01 * np.eye(count))
    np.testing.assert_allclose(fit.mode(rows)[0], gain @ seen, atol=1e-3)
    np.testing.assert_allclose(fit.covariance(rows)[0, 0], 0.01 * np.diag(gain), rtol=0.05)


@pytest.mark.parametrize(("last", "expected"), [([0.3], 0.06), ([0.3, 0.0], 0.0), ([0.3] * 3, 0.3)])
def test_the_level_ignores_an_odd_day_and_follows_a_jump(last, expected):
    level = LevelFilter.prior(0.0, 0.0)
    for measured in [0.0] * 20 + last:
        level, _, _ = level.observe(DayType.WEEKDAY, 1, measured, 1e-4)
    assert level.forecast(DayType.WEEKDAY, 1)[0] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(("swing", "odd_days"), [(0, 0), (0.05, 0), (0.3, 0), (0.03, 0.2)])
def test_the_level_s_error_carries_day_wide_swings(swing, odd_days):
    rng, level, covered = np.random.default_rng(0), LevelFilter.prior(0.0, 1.0), []
    for _ in range(400):
        measured = rng.normal(0, np.hypot(0.03, swing)) - 0.3 * (rng.random() < odd_days)
        centre, variance = level.forecast(DayType.WEEKDAY, 1)
        covered.append(abs(measured - centre) < 1.645 * np.sqrt(variance + 0.03**2))
        level, _, _ = level.observe(DayType.WEEKDAY, 1, measured, 0.03**2)
    assert 0.8 < np.mean(covered[10:]) < 0.96


@pytest.mark.parametrize("elasticity", [0.15, 0.6])
def test_wide_values_are_learnt_from_a_wrong_elasticity(town, elasticity):
    city, trips, fare = town[0], town[1].rate, town[1].value_mean
    truth = Calibration(0.3, 0.6).demand(trips, fare)
    policy = Pooled(city, prior=Calibration(elasticity, 0.6).demand(trips, fare))
    *_, last = run_trial(policy, Simulator(city, truth), 12)
    learnt = last.posterior.demand
    assert np.median(learnt.value_sd / learnt.value_mean) == pytest.approx(1.39, rel=0.2)
    assert last.regret < 0.02 * last.oracle_revenue


def test_it_loses_under_half_of_what_thompson_does_and_its_intervals_hold():
    city, demand = generate_city(10, 5, 150, 600, seed=2)
    simulator = Simulator(city, demand)
    pooled, thompson = (list(run_trial(kind(city), simulator, 14)) for kind in (Pooled, Thompson))
    assert sum(day.regret for day in pooled[1:]) < 0.5 * sum(day.regret for day in thompson[1:])
    assert pooled[0].regret < thompson[0].regret
    covered = []
    for day in pooled[1:]:
        quoted = day.responses.arc, day.responses.price
        (low, high), true = day.posterior.acceptance_interval(*quoted), simulator.acceptance(day.day, *quoted)
        covered.extend((low <= true) & (true <= high))
    assert 0.85 < np.mean(covered) < 0.95


def test_the_table_covers_the_truth(town, taught):
    policy, evidence = taught
    table, truth = policy.update(evidence, on(10)).intervals(), town[1]
    for name, true in vars(truth).items():
        assert (table[f"{name}_low"] <= table[name]).all() and (table[name] <= table[f"{name}_high"]).all()
        covered = (table[f"{name}_low"] <= true) & (true <= table[f"{name}_high"])
        assert covered[truth.rate > 0].mean() > 0.75, name


def test_draws_have_the_posteriors_covariance(town, taught):
    policy, rng = Pooled(town[0], settings=LearningSettings(exploration=1)), np.random.default_rng(0)
    posterior = policy.update(taught[1], on(10))
    draws = [policy.sample(posterior, on(10), rng).demand for _ in range(200)]
    mean, sd = (
        np.log([getattr(draw, name) / getattr(posterior.demand, name) for draw in draws])
        * getattr(posterior.demand, name)
        / error
        for name, error in (("value_mean", posterior.mean_error), ("value_sd", posterior.sd_error))
    )
    assert [mean.std(), sd.std(), (mean * sd).mean()] == pytest.approx(
        [1, 1, posterior.correlation.mean()], abs=0.03
    )


def test_a_fall_in_values_is_followed_within_three_days(town, teach, taught):
    policy, evidence = taught
    simulator = Simulator(*town, scenario=Scenario(shift_day=11, shift_values=0.8, shift_requests=1.5))
    ours = policy.update(teach(policy, simulator, 3, evidence, first=10), on(14)).demand
    truth = simulator.truth(on(14))
    assert log_ratio(ours.value_mean, truth.value_mean, truth.rate) == pytest.approx(0, abs=0.04)
    assert ours.rate.sum() == pytest.approx(truth.rate.sum(), rel=0.1)


def test_a_short_half_life_follows_a_change_in_part_of_the_city_sooner(town, teach, taught):
    city, demand = town
    changed = city.origin == np.bincount(city.origin, demand.rate).argmax()
    factor = np.where(changed, 0.7, 1.0)
    truth = replace(demand, **{name: array * factor for name, array in vars(demand).items()})
    errors = []
    for half_life in (2, np.inf):
        policy = Pooled(city, settings=LearningSettings(half_life_days=half_life))
        ours = policy.update(teach(policy, Simulator(city, truth), 7, taught[1], first=14), on(21)).demand
        off = np.abs(np.log(ours.value_mean / truth.value_mean))
        errors.append(np.array([np.average(off, weights=truth.rate), misplaced(ours, truth)]))
    assert (errors[0] < [0.6, 0.9] * errors[1]).all()


def test_forgetting_does_not_make_riders_seem_insensitive_to_price(town):
    city, demand = town
    *_, last = run_trial(
        Pooled(city, settings=LearningSettings(half_life_days=2)), Simulator(city, demand), 30
    )
    assert abs(log_ratio(last.posterior.demand.value_sd, demand.value_sd, demand.rate)) < 0.15


def test_weekends_are_told_apart_and_stand_in_for_a_first_holiday(town, teach):
    simulator = Simulator(*town, scenario=SCENARIOS["weekly"])
    policy = Pooled(town[0], settings=LearningSettings(holidays=[on(16)]))
    evidence = teach(policy, simulator, 14)
    for day, like in ((on(15), on(15)), (on(19), on(19)), (on(16), on(19))):
        ours, truth = policy.update(evidence, day).demand, simulator.truth(like)
        assert log_ratio(ours.value_mean, truth.value_mean, truth.rate) == pytest.approx(0, abs=0.05)
        assert misplaced(ours, truth) < 0.2
    assert misplaced(simulator.truth(on(15)), simulator.truth(on(19))) > 0.4


def test_dispersion_is_found_only_where_it_is(town, teach, taught):
    policy, evidence = taught
    assert policy.update(evidence, on(10)).dispersion < 1.3
    evidence = teach(policy, Simulator(*town, scenario=SCENARIOS["over-dispersed"]), 10)
    assert policy.update(evidence, on(10)).dispersion == pytest.approx(3, rel=0.25)


def test_a_fitted_prior_makes_a_good_first_day(town):
    city, demand = town
    informed, plain = (
        next(run_trial(Pooled(city, prior=prior), Simulator(*town), 1)) for prior in (demand, None)
    )
    assert informed.regret < min(0.1 * informed.oracle_revenue, plain.regret / 2)


@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_prior_far_off_is_overcome(town, factor):
    city = replace(town[0], prior=Prior(*(factor * part for part in astuple(town[0].prior)[:3])))
    *_, last = run_trial(Pooled(city), Simulator(city, town[1]), 12)
    assert last.regret < 0.06 * last.oracle_revenue


@pytest.mark.parametrize("mishap", ["mistyped price", "nobody came", "all accept", "all decline"])
def test_one_outlying_day_does_no_lasting_harm(town, teach, taught, mishap):
    (policy, evidence), simulator = taught, Simulator(*town)
    usual = simulator.responses(on(10), 0.9 * town[1].value_mean)
    busiest = np.arange(len(usual.arc)) == np.where(usual.requests < 8, usual.accepts, 0).argmax()
    outlier = {
        "mistyped price": replace(usual, price=np.where(busiest, 1e6, usual.price)),
        "nobody came": Responses.tally(usual.arc, usual.price, 0 * usual.requests, 0 * usual.accepts),
        "all accept": replace(usual, accepts=usual.requests),
        "all decline": replace(usual, accepts=0 * usual.accepts),
    }[mishap]
    after = teach(policy, simulator, 4, policy.remember(evidence, on(10), outlier), first=11)
    ours, truth = policy.update(after, on(15)).demand, town[1]
    assert np.average(np.abs(np.log(ours.value_mean / truth.value_mean)), weights=truth.rate) < 0.06
    assert abs(log_ratio(ours.value_sd, truth.value_sd, truth.rate)) < 0.15
    assert misplaced(ours, truth) < 0.15
