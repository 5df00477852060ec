import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from pytest import approx

TABLES = ("prices.csv", "moves.csv", "routes.csv", "states.csv")


@pytest.fixture
def city(tmp_path):
    """The city whose curve to `=B` has the marginals 10, 1 and 5.5."""
    folder = tmp_path / "city"
    folder.mkdir()
    files = {
        "city.toml": 'slots = 2\nslot_minutes = 15\nday_start = "08:00"\ntimezone = "UTC"\n',
        "travel.csv": "origin,destination,duration,cost,km\n007,=B,2,0,1\n007,NA,2,0,2\nNA,007,1,1,2\n",
        "drivers.csv": "zone,slot,drivers\n007,0,3\n",
        "demand.csv": "origin,destination,slot,rate,value_mean,value_sd\n007,=B,0,4,10,3\n007,NA,1,1,8,2\n",
        "orders.csv": "origin,destination,slot,value\n007,=B,0,10\n007,=B,0,5.5\n007,=B,0,5.5\n007,NA,0,5\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def plan(cli, city, tmp_path):
    assert cli("plan", city, "--out", tmp_path / "plan").code == 0
    return tmp_path / "plan"


def summary(plan):
    return json.loads((plan / "summary.json").read_text())


def table(path):
    return pd.read_csv(path, keep_default_na=False, dtype={"origin": str, "destination": str})


def test_the_files_follow_the_contract(cli, city, plan):
    trip = ["kind", "origin", "destination", "slot", "arrival_slot"]
    prices, moves, routes = (table(plan / name) for name in TABLES[:3])
    assert list(prices) == ["origin", "destination", "slot", "price", "drivers"]
    assert list(moves) == [*trip, "drivers", "cost", "income", "pay"]
    assert list(routes) == ["driver", *trip, "cost", "pay"]
    assert len(prices) == 6
    assert (prices.price > 0).all()
    assert not prices.destination.str.startswith("=").any()
    assert summary(plan)["revenue"] == approx((moves.drivers * (moves.income - moves.cost)).sum())
    assert summary(plan)["income"] == approx(routes.pay.sum())
    assert {"revenue_bound", "unfairness", "unfairness_own_fares", "distortion", "seconds"} < set(
        summary(plan)
    )
    assert "nobody envies" in cli("verify", city, plan).out


def test_orders_name_their_irregular_arcs_and_exact_closes_the_gap(cli, city, tmp_path):
    ironed = cli("plan", city, "--orders", city / "orders.csv", "--out", tmp_path / "ironed")
    assert "1 of 2 with orders" in ironed.out
    assert "--exact" in ironed.err
    assert table(tmp_path / "ironed" / "irregular_arcs.csv").destination.str.endswith("=B").tolist() == [True]
    assert [summary(tmp_path / "ironed")[key] for key in ("revenue", "revenue_bound")] == approx([16, 18.25])
    exact = cli("plan", city, "--orders", city / "orders.csv", "--exact", "--out", tmp_path / "exact")
    assert (exact.code, exact.err) == (0, "")
    assert [summary(tmp_path / "exact")[key] for key in ("revenue", "revenue_bound")] == approx([16.5, 16.5])
    assert len(table(tmp_path / "exact" / "prices.csv")) == 2
    assert cli("verify", city, tmp_path / "exact").code == 0


def test_limits_and_commission_are_kept_and_verified(cli, city, tmp_path):
    plan = tmp_path / "plan"
    cli("plan", city, "--out", plan, "--cap-base", 7.3, "--price-step", 0.25, "--commission", 0.2)
    prices = table(plan / "prices.csv")
    assert prices.price.max() == 7.25
    assert (prices.price % 0.25 == 0).all()
    assert table(plan / "routes.csv").pay.sum() == approx(0.8 * summary(plan)["income"])
    assert cli("verify", city, plan).code == 0
    prices.assign(price=prices.price + 0.1).to_csv(plan / "prices.csv", index=False)
    assert "limits do not allow" in cli("verify", city, plan).err


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("routes.csv", lambda legs: legs.assign(pay=legs.pay + (legs.driver == 0)), "differs from its move"),
        ("routes.csv", lambda legs: legs[legs.driver > 0], "more or fewer drivers"),
        ("moves.csv", lambda moves: moves.assign(drivers=moves.drivers + 1), "Flow balance"),
        ("prices.csv", lambda prices: prices.assign(price=prices.price / 2), "cannot bring"),
        ("prices.csv", lambda prices: prices[prices.drivers > 0], "6 arcs were priced"),
    ],
)
def test_a_changed_plan_fails(cli, city, plan, name, change, fault):
    change(table(plan / name)).to_csv(plan / name, index=False)
    outcome = cli("verify", city, plan)
    assert outcome.code == 1
    assert fault in outcome.err


