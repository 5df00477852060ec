"""The limit on a price's move, and the minimum pay, from one day to the next."""

import json
import re

import pandas as pd
import pytest

import fairfare as ff
from fairfare.flows.backfill import backfill
from fairfare.flows.daily import daily
from fairfare.reporting.summaries import replay_table
from fairfare.storage.replays import open_replay
from fairfare.storage.workspace.journal import read_record
from fairfare.tests.sample_workspace import march, new_workspace, respond, write_town

pytestmark = pytest.mark.usefixtures("prefect_api")


def prices(folder, day):
    return pd.read_csv(folder / "plans" / str(march(day)) / "prices.csv", index_col=[0, 1, 2])


def largest_move(before, after):
    return (after.price / before.price - 1).abs().max()


def edit(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text())
    assert count
    path.write_text(text)


@pytest.mark.parametrize("dispatch", ["routes", "first-come"])
def test_a_workspace_keeps_its_limits_over_a_gap_and_verify_holds_it_to_them(dispatch, tmp_path, cli):
    town, folder = write_town(tmp_path / "city"), tmp_path / "town"
    flags = ["--max-price-move", 0.02, "--min-net-per-hour", 90, "--commission", 0.2, "--dispatch", dispatch]
    assert cli("init", folder, "--city", town, "--policy", "explore-exploit", *flags).code == 0
    daily(str(folder), march(1))
    facts = dict(daily(str(folder), march(4)))
    assert largest_move(prices(folder, 1), prices(folder, 4)) == pytest.approx(0.02)
    plan = folder / "plans" / str(march(4))
    summary = json.loads((plan / "summary.json").read_text())
    assert summary["subsidy"] == pytest.approx(8 * 0.75 * 90 - summary["revenue"])
    assert facts["Subsidy"] == f"{summary['subsidy']:,.2f} (commission 0.0%)"
    assert [cli("verify", city, plan).code for city in (town, folder)] == [0, 0]

    edit(plan / "summary.json", '"max_move": 0.02', '"max_move": 0.01')
    assert "moved by more than 1.0%" in cli("verify", town, plan).err
    edit(plan / "summary.json", '"max_move": 0.01', '"max_move": 0.02')
    edit(plan / "summary.json", '"net_per_hour": 90', '"net_per_hour": 91')
    assert "an hour, below 91" in cli("verify", town, plan).err


def test_held_replaced_and_what_if_plans_count_from_what_was_published(tmp_path, cli):
    workspace = new_workspace(tmp_path, policy="explore-exploit", prices={"max_move": 0.05})
    folder = workspace.folder
    daily(str(folder), march(1))
    backfill(str(folder), march(2), march(2), str(tmp_path / "other"), changes={"seed": 5})
    assert largest_move(prices(folder, 1), prices(tmp_path / "other", 2)) == pytest.approx(0.05)

    edit(folder / "workspace.toml", r"\[approval\]", "[approval]\nmax_price_change = 0.0")
    daily(str(folder), march(2))
    daily(str(folder), march(3))  # both are held, so both count from the first
    assert cli("approve", folder, march(2)).code == 0
    refused = cli("approve", folder, march(3))
    assert refused.code == 2 and "further than prices.max_move" in refused.err
    edit(folder / "workspace.toml", "max_price_change = 0.0", "")
    daily(str(folder), march(3))
    assert largest_move(prices(folder, 2), prices(folder, 3)) == pytest.approx(0.05)

    edit(folder / "workspace.toml", "explore_high = 1.5", "explore_high = 0.6")
    facts = dict(daily(str(folder), march(2), force=True))
    assert largest_move(prices(folder, 1), prices(folder, 2)) == pytest.approx(0.05)
    assert f"of {march(3)} differ from" in facts["Moves too far"]
    assert "Moves too far" not in cli("restore", folder, march(2)).out


def test_a_renamed_zone_keeps_its_limit_and_a_new_hour_starts_free(tmp_path):
    workspace = new_workspace(tmp_path, prices={"max_move": 0.001})
    folder, city = workspace.folder, workspace.folder / "city"
    daily(str(folder), march(1))
    respond(workspace, 1)
    daily(str(folder), march(2))
    for name in ("travel.csv", "drivers.csv", "demand.csv"):
        edit(city / name, r"\bb,", "c,")
    edit(city / "city.toml", "slots = 3", "slots = 4")
    (city / "zone_map.csv").write_text("old,new\nb,c\n")
    daily(str(folder), march(3))
    before, after = prices(folder, 2).rename(index={"b": "c"}), prices(folder, 3)
    assert after.previous_price.dropna().to_dict() == pytest.approx(before.price.to_dict())
    assert largest_move(before, after) == pytest.approx(0.001)
    assert "min_pay.base" not in read_record(workspace, march(3)).params


def test_a_replay_starts_from_the_fares_and_limits_the_days_that_it_does_not_keep(tmp_path):
    city, demand = ff.load_city(write_town(tmp_path / "city"))
    terms = {
        "limits": ff.PriceLimits(max_move=0.1),
        "min_pay": ff.MinimumPay(base=20),
        "out": tmp_path / "out",
    }
    demand = demand.assign(fare=2.0)
    result = ff.replay(city, demand, days=3, policies="oracle", **terms)
    assert result.plan().prices.price.to_numpy() == pytest.approx(2 * 1.1**3)
    assert (result.days.subsidy > 100).all()
    assert replay_table(open_replay(result.folder))[1][-1] == f"{result.days.subsidy.mean():,.2f}"
    again = ff.replay(city, demand, days=3, policies="oracle", keep_days=[2], **terms)
    assert again.plan(day=2).prices.price.to_numpy() == pytest.approx(2 * 1.1**2)
    with pytest.raises(ff.InputError, match="own fares"):
        ff.replay(city, demand, days=1, pay="own-fares", **terms | {"out": tmp_path / "own"})
    assert not (tmp_path / "own").exists()
