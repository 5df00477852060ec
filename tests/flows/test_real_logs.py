"""A live workspace on the kinds of log that a fleet brings."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from fairfare.flows.daily import daily
from fairfare.storage.workspace.folder import create_workspace, open_workspace
from fairfare.storage.workspace.ledger import load_responses, read_ledger
from fairfare.storage.workspace.status import read_status
from fairfare.storage.workspace.what_if import backfill_target, copy_history
from fairfare.tasks.ingest import ingest
from fairfare.tasks.job import open_job
from fairfare.tests.sample_workspace import march, new_workspace, respond

pytestmark = pytest.mark.usefixtures("prefect_api")

ARC = ["origin", "destination", "slot"]


def posterior_on(workspace, day):
    with open_job(workspace.folder) as job:
        return job.learner.posterior(day, ingest(job, day).history)


def sample_workspace(parent, city, log, **changes):
    changes = {"dispatch": "first-come", **changes}
    workspace = create_workspace(parent / "live", city, changes, city / "demand.csv")
    shutil.copytree(log, workspace.inbox, dirs_exist_ok=True)
    return workspace


@pytest.mark.parametrize("log", ["metered", "old-surge", "fixed-table", "re-quotes"])
def test_a_tariffs_history_gives_the_priors_plan(shared, tmp_path, log):
    town = shared / "quote-logs/town"
    workspace = sample_workspace(tmp_path, town, town.parent / log, approval={"hold_absurd_plans": False})
    daily(str(workspace.folder), march(9))
    plan = workspace.folder / "plans" / str(march(9))
    table = pd.read_csv(plan / "prices.csv").merge(pd.read_csv(town / "demand.csv"), on=ARC)
    assert (table.price @ table.rate) / (table.fare @ table.rate) == pytest.approx(1.44, rel=0.05)
    assert pd.read_csv(plan / "posterior.csv").rate.sum() == pytest.approx(1500, rel=0.05)
    assert len(read_status(workspace).observed) == 5
    summary = json.loads((plan / "summary.json").read_text())
    assert summary["elasticity"] == pytest.approx(0.55, rel=0.02) and summary["elasticity_high"] > 1.1


@pytest.mark.parametrize(("log", "days", "quotes"), [("low-acceptance", 5, 150), ("own-words", 4, 20)])
def test_every_day_of_an_unusual_log_is_read(shared, tmp_path, log, days, quotes):
    folder = shared / "quote-logs" / log
    workspace = sample_workspace(tmp_path, folder / "city", folder / "inbox", prices={"cap_multiple": 2})
    # The four files of the second log say the same thing, so all but the first are set aside as copies.
    assert posterior_on(workspace, march(6)).days == (days if log == "low-acceptance" else 1)
    assert [seen.requests for seen in read_ledger(workspace).days.values()] == [quotes] * days


def quote_zone_a_at_our_prices(workspace, day, plan):
    """Twenty quotes on each arc. Zone b keeps its meter."""
    prices, rng = pd.read_csv(plan / "prices.csv"), np.random.default_rng(day)
    log = prices.loc[prices.index.repeat(20), [*ARC, "price"]]
    log["price"] = np.where(log.origin == "a", log.price, rng.uniform(4, 9, len(log))).round(2)
    log["accepted"] = rng.random(len(log)) < 0.6
    log.to_csv(workspace.inbox / f"{march(day)}.csv", index=False)


def test_our_prices_stay_trusted_through_a_replaced_plan_a_what_if_and_an_edit(tmp_path):
    workspace = new_workspace(tmp_path)
    folder = workspace.folder
    daily(str(folder), march(2))
    quote_zone_a_at_our_prices(workspace, 2, folder / "plans" / str(march(2)))
    settings = folder / "workspace.toml"
    settings.write_text(settings.read_text().replace("seed = 0", "seed = 1"))
    daily(str(folder), march(2), force=True)
    workspace = open_workspace(folder)

    what_if = backfill_target(workspace, march(3), march(3), tmp_path / "what-if", None, {"seed": 2})
    copy_history(workspace, what_if)
    for one in what_if, workspace:
        elasticity = posterior_on(one, march(3)).elasticity
        assert (elasticity.trusted_quotes, elasticity.other_quotes) == (120, 120)

    city = folder / "city/city.toml"
    city.write_text(city.read_text().replace("slots = 3\nslot_minutes = 15", "slots = 1\nslot_minutes = 45"))
    (folder / "city/demand.csv").unlink()
    assert posterior_on(workspace, march(3)).elasticity.trusted_quotes == 120


def test_declaring_history_random_and_partial_takes_effect_on_days_already_taken_in(tmp_path):
    workspace = new_workspace(tmp_path)
    respond(workspace, 2, 3)
    assert posterior_on(workspace, march(4)).elasticity.trusted_quotes == 0
    settings = workspace.folder / "workspace.toml"
    text = settings.read_text().replace("random_prices = []", "random_prices = [[2026-03-01, 2026-03-02]]")
    settings.write_text(text)
    assert posterior_on(workspace, march(4)).elasticity.trusted_quotes == 60

    settings.write_text(text.replace("zones = []", 'zones = ["a"]'))
    rate = posterior_on(workspace, march(4)).demand.rate
    city, ledger = workspace.read_city(), read_ledger(workspace)
    assert set(city.origin[load_responses(workspace, ledger.history(march(4))[0][1]).arc]) == {0}
    assert rate[city.origin == 1].sum() > 0.3 * rate[city.origin == 0].sum()
    assert read_status(workspace).observed == [march(2), march(3)]