def test_the_order_of_rows_does_not_matter(cli, city, plan):
    for name in TABLES[:3]:
        table(plan / name)[::-1].to_csv(plan / name, index=False, sep=";")
    assert cli("verify", city, plan).code == 0


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("summary.json", "{", "not JSON"),
        ("summary.json", "[]", "no number for revenue"),
        (
            "routes.csv",
            "driver,kind,origin,destination,slot,arrival_slot,cost,pay\n0,fly,NA,NA,0,1,0,0\n",
            "row 2",
        ),
    ],
)
def test_a_damaged_plan_is_bad_input(cli, city, plan, name, text, cause):
    (plan / name).write_text(text)
    outcome = cli("verify", city, plan)
    assert outcome.code == 2
    assert name in outcome.err
    assert cause in outcome.err


def test_only_a_plan_is_replaced_and_only_by_force(cli, city, plan):
    assert "--force" in cli("plan", city, "--out", plan, "--commission", 0.5).err
    assert summary(plan)["commission"] == 0
    assert cli("plan", city, "--out", plan, "--commission", 0.5, "--force").code == 0
    assert summary(plan)["commission_rate"] == 0.5
    assert cli("plan", city, "--out", city, "--force").code == 2
    assert sorted(path.name for path in plan.parent.iterdir()) == ["city", "plan"]
    assert (city / "travel.csv").exists()


@pytest.mark.parametrize(
    "flags", [["--commission", "20"], ["--commission", "nan"], ["--floor-base", "9", "--cap-base", "8"]]
)
def test_bad_terms_write_nothing(cli, city, tmp_path, flags):
    assert cli("plan", city, "--out", tmp_path / "plan", *flags).code == 2
    assert not (tmp_path / "plan").exists()


def test_a_city_without_drivers_gets_prices(cli, city, tmp_path):
    (city / "drivers.csv").write_text("zone,slot,drivers\n")
    assert cli("plan", city, "--out", tmp_path / "plan").code == 0
    assert [len(table(tmp_path / "plan" / name)) for name in TABLES[:3]] == [6, 0, 0]
    assert cli("verify", city, tmp_path / "plan").code == 0


@pytest.mark.parametrize(("name", "revenue"), [("grid-36", 10636.98), ("grid-100", 73719.68)])
def test_known_revenues_and_the_same_plan_in_another_process(cli, shared, tmp_path, name, revenue):
    city = shared / "cities" / name
    assert cli("plan", city, "--out", tmp_path / "here").code == 0
    assert summary(tmp_path / "here")["revenue"] == approx(revenue, rel=1e-6)
    assert cli("verify", city, tmp_path / "here").code == 0
    command = [sys.executable, "-m", "fairfare", "plan", city, "--out", tmp_path / "there"]
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "3")
    subprocess.run(command, check=True, env=os.environ | threads | {"PYTHONHASHSEED": "1"})
    for file in TABLES:
        assert (tmp_path / "here" / file).read_bytes() == (tmp_path / "there" / file).read_bytes()


def test_the_commands_call_the_api_without_importing_pandas(tmp_path):
    """Importing pandas would add half a second to each command."""
    code = """
import contextlib, sys
from fairfare.cli.main import main
for line in ("synth --out c --zones 3 --slots 2 --drivers 9 --requests 40", "plan c --out p", "verify c p",
             "play c p --out d"):
    with contextlib.suppress(SystemExit):
        main(line.split())
import fairfare.api.fitting
assert "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)
    assert (tmp_path / "d" / "routes.csv").is_file()
