"""The lift and the stop-loss in a live workspace, and a replay's estimate beside the truth."""

import re

import numpy as np
import pandas as pd
import pytest

import fairfare as ff
from fairfare.flows.daily import daily
from fairfare.tests.flows.test_experiment_days import edit
from fairfare.tests.flows.test_surge_days import CITY, DEMAND, start, surge_of
from fairfare.tests.sample_workspace import curves, march

pytestmark = pytest.mark.usefixtures("prefect_api")

# The floor makes the plan charge 1.2 times the fare, at which these riders accept half as often.
FLAGS = ("--pricing", "surge", "--floor-multiple", 1.2, "--cap-multiple", 1.2, "--test-size", 0)
TRUE_LIFTS = {"income": -0.4, "rides": -0.5, "mean_fare": 0.2}
DAYS = range(2, 11)


def answer(live, day, change=lambda log: log):
    rng, multiple = np.random.default_rng(day), surge_of(live, day).multiple.to_numpy()[CITY.tail]
    arc = np.repeat(np.arange(CITY.arc_count), rng.poisson(30 * DEMAND.rate))
    log = pd.DataFrame(np.array(CITY.arc_keys())[arc], columns=["origin", "destination", "slot"])
    log["fare"] = (rng.lognormal(-0.045, 0.3, len(arc)) * CITY.fare[arc]).round(2)
    log["price"] = (log.fare * multiple[arc]).round(2)
    log["accepted"] = rng.random(len(arc)) < np.where(multiple[arc] > 1, 0.3, 0.6)
    log["served"] = log.accepted & (rng.random(len(arc)) < 0.9)
    change(log).to_csv(live / "inbox" / f"{march(day)}.csv", index=False)


def test_a_losing_plan_is_measured_and_stopped_and_faulty_days_are_named(cli, tmp_path):
    live = start(cli, tmp_path, *FLAGS, "--experiment", 0.5, "--burn-in-minutes", 15)
    edit(live, "[plans]", "[plans]\nkeep_days = 1")
    edit(live, "hold_absurd_plans = true", "hold_absurd_plans = false")
    edit(live, "stop_loss = 0.02", "stop_loss = 0.5")
    assert cli("include", live, *(march(day) for day in DAYS)).code == 0

    def said(*flags):
        outcome = cli("lift", live, "--out", tmp_path / "lift.csv", *flags)
        assert outcome.code == 0, outcome.err
        return " ".join(outcome.out.split())

    assert "too few days" in (text := said("--days", 30)) and "% in 30 days" in text
    assert pd.read_csv(tmp_path / "lift.csv").lift.isna().all()
    plans = {}
    for day in DAYS:
        assert "Published" in dict(daily(str(live), march(day)))
        plans[day] = surge_of(live, day)
        answer(live, day)
    assert f"{march(10)}: the responses are waiting" in said()
    edit(live, "stop_loss = 0.5", "stop_loss = 0.2")
    held = cli("day", live, "--date", march(11))
    assert held.code == 3 and "stop-loss is reached: over 9 days" in " ".join(held.out.split())
    assert "Measured lift" in held.out and not (live / "plans" / str(march(11))).exists()

    assert "A loss." in (text := said()) and "They match the assignment, in 100.0%" in text
    table = ff.lift(live)
    pd.testing.assert_frame_equal(table, pd.read_csv(tmp_path / "lift.csv"), check_dtype=False)
    table = table.set_index("metric")
    assert table.lift[list(TRUE_LIFTS)].tolist() == pytest.approx(list(TRUE_LIFTS.values()), abs=0.03)
    assert curves(live)["lift_income_low"][-1][1] == pytest.approx(table.low["income"])
    assert cli("report", live).code == 0
    page = (live / "report.html").read_text()
    assert page.index("the plan changed income by") < page.index("Revenue was")
    assert cli("lift", live, "--out", live / "prior.csv").code == 2

    # The plans' tables are gone by now. Corrections still count.
    def correct(day, change):
        path = live / "inbox" / f"{march(day)}.csv"
        change(pd.read_csv(path)).to_csv(path, index=False)

    planned = next(day for day in DAYS if plans[day].arm[0] == "plan")
    control = [day for day in DAYS if plans[day].arm[0] == "control"]
    correct(planned, lambda log: log.assign(price=log.fare))
    correct(control[0], lambda log: log.assign(price=log.price.where(log.index % 4 > 0, log.price * 0.8)))
    assert cli("exclude", live, march(control[1])).code == 0
    daily(str(live), march(11))
    assert f"{march(planned)}: the prices charged do not match" in (text := said())
    assert f"On {march(control[0])}, 25.0% of the quotes" in text and "Days measured 7" in text
    assert f"{march(control[1])}: excluded by you" in text

    assert cli("include", live, march(control[1])).code == 0
    for day in DAYS:
        correct(day, lambda log: log.drop(columns="served"))
    daily(str(live), march(11))
    assert "until the log has a served column" in (text := said())
    assert float(re.search(r"accepted prices by (\S+)%", text)[1]) == pytest.approx(-40, abs=3)
    assert ff.lift(live).lift.isna().all()

    edit(live, "[experiment]", f"[experiment]\nsince = {march(9)}")
    daily(str(live), march(12))
    assert f"{march(11)}: the responses are missing" in (text := said()) and str(march(planned)) not in text


def test_a_replay_gives_the_estimate_beside_the_truth(cli, tmp_path):
    start(cli, tmp_path)
    assert "has no experiment" in cli("lift", tmp_path / "live").err
    out = tmp_path / "replay"
    outcome = cli("replay", tmp_path / "city", "--out", out, "--days", 8, *FLAGS, "--experiment", 0.5)
    assert outcome.code == 0 and "the true lift was" in outcome.out, outcome.err
    table = ff.lift(out).set_index("metric")
    assert table.true_lift["mean_fare"] == pytest.approx(0.2, abs=0.03)
    assert ((table.lift - table.true_lift).abs() < table.high - table.low).all()
    page = (out / "report.html").read_text()
    assert "the true lift was" in page and "the figures include the control blocks" in page
