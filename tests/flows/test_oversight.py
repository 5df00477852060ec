"""What a live workspace tells its operator about a real fleet's log."""

from itertools import product

import numpy as np
import pytest

import fairfare as ff
from fairfare.flows.backfill import backfill
from fairfare.tests.sample_workspace import PAIRS, march, new_workspace, write_town

pytestmark = pytest.mark.usefixtures("prefect_api")


def write_metered_day(workspace, day, pairs=PAIRS):
    """Longer trips cost more, and their riders accept just as often."""
    rng, rows = np.random.default_rng(day), ["origin,destination,slot,price,requests,accepts"]
    for (origin, destination), slot, length in product(pairs, range(3), (0.6, 1, 1.6)):
        price, requests = (5 + 3 * (origin != destination)) * length, rng.poisson(10_000)
        rows.append(f"{origin},{destination},{slot},{price:.2f},{requests},{rng.binomial(requests, 0.6)}")
    (workspace.inbox / f"{march(day)}.csv").write_text("\n".join(rows))


def busy_workspace(parent, **changes):
    city = write_town(parent / "city")
    settings = (city / "city.toml").read_text().replace("day = 60", "day = 360000\nspread = 0.9")
    (city / "city.toml").write_text(settings)
    (city / "drivers.csv").write_text("zone,slot,drivers\na,0,900\nb,0,900\n")
    return new_workspace(parent, dispatch="first-come", **changes)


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

    backfill(str(folder), march(5), march(5), into=str(tmp_path / "what-if"))
    assert (tmp_path / "what-if" / "plans" / str(march(5))).is_dir()

    assert cli("approve", folder, march(5)).code == 0
    assert ff.load_plan(folder, march(5)).prices.price.mean() > 30
    settings.write_text(settings.read_text().replace("absurd_plans = true", "absurd_plans = false"))
    assert cli("day", folder, "--date", march(6)).code == 0
