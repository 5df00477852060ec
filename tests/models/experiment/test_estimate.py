"""The estimator and its bounds, against statsmodels, quadrature and simulation."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import integrate, stats
from scipy.linalg import block_diag

from fairfare.models.experiment.blocks import Blocks, MeasuredDay, Totals
from fairfare.models.experiment.design import EPOCH, Design, assign, blocks_of
from fairfare.models.experiment.estimate import METRICS, Estimate, Lifts, estimate_lifts
from fairfare.models.experiment.sequential import (
    Verdict,
    critical_value,
    detectable_gain,
    more_days_needed,
    stops,
    verdict,
)

SLOTS = 20


def experiment(seed, days=28, price=1.2, carry=0.0, asking=1.0, minutes=150, size=500):
    """The plan multiplies fares by `price` and requests by `asking`, and leaves `carry` more cars."""
    rng, design = np.random.default_rng(seed), Design(share=0.5, block_minutes=minutes)
    blocks, measured = blocks_of(design, np.ones(SLOTS, bool), 15), []
    for day in (EPOCH + timedelta(number) for number in range(days)):
        arms = assign(design, blocks, seed, EPOCH, day)
        on, usual = (
            arms.plan_slots(SLOTS),
            np.linspace(size, 2 * size, SLOTS) * (0.7 if day.weekday() > 4 else 1),
        )
        usual = usual * rng.lognormal(0, 0.03)
        requests = rng.poisson(usual * rng.lognormal(0, 0.1) * rng.lognormal(0, 0.08, SLOTS) * asking**on)
        accepts = rng.binomial(requests, 0.6 * rng.lognormal(0, 0.03))
        rides = rng.binomial(accepts, 0.8 + carry * np.append(np.zeros(10), on[:10]))
        fare = 10 * price**on
        measured.append(
            MeasuredDay(day, arms, Totals(requests, usual, accepts * fare, rides * fare, 2 * rides, rides))
        )
    return Blocks.of(measured)


def gls(formula, table, correlation):
    sigma = block_diag(*((1 - correlation) * np.eye(n) + correlation for n in table.groupby("day").size()))
    return smf.gls(formula, table, sigma=sigma).fit().params


def correlation_of(formula, table):
    residual = smf.ols(formula, table).fit().resid
    pairs = [a * b for _, day in residual.groupby(table.day) for i, a in enumerate(day) for b in day[:i]]
    return np.clip(np.mean(pairs) / np.mean(residual**2), 0, 0.95)


def test_the_estimate_and_its_error_are_those_of_statsmodels_refitted_without_each_day():
    blocks = experiment(1, days=18, carry=0.1)
    table = pd.DataFrame(vars(blocks)).astype({"plan": float})
    table["early"], table["opens"] = np.exp((table.day[0] - table.day) / 7), 1.0 * (table.day.diff() != 0)
    table[["early", "opens"]] -= table[["early", "opens"]].mean()
    table["steady"] = (table.opens > 0) | (table.groupby("day").plan.transform("nunique") == 1)
    table["usual"] = table.groupby("stratum").requests.transform("mean")
    first = "booked ~ C(stratum) + plan * (early + requests)"
    second = " ~ C(stratum) + plan * early + plan:opens + plan:usual + booked"
    within = correlation_of(first, table), correlation_of("income" + second, table[table.steady])

    def lift(rows, total):
        booked, direct = gls(first, rows, within[0]), gls(total + second, rows[rows.steady], within[1])
        effect = direct["plan"] + direct["plan:usual"] * rows.usual.mean()
        effect += direct["booked"] * (booked["plan"] + booked["plan:requests"] * rows.requests.mean())
        raw = gls(first.replace("booked", total), rows, within[0])
        uneven = raw["plan:early"] * rows.early + raw["plan:requests"] * (
            rows.requests - rows.requests.mean()
        )
        return effect / (rows[total] - (effect + uneven) * rows.plan).mean()

    ours = estimate_lifts(blocks)
    assert ours.corrected and ours.uses_requests and within[0] > 0.1
    assert ours.best["rides"].lift == pytest.approx(lift(table, "rides"), rel=1e-5)
    assert ours.best["income"].lift == pytest.approx(lift(table, "income"), rel=1e-5)
    without = [lift(table[table.day != day], "income") for day in table.day.unique()]
    assert ours.best["income"].error == pytest.approx(np.sqrt(17 * np.var(without)), rel=1e-4)


def test_whole_days_give_the_interval_of_ordinary_least_squares_with_robust_errors():
    blocks = experiment(2, days=13, price=1.0, minutes=1440)
    fit = smf.ols("income ~ C(stratum) + plan + requests", pd.DataFrame(vars(blocks))).fit(cov_type="HC3")
    effect, ours = fit.params["plan[T.True]"], estimate_lifts(blocks).best["income"]
    control = (blocks.income - effect * blocks.plan).mean()
    assert ours.lift == pytest.approx(effect / control, abs=1e-8)
    assert ours.error == pytest.approx(fit.bse["plan[T.True]"] / control * np.sqrt(12 / 13), rel=0.03)


def test_intervals_hold_although_the_plan_helps_the_next_block():
    weight = np.linspace(1, 2, SLOTS)
    rides = 1 + 0.15 / 0.8 * weight[10:].sum() / weight.sum()
    truth = np.array([1.2 * rides, (12 - 2) / (10 - 2) * rides, rides]) - 1
    found = [estimate_lifts(experiment(seed, carry=0.15)) for seed in range(150)]
    low, high = np.array([[one.best[name].interval() for name in METRICS[:3]] for one in found]).T
    held = ((low < truth[:, None]) & (truth[:, None] < high)).mean(axis=1)
    assert (held > 0.83).all() and (held < 0.98).all() and (high - low).mean() < 0.06


def test_the_count_of_requests_is_dropped_when_the_plan_changes_it():
    same, fewer = (estimate_lifts(experiment(3, asking=asking)) for asking in (1.0, 1 / 1.2))
    assert same.uses_requests and same.best["income"].error < 0.8 * same.unadjusted["income"].error
    assert not fewer.uses_requests and abs(fewer.best["income"].lift) < 0.04
    assert (verdict(same, "income"), verdict(fewer, "income")) == (Verdict.GAIN, Verdict.UNDECIDED)


def test_too_little_data_gives_no_figure():
    whole = experiment(4)
    assert estimate_lifts(Blocks.of([])) is None and estimate_lifts(experiment(4, days=6)) is None
    assert estimate_lifts(replace(whole, plan=whole.day < whole.day[0] + 2)) is None
    assert estimate_lifts(replace(whole, plan=whole.stratum % 2 == 0)) is None
    assert estimate_lifts(experiment(4, size=0.05)) is None
    unprofitable = estimate_lifts(replace(whole, cost=whole.income)).best
    assert np.isnan(unprofitable["revenue"].lift) and unprofitable["income"].lift > 0.15
    early = estimate_lifts(experiment(4, days=8, price=2.0))
    assert not early.corrected and verdict(early, "income") is Verdict.UNDECIDED
    assert stops(estimate_lifts(experiment(4, days=9, price=0.6)), 0.02)


@pytest.mark.parametrize(("days", "freedom"), [(7, 6), (28, 27), (200, 150)])
def test_the_critical_value_is_where_the_mixture_likelihood_ratio_reaches_ten(days, freedom):
    t, prior = float(critical_value(days, freedom)), stats.norm(0, np.sqrt(days / 2))
    mixed, _ = integrate.quad(lambda shift: stats.nct.pdf(t, freedom, shift) * prior.pdf(shift), -4, 14)
    assert mixed / stats.t.pdf(t, freedom) == pytest.approx(10, rel=1e-3)


def test_a_year_of_daily_looks_seldom_finds_a_gain_in_noise_and_finds_the_detectable_one():
    noise, days = np.random.default_rng(0).standard_normal((2000, 365)), np.arange(7, 366)
    mean = noise.cumsum(axis=1)[:, 6:] / days
    error = np.sqrt(((noise**2).cumsum(axis=1)[:, 6:] / days - mean**2) / (days - 1))
    reach = critical_value(days, days - 1) * error
    assert 0.01 < (mean > reach).any(axis=1).mean() < 0.05
    assert 0.78 < (mean + detectable_gain(1.0, 28) > reach)[:, days <= 28].any(axis=1).mean() < 0.92


def test_days_needed_are_those_after_which_the_same_estimate_gets_a_verdict():
    def after(days, lift):
        estimate = Estimate(lift, 0.1 / np.sqrt(days), days - 1)
        return Lifts(days, {"income": estimate}, {"income": estimate}, estimate, estimate, False, True)

    more = more_days_needed(after(20, 0.04), "income")
    assert [verdict(after(20 + days, 0.04), "income") for days in (more - 1, more)] == ["undecided", "gain"]
    assert more_days_needed(after(20, 0.001), "income") is None
