"""A workspace under a roll-out and a switchback."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import fairfare as ff
from fairfare.flows.daily import daily
from fairfare.storage.cities import write_city
from fairfare.storage.replays import open_replay
from fairfare.storage.workspace.assignments import read_assignments
from fairfare.storage.workspace.folder import open_workspace
from fairfare.storage.workspace.journal import read_record
from fairfare.tests.flows.test_surge_days import CITY, DEMAND, answer, start, surge_of
from fairfare.tests.sample_workspace import curves, march

pytestmark = pytest.mark.usefixtures("prefect_api")

SURGE = ("--pricing", "surge", "--max-price-move", 0.1, "--ramp", 0, "--test-size", 0)
WHOLE_DAYS = "[experiment]\nshare = 0.5\nblock_minutes = 45\nburn_in_minutes = 15\n"


def edit(live, old, new):
    text = (live / "workspace.toml").read_text()
    assert old in text
    (live / "workspace.toml").write_text(text.replace(old, new))


def add(live, text):
    with (live / "workspace.toml").open("a") as file:
        file.write(text)


def test_the_plan_arm_climbs_through_control_days_and_the_arms_stay_as_recorded(cli, tmp_path):
    live, asked = start(cli, tmp_path, *SURGE), 0
    add(live, WHOLE_DAYS + f"[rollout]\nzones = {json.dumps(CITY.zones[:3])}\n")
    edit(live, "[approval]", "[approval]\nmax_price_change = 0.11\nmax_revenue_change = 0.11")
    daily(str(live), march(3), preview=True)
    assert not read_assignments(open_workspace(live))
    priced, arms = np.tile([True, True, True, False], CITY.slots), []
    for number, day in enumerate((3, 4, 5, 6), start=1):
        facts = dict(daily(str(live), march(day)))
        table = surge_of(live, day)
        arms += [*set(table.arm[priced])]
        assert "Not at our prices" not in facts and (table.multiple[table.arm == "control"] == 1).all()
        assert set(table.arm[~priced]) == {"control"}
        assert table.multiple.max() == pytest.approx(1.1**number if arms[-1] == "plan" else 1, abs=0.005)
        trusted, asked = asked, asked + answer(live, day, table.multiple.to_numpy())
    assert sorted(arms[:2]) == sorted(arms[2:]) == ["control", "plan"]
    workspace = open_workspace(live)
    assert read_record(workspace, march(6)).elasticity.trusted_quotes == trusted
    recorded = read_assignments(workspace)
    assert [day.assignment.plan for day in recorded.values()] == [(arm == "plan",) for arm in arms]
    assert not any(day.late for day in recorded.values())
    for city in (live, live / "city"):
        assert all(cli("verify", city, live / "plans" / str(march(day))).code == 0 for day in (5, 6))
    control_day = march(5 + arms[2:].index("control"))
    for zone, reason in ((0, "at random as a control"), (3, "outside the roll-out")):
        told = cli("explain", live, "--date", control_day, "--arc", CITY.zones[zone], CITY.zones[1], 0).out
        assert reason in " ".join(told.split()) and "Why this multiple" not in told

    before = [surge_of(live, day) for day in (5, 6)]
    edit(live, WHOLE_DAYS, "[experiment]\nshare = 0.9\nblock_minutes = 15\nburn_in_minutes = 0\n")
    edit(live, "seed = 0", "seed = 7")
    assert cli("backfill", live, "--from", march(5), "--to", march(6), "--force").code == 0
    assert all(surge_of(live, day).arm.equals(old.arm) for day, old in zip((5, 6), before, strict=True))
    assert read_assignments(open_workspace(live)) == recorded

    (changes := tmp_path / "off.toml").write_text("experiment = false\n")
    for name, flags in (("same", ()), ("off", ("--settings", changes))):
        days = ("--from", march(5), "--to", march(6))
        assert cli("backfill", live, *days, "--into", tmp_path / name, *flags).code == 0
    for day, old in zip((5, 6), before, strict=True):
        assert surge_of(tmp_path / "same", day).arm.equals(old.arm)
        assert set(surge_of(tmp_path / "off", day).arm[priced]) == {"plan"}


def test_shadow_plans_are_scored_but_never_count_as_published(cli, tmp_path):
    live = start(cli, tmp_path, "--pricing", "surge", "--test-size", 0, "--shadow", "--max-price-move", 0.1)
    edit(live, "[approval]", "[approval]\nmax_price_change = 0")
    add(live, WHOLE_DAYS)
    daily(str(live), march(2))
    asked = answer(live, 2, np.ones(CITY.state_count))
    facts = dict(daily(str(live), march(3)))
    assert not any((live / name).exists() for name in ("plans", "held", "assignments"))
    assert surge_of(live / "shadow", 3).multiple.max() == pytest.approx(1.04**2, abs=0.002)
    assert {"Planned in shadow", "Would be held", "The plan would give"} <= facts.keys()
    error = ff.load_metrics(live).forecast_requests_error[0]
    assert error == pytest.approx(asked / DEMAND.rate.sum() - 1, abs=0.01)
    assert f"requests were {abs(error):.1%}" in facts[f"Forecast for {march(2)}"]
    assert "revenue" not in curves(live) and len(curves(live)["planned_fares_revenue"]) == 2
    with pytest.raises(ff.InputError, match="no published plan"):
        ff.load_plan(live)

    edit(live, WHOLE_DAYS, "")
    edit(live, "max_price_change = 0", "")
    for day, shadow, ramp in ((3, False, 1), (4, False, 2), (5, True, 3), (6, False, 1)):
        text = re.sub("shadow = .*", f"shadow = {str(shadow).lower()}", (live / "workspace.toml").read_text())
        (live / "workspace.toml").write_text(text)
        daily(str(live), march(day))
        table = surge_of(live / "shadow" if shadow else live, day)
        assert table.multiple.max() == pytest.approx(1.04**ramp, abs=0.002)
    assert read_record(open_workspace(live), march(6)).observed_days == 1
    assert set(pd.read_csv(live / "plans" / str(march(6)) / "states.csv").previous_multiple) == {1}


def test_a_plan_from_before_the_experiment_is_not_restored_over_its_arms(cli, tmp_path):
    live = start(cli, tmp_path, *SURGE)
    daily(str(live), march(2))
    add(live, "[experiment]\nshare = 0.01\nblock_minutes = 15\nburn_in_minutes = 0\n")
    daily(str(live), march(2), force=True)
    outcome = cli("restore", live, march(2))
    assert outcome.code == 2 and "does not keep to them" in " ".join(outcome.err.split())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--experiment", 0.5), "needs surge pricing"),
        ((*SURGE, "--experiment", 50), "experiment.share is 50"),
        ((*SURGE, "--block-minutes", 60), "experiment.share is missing"),
        ((*SURGE, "--experiment", 0.5, "--burn-in-minutes", 45), "shortest block lasts 45 minutes"),
        ((*SURGE, "--zone", "nowhere"), "rollout.zones names 'nowhere'"),
        ((*SURGE, "--hours", "01:00-02:00"), "rollout.hours includes none"),
    ],
)
def test_settings_that_cannot_work_are_refused_at_the_start(cli, tmp_path, flags, message):
    write_city(tmp_path, CITY, DEMAND)
    outcome = cli("init", tmp_path / "live", "--city", tmp_path, *flags)
    assert outcome.code == 2 and message in " ".join(outcome.err.split())
    assert not (tmp_path / "live").exists()


def test_a_replay_keeps_its_arms_and_gives_its_baselines_the_same_rollout(cli, tmp_path):
    write_city(tmp_path, CITY, DEMAND)
    flags = ("--pricing", "surge", "--ramp", 0, "--prior", tmp_path / "demand.csv", "--zone", CITY.zones[0])
    flags += ("--experiment", 0.5, "--burn-in-minutes", 0, "--out", tmp_path / "out")
    assert cli("replay", tmp_path, *flags, "--days", 2).code == 0
    (workspace,) = open_replay(tmp_path / "out").workspaces.values()
    arms = [day.assignment.plan[0] for day in read_assignments(workspace).values()]
    days = pd.read_csv(tmp_path / "out" / "days.csv")
    control, plan = (days.expected_revenue / days.oracle_revenue)[np.argsort(arms)]
    assert sorted(arms) == [False, True] and control < plan == pytest.approx(1, abs=0.025)
