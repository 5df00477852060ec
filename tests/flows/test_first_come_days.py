"""First-come dispatch as an operator meets it: a workspace that switches to it, and the commands."""

import json

import pandas as pd
import pytest

from fairfare.storage.responses import read_responses
from fairfare.tests.sample_workspace import (
    HEADER,
    march,
    mlflow_runs,
    new_workspace,
    quotes,
    respond,
    write_town,
)


def test_a_workspace_switches_dispatch_and_keeps_what_it_has_learned(tmp_path, cli, prefect_api):
    workspace = new_workspace(tmp_path, commission=0.2)
    folder, settings = workspace.folder, workspace.folder / "workspace.toml"
    respond(workspace, 1)
    assert cli("day", folder, "--date", march(2)).code == 0
    learned = (folder / "plans/2026-03-02/posterior.csv").read_bytes()
    settings.write_text(settings.read_text().replace('"routes"', '"first-come"'))
    assert cli("day", folder, "--date", march(2), "--force").code == 0
    plan = folder / "plans/2026-03-02"
    assert (plan / "posterior.csv").read_bytes() == learned
    assert cli("verify", folder, plan).code == 0

    answers = [row.strip() for row in quotes(2)]
    rows = [f"{row},{'yes' if row.endswith('1') and at < 12 else 'no'}" for at, row in enumerate(answers)]
    (workspace.inbox / "2026-03-02.csv").write_text("\n".join([f"{HEADER[:-1]},Served", *rows]))
    assert cli("day", folder, "--date", march(3)).code == 0
    fares = [float(row.split(",")[3]) for row in rows if row.endswith("yes")]
    run, found = mlflow_runs(folder)[-1]
    logged = {name: points[0][1] for name, points in found.items()}
    assert run.data.tags["dispatch"] == "first-come"
    assert (logged["rides"], logged["income"]) == (len(fares), sum(fares))
    summary = json.loads((plan / "summary.json").read_text())
    cost = logged["income"] - logged["revenue"]
    assert logged["budget_gap"] == pytest.approx(0.8 * sum(fares) - cost - (summary["pay"] - summary["cost"]))


def test_a_plan_is_the_same_for_a_seed_and_its_played_day_pays_by_its_tables(tmp_path, cli):
    town, plan = write_town(tmp_path / "town"), tmp_path / "plan"
    for out in (plan, tmp_path / "again"):
        outcome = cli("plan", town, "--out", out, "--dispatch", "first-come")
        assert outcome.code == 0 and "of 60.0 requests" in outcome.out
    assert [path.read_bytes() for path in sorted(plan.glob("*.csv"))] == [
        path.read_bytes() for path in sorted(out.glob("*.csv"))
    ]
    assert cli("play", town, plan, "--out", tmp_path / "day", "--seed", 3).code == 0
    legs, prices, states = map(
        pd.read_csv, (tmp_path / "day/routes.csv", plan / "prices.csv", plan / "states.csv")
    )
    rides = legs[legs.kind == "ride"].merge(prices, on=["origin", "destination", "slot"])
    assert len(rides) and rides.pay_x.equals(rides.pay_y) and rides.fare.equals(rides.price)
    nets = (legs.pay - legs.cost).groupby(legs.driver).sum()
    assert nets.tolist() == pytest.approx(states.potential[[0] * 5 + [1] * 3].tolist())

    prices.assign(pay=prices.pay + (prices.index == 4)).to_csv(plan / "prices.csv", index=False)
    for command in (["verify", town, plan], ["play", town, plan, "--out", tmp_path / "other"]):
        refused = cli(*command)
        assert refused.code == 1 and "from a to a at slot 1 has a ride pay that" in refused.err


def test_a_routes_plan_that_serves_few_names_the_remedy(tmp_path, cli):
    assert (
        cli("synth", "--out", tmp_path / "thin", "--zones", 12, "--drivers", 12, "--requests", 60).code == 0
    )
    plans = {
        kind: cli("plan", tmp_path / "thin", "--out", tmp_path / kind, "--dispatch", kind)
        for kind in ("routes", "first-come")
    }
    assert "Use --dispatch first-come" in plans["routes"].err and plans["first-come"].err == ""
    wrong = cli("plan", tmp_path / "thin", "--out", tmp_path / "wrong", "--dispatch", "nearest")
    assert wrong.code == 2 and "choose routes or first-come" in wrong.err


def test_a_faulty_served_column_loses_no_answer(tmp_path):
    city, path = new_workspace(tmp_path).read_city(), tmp_path / "day.csv"
    path.write_text("origin,destination,slot,price,requests,accepts,served\na,a,0,5,9,4,3\na,b,0,8,2,1,1.0\n")
    assert read_responses([path], city, march(1)).responses.served.tolist() == [3, 1]
    path.write_text(path.read_text().replace("1.0", "2"))
    responses = read_responses([path], city, march(1)).responses
    assert (responses.served, responses.accepts.tolist()) == (None, [4, 1])
