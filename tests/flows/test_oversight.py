"""What a live workspace tells its operator about a real fleet's log."""

import json
from itertools import product

import numpy as np
import pytest

import fairfare as ff
from fairfare.flows.backfill import backfill
from fairfare.flows.daily import daily
from fairfare.reporting.report.workspace import workspace_page
from fairfare.storage.workspace.journal import read_record, save_record
from fairfare.tests.sample_workspace import (
    HEADER,
    PAIRS,
    curves,
    march,
    new_workspace,
    quotes,
    respond,
    rows_of,
    write_town,
)

pytestmark = pytest.mark.usefixtures("prefect_api")

COUNTS = "origin,destination,slot,price,requests,accepts"


def write_metered_day(workspace, day, pairs=PAIRS):
    """Longer trips cost more, and their riders accept just as often."""
    rng, rows = np.random.default_rng(day), [COUNTS]
    for (origin, destination), slot, length in product(pairs, range(3), (0.6, 1, 1.6)):
        price, requests = (5 + 3 * (origin != destination)) * length, rng.poisson(10_000)
        rows.append(f"{origin},{destination},{slot},{price:.2f},{requests},{rng.binomial(requests, 0.6)}")
    (workspace.inbox / f"{march(day)}.csv").write_text("\n".join(rows))


def busy_workspace(parent, **changes):
    city = write_town(parent / "city")
    settings = (city / "city.toml").read_text().replace("day = 60", "day = 360000\nspread = 0.9")
    (city / "city.toml").write_text(settings)
    (city / "drivers.csv").write_text("zone,slot,drivers\na,0,90\nb,0,90\n")
    return new_workspace(parent, **changes)


def test_an_absurd_first_plan_is_held_until_it_is_approved(tmp_path, cli):
    workspace = busy_workspace(tmp_path, policy="thompson")
    folder, settings = workspace.folder, workspace.folder / "workspace.toml"
    for day in (2, 3, 4):
        write_metered_day(workspace, day)
    held = cli("day", folder, "--date", march(5))
    said = " ".join(held.out.split())
    assert held.code == 3 and not (folder / "plans" / str(march(5))).exists()
    for words in ("times the prior's plan", "fairfare approve", 'policy = "pooled"', "hold_absurd_plans"):
        assert words in said
    assert "100% of the quotes on 2026-03-02 to 2026-03-04. The policy thompson" in said
    assert json.loads((folder / "held" / str(march(5)) / "summary.json").read_text())["elasticity"] < 0.2

    backfill(str(folder), march(5), march(5), into=str(tmp_path / "what-if"))
    assert (tmp_path / "what-if" / "plans" / str(march(5))).is_dir()

    assert cli("approve", folder, march(5)).code == 0
    assert ff.load_plan(folder, march(5)).prices.price.mean() > 30
    settings.write_text(settings.read_text().replace("absurd_plans = true", "absurd_plans = false"))
    assert cli("day", folder, "--date", march(5), "--force").code == 0


def test_a_partial_log_is_pointed_out_until_the_setting_is_pasted(tmp_path, cli):
    workspace = new_workspace(tmp_path)
    folder, settings = workspace.folder, workspace.folder / "workspace.toml"
    for day in range(1, 8):
        rows = [row for row in quotes(day, 120) if row.startswith("a")]
        (workspace.inbox / f"{march(day)}.csv").write_text(HEADER + "".join(rows))
    text = dict(daily(str(folder), march(8)))["Log looks partial"]
    assert text.splitlines()[1:] == ['zones = ["a"]'] and "38% of the requests" in text
    assert text in cli("status", folder).out
    settings.write_text(settings.read_text().replace("zones = []", text.splitlines()[1]))
    assert "looks partial" not in cli("status", folder).out
    assert "Log looks partial" not in dict(daily(str(folder), march(9), preview=True))
    settings.write_text(settings.read_text().replace('["a"]', '["c"]'))
    assert "not a zone of the city" in cli("day", folder, "--date", march(9)).err


def test_the_elasticity_is_reported_with_what_it_rests_on(tmp_path, cli):
    workspace = new_workspace(tmp_path)
    folder = workspace.folder
    respond(workspace, 1)
    first = dict(daily(str(folder), march(2)))
    assert first["Elasticity rests on"].startswith("the prior alone. It does not use 60 quotes")
    assert "learning.random_prices" in first["Elasticity rests on"]

    prices = rows_of(folder / "plans" / str(march(2)) / "prices.csv")
    rows = [f"{one['origin']},{one['destination']},{one['slot']},{one['price']},4,3" for one in prices]
    (workspace.inbox / f"{march(2)}.csv").write_text("\n".join([COUNTS, *rows]))
    second = dict(daily(str(folder), march(3)))
    assert second["Elasticity rests on"].startswith("48 quotes at our own or random prices.")

    summary, logged = (
        json.loads((folder / "plans" / str(march(3)) / "summary.json").read_text()),
        curves(folder),
    )
    names = ["elasticity", "elasticity_low", "elasticity_high"]
    estimate, low, high = (summary[name] for name in names)
    assert 0 < low < estimate < high and [logged[name][-1][1] for name in names] == [estimate, low, high]
    assert second["Elasticity"] == f"{estimate:.2f} (90% interval {low:.2f} to {high:.2f})"
    assert second["Elasticity"] in cli("status", folder).out
    (section,) = [one for one in workspace_page(workspace).sections if one and one.topic == "Elasticity"]
    assert [trace.y[-1] for trace in section.charts[0].figure.data] == pytest.approx(
        [low, high, estimate], rel=1e-4
    )

    save_record(workspace, read_record(workspace, march(3)).model_copy(update={"elasticity": None}))
    assert "Elasticity" not in cli("status", folder).out  # as for a plan of an earlier release
    assert "Elasticity" not in [one.topic for one in workspace_page(workspace).sections if one]
