"""A workspace under a roll-out and a switchback."""

import json

import numpy as np
import pytest

from fairfare.flows.daily import daily
from fairfare.storage.workspace.assignments import read_assignments
from fairfare.storage.workspace.folder import open_workspace
from fairfare.storage.workspace.journal import read_record
from fairfare.tests.flows.test_surge_days import CITY, answer, start, surge_of
from fairfare.tests.sample_workspace import march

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
