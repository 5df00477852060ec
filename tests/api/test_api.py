import asyncio
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fairfare as ff
from fairfare.tests.sample_workspace import mlflow_runs, write_town

SMALL = {"zones": 3, "slots": 2, "drivers": 12, "requests": 80}

# Released: a name or a parameter may be added here, but none may go or move.
PUBLIC = {
    "AuditError": None,
    "FairfareError": None,
    "InputError": None,
    "SolveError": None,
    "Belief": "demand prices",
    "City": "zones slots origin destination slot duration cost km drivers",
    "Demand": "rate value_mean value_sd",
    "Elasticity": "estimate low high",
    "History": "arc price weight days",
    "MinimumPay": "base per_km per_minute net_per_hour",
    "Plan": "prices moves routes states summary",
    "PlayedDay": "routes summary",
    "Policy": "city limits",
    "Posterior": "demand days rate_error mean_error sd_error",
    "PriceLimits": "floor_base floor_per_km cap_base cap_per_km step",
    "Replay": "folder report days",
    "Responses": "arc price requests accepts",
    "audit": "city plan",
    "dispatch_model": "city demand limits previous",
    "fit_city": "trips grid_km start end slot_minutes drivers cost_per_km weekdays busiest zones timezone "
    "columns day_first",
    "generate_city": "zones slots drivers requests seed",
    "lift": "folder run",
    "load_city": "folder",
    "pay_model": "city plan demand seed",
    "load_metrics": "workspace",
    "payroll": "workspace trips day",
    "load_plan": "workspace day",
    "plan": "city demand orders commission limits exact time_limit seed out force",
    "play": "city plan demand seed",
    "quote": "city plan quotes day decimals out force",
    "replay": "city demand out days policies own_policies pay seed commission limits prior scenario learning "
    "keep_days progress",
    "save_city": "city demand out force",
    "sweep": "city demand trips out elasticities days policy dispatch seed limits prior reading force",
}


class FlatFare(ff.Policy):
    def update(self, evidence, day):
        history, ones = ff.History.of(evidence), np.ones(self.city.arc_count)
        return ff.Posterior(ff.Demand(history.rate(self.city.arc_count) + 0.5, 9 * ones, 3 * ones))

    def sample(self, posterior, day, rng):
        return ff.Belief(posterior.demand, prices=np.full(self.city.arc_count, 7.0))


def test_the_public_names_and_their_parameters_stay():
    assert sorted(ff.__all__) == sorted(PUBLIC)
    for name, parameters in PUBLIC.items():
        if parameters is None:
            assert issubclass(getattr(ff, name), ff.FairfareError)
        else:
            found = list(inspect.signature(getattr(ff, name)).parameters)
            assert found[: len(parameters.split())] == parameters.split()
    assert not hasattr(ff, "make_plan")


def test_help_names_every_public_parameter():
    for name in filter(PUBLIC.get, PUBLIC):
        found = getattr(ff, name)
        methods = inspect.getmembers(found, callable) if inspect.isclass(found) else []
        for one in (found, *(method for key, method in methods if not key.startswith("_"))):
            text = inspect.getdoc(one) or ""
            wanted = {key for key in inspect.signature(one).parameters if key != "self" and key[0] != "_"}
            assert text and not text.startswith(f"{name}("), one  # which is what a dataclass makes up
            assert wanted <= set(re.findall(r"\w+", text)), one


def test_type_checkers_are_told_of_the_same_objects():
    stub = {"__package__": "fairfare"}
    exec(Path(ff.__file__).with_suffix(".pyi").read_text(encoding="utf-8"), stub)
    assert {name: stub[name] for name in stub["__all__"]} == {name: getattr(ff, name) for name in ff.__all__}


def test_importing_the_package_or_its_command_loads_nothing_heavy():
    heavy = "{'numpy', 'pandas', 'plotly', 'prefect', 'mlflow'}"
    code = f"import sys, fairfare.cli.main; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_city_and_its_plan_are_those_of_the_commands(cli, tmp_path):
    cli("synth", "--out", tmp_path / "city", *(f"--{name}={count}" for name, count in SMALL.items()))
    cli("plan", tmp_path / "city", "--out", tmp_path / "plan", "--commission", 0.2, "--price-step", 0.05)
    city, demand = ff.generate_city(**SMALL)
    pd.testing.assert_frame_equal(ff.load_city(str(tmp_path / "city"))[1], demand)
    terms = {"commission": 0.2, "limits": ff.PriceLimits(step=0.05)}
    shuffled = demand.sample(frac=1, random_state=0).set_index(["origin", "destination"])
    plans = [
        ff.plan(city, shuffled, **terms),
        ff.plan(str(tmp_path / "city"), out=tmp_path / "mine", **terms),
    ]
    for name in ("prices", "moves", "routes", "states"):
        written = pd.read_csv(tmp_path / "plan" / f"{name}.csv")
        for plan in [*plans, ff.audit(city, str(tmp_path / "mine"))]:
            pd.testing.assert_frame_equal(getattr(plan, name), written, check_dtype=False)


