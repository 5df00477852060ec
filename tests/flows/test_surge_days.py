"""A live workspace with surge pricing, among riders whose trips have fares of their own."""

import json

import numpy as np
import pandas as pd
import pytest

from fairfare.flows.daily import daily
from fairfare.storage.cities import write_city
from fairfare.storage.workspace.folder import open_workspace
from fairfare.storage.workspace.journal import read_record
from fairfare.tests.models.planning.test_surge import town
from fairfare.tests.sample_workspace import curves, march

pytestmark = pytest.mark.usefixtures("prefect_api")

CITY, DEMAND = town(drivers=200)


def start(cli, folder, *flags):
    (city := folder / "city").mkdir()
    write_city(city, CITY, DEMAND)
    assert cli("init", folder / "live", "--city", city, "--prior", city / "demand.csv", *flags).code == 0
    return folder / "live"


def surge_of(live, day):
    return pd.read_csv(live / "plans" / str(march(day)) / "surge.csv")


def answer(live, day, multiple):
    rng = np.random.default_rng(day)
    arc = np.repeat(np.arange(CITY.arc_count), rng.poisson(DEMAND.rate))
    length = rng.lognormal(-0.045, 0.3, len(arc))
    fare, value = (
        (length * CITY.fare[arc]).round(2),
        length * rng.normal(DEMAND.value_mean[arc], DEMAND.value_sd[arc]),
    )
    log = pd.DataFrame(np.array(CITY.arc_keys())[arc], columns=["origin", "destination", "slot"])
    log["fare"], log["price"] = fare, (fare * multiple[CITY.tail[arc]]).round(2)
    log.assign(accepted=value >= log.price).to_csv(live / "inbox" / f"{march(day)}.csv", index=False)
    return len(arc)


def test_a_new_workspace_starts_gently_and_trusts_the_quotes_at_its_multiples(cli, tmp_path):
    live, quotes, planned = start(cli, tmp_path, "--pricing", "surge", "--cap-multiple", 2), 0, []
    for day in (2, 3, 4):
        daily(str(live), march(day))
        table = surge_of(live, day)
        assert set(table.test_factor) == {0.94, 1.06}
        planned.append((table.multiple / table.test_factor).max())
        # On the second day the fleet does not load the plan, so the ramp waits.
        asked = answer(live, day, table.multiple.to_numpy() if day != 3 else np.full(len(table), 0.8))
        quotes += asked if day == 2 else 0
    assert planned == pytest.approx([1.04, 1.04**2, 1.04**2], abs=0.002)
    assert read_record(open_workspace(live), march(4)).elasticity.trusted_quotes == quotes
    assert cli("verify", live, live / "plans" / str(march(4))).code == 0
    summary = json.loads((live / "plans" / str(march(4)) / "summary.json").read_text())
    assert summary["pricing"] == "surge" and summary["elasticity_low"] < summary["elasticity"]
    assert curves(live)["mean_multiple"][-1][1] == pytest.approx(summary["mean_multiple"])


def test_a_workspace_switches_from_arc_prices_within_the_daily_move(cli, tmp_path):
    live = start(cli, tmp_path, "--dispatch", "first-come", "--max-price-move", 0.1)
    daily(str(live), march(2))
    settings = live / "workspace.toml"
    settings.write_text(settings.read_text().replace("[prices]", '[prices]\npricing = "surge"\nramp = 0'))
    for day in (3, 4):
        daily(str(live), march(day))
    before, after = (surge_of(live, day).multiple for day in (3, 4))
    assert before.mean() > 1.1 and before.max() <= 1.21 and (after / before).between(0.9, 1.1).all()
    assert cli("verify", live, live / "plans" / str(march(3))).code == 0


def test_multiples_and_trust_outlast_a_change_of_fares(cli, tmp_path):
    live = start(cli, tmp_path, "--pricing", "surge", "--max-price-move", 0.05)
    daily(str(live), march(2))
    asked = answer(live, 2, surge_of(live, 2).multiple.to_numpy())
    demand = pd.read_csv(live / "city/demand.csv")
    demand["fare"] *= np.random.default_rng(0).uniform(1.1, 1.3, len(demand))
    demand.to_csv(live / "city/demand.csv", index=False)
    daily(str(live), march(3))
    assert (surge_of(live, 3).multiple / surge_of(live, 2).multiple).between(0.95, 1.05).all()
    assert read_record(open_workspace(live), march(3)).elasticity.trusted_quotes == asked