def test_zone_ids_survive_saving_planning_and_auditing(tmp_path):
    town = write_town(tmp_path / "town")
    for name in ("travel", "drivers", "demand"):
        text = (town / f"{name}.csv").read_text()
        header, rows = text.split("\n", 1)
        (town / f"{name}.csv").write_text(f"{header}\n{rows.replace('a', '007').replace('b', 'NA')}")
    ff.save_city(*ff.load_city(town), out=str(tmp_path / "copy"))
    city, demand = ff.load_city(tmp_path / "copy")
    assert set(ff.audit(city, ff.plan(city, demand)).prices.origin) == {"007", "NA"}
    with pytest.raises(ff.InputError, match="exists"):
        ff.save_city(city, out=tmp_path / "copy")


def test_orders_give_the_known_answer_and_the_audit_sees_an_edit(tmp_path):
    orders = pd.DataFrame({"origin": "a", "destination": "b", "slot": 0, "value": [10, 8, 1]})
    plan = ff.plan(town := write_town(tmp_path / "town"), orders=orders)
    assert plan.summary["revenue"] == pytest.approx(2 * 8 - 2 * 0.9)
    assert ff.audit(town, plan) is plan
    plan.routes.loc[0, "pay"] += 1
    with pytest.raises(ff.AuditError, match="Driver 0's leg"):
        ff.audit(town, plan)


def test_bad_input_is_named(tmp_path):
    city, demand = ff.generate_city(**SMALL)
    demand.loc[2, "rate"] = -1
    with pytest.raises(ff.InputError, match=r"(?s)^The DataFrame of demand.*row 3.*rate"):
        ff.plan(city, demand)
    with pytest.raises(ff.InputError, match="either demand or orders"):
        ff.plan(city)
    with pytest.raises(ff.InputError, match="zones is 0"):
        ff.generate_city(zones=0)
    with pytest.raises(ff.InputError, match="demand"):
        ff.replay(city, out=tmp_path / "replay")
    with pytest.raises(TypeError, match="own_policies"):
        ff.replay(city, out=tmp_path / "replay", policies=[FlatFare(city)])
    assert not (tmp_path / "replay").exists()


def test_a_dataframe_of_trips_is_fitted_like_its_file(tmp_path):
    rng, count = np.random.default_rng(0), 400
    began = pd.Timestamp("2026-03-02 08:00") + pd.to_timedelta(rng.integers(0, 3600, count), "s")
    trips = pd.DataFrame({"began": began, "seconds": 600, "fare": rng.integers(6, 20, count), "km": 3})
    trips[["from", "to"]] = rng.choice(["a", "b"], (count, 2))
    trips.to_csv(tmp_path / "trips.csv", index=False)
    columns = {"pickup_time": "began", "origin": "from", "destination": "to"}
    columns |= {name: name for name in ("seconds", "fare", "km")}
    (city, demand), (_, from_file) = (
        ff.fit_city(source, columns=columns, end="09:00", drivers=50)
        for source in (trips, str(tmp_path / "trips.csv"))
    )
    assert (city.zones, city.slots, city.drivers.sum()) == (("a", "b"), 4, 50)
    assert demand.rate.sum() == pytest.approx(count, rel=0.01)
    pd.testing.assert_frame_equal(demand, from_file)


def test_a_policy_of_ones_own_is_replayed_inside_a_running_event_loop(tmp_path, prefect_api, cli):
    city, demand = ff.generate_city(**SMALL)
    seen = []

    async def cell():
        return ff.replay(
            city,
            demand,
            out=str(tmp_path / "replay"),
            days=2,
            policies="oracle",
            own_policies={"flat": FlatFare(city)},
            progress=lambda *step: seen.append(step),
        )

    result = asyncio.run(cell())
    last = result.days[result.days.day == 2].set_index("policy")
    assert last.oracle_revenue["flat"] == pytest.approx(ff.plan(city, demand).summary["revenue"])
    assert last.regret["oracle"] == pytest.approx(0, abs=1e-6)
    assert set(result.plan("flat").prices.price) == {7.0}
    assert seen[-1] == ("flat", 2, 2)
    with pytest.raises(ff.InputError, match="only for day 2"):
        result.plan("flat", day=1)

    share = last.expected_revenue["flat"] / last.oracle_revenue["flat"]
    assert f"<b>{share:.1%}</b> <span>of the oracle" in result.report.read_text(encoding="utf-8")
    attached = {path.parents[1].name for path in (result.folder / "mlartifacts").rglob("report.html")}
    assert attached == {run.info.run_id for run, _ in mlflow_runs(result.folder)}
    explained = cli("explain", result.folder, "--policy", "flat", "--arc", *city.zones[:2], 0)
    assert "sets prices by a rule" in " ".join(explained.out.split())
    assert "--policy one of: oracle, flat" in cli("explain", result.folder, "--driver", 0).err
