import json
import shutil
from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from fairfare.models.errors import SolveError
from fairfare.storage.workspace.folder import create_workspace
from fairfare.storage.workspace.status import read_status
from fairfare.tests.sample_workspace import (
    HEADER,
    curves,
    files_in,
    march,
    mlflow_runs,
    new_workspace,
    plans_in,
    quotes,
    respond,
    rows_of,
    write_town,
)

pytestmark = pytest.mark.usefixtures("prefect_api")


def run_day(workspace, day, force=False):
    from fairfare.flows.daily import daily

    return dict(daily(str(workspace.folder), march(day), force))


@pytest.fixture(scope="module")
def three_days(tmp_path_factory, prefect_api):
    """Run as an operator would, with each day's responses arriving after its plan."""
    workspace = new_workspace(tmp_path_factory.mktemp("three-days"), commission=0.2)
    for day in (1, 2, 3):
        run_day(workspace, day)
        respond(workspace, day)
    return workspace


@pytest.fixture
def copy(three_days, tmp_path):
    folder = tmp_path / "moved here"
    shutil.copytree(three_days.folder, folder)
    return replace(three_days, folder=folder, home=folder)


def test_metrics_follow_from_the_published_plan_and_the_responses(three_days):
    folder = three_days.folder / "plans" / "2026-03-02"
    summary = json.loads((folder / "summary.json").read_text())
    cars = {
        (row["origin"], row["destination"], row["slot"]): int(row["drivers"])
        for row in rows_of(folder / "prices.csv")
    }
    answers = rows_of(three_days.inbox / "2026-03-02.csv")
    accepted = Counter(tuple(row.values())[:4] for row in answers if row["accepted"] == "1")
    served = {key: min(count, cars[key[:3]]) for key, count in accepted.items()}
    income = sum(float(key[3]) * count for key, count in served.items())
    pay = sum(float(row["pay"]) for row in rows_of(folder / "routes.csv"))

    ((run, found),) = mlflow_runs(three_days.folder)
    second = {name: dict(points).get(2) for name, points in found.items()}
    assert second["revenue"] == pytest.approx(income - summary["cost"])
    assert second["budget_gap"] == pytest.approx(0.8 * income - pay)
    assert second["acceptance_rate"] == pytest.approx(accepted.total() / len(answers))
    assert second["unserved_rate"] == pytest.approx(1 - sum(served.values()) / accepted.total())
    assert second["planned_revenue"] == pytest.approx(summary["revenue"])
    assert second["cumulative_regret"] == pytest.approx(sum(value for _, value in found["regret"][:2]))
    assert second["budget_gap_low"] < second["budget_gap_high"]
    assert [step for step, _ in found["unfairness"]] == [1, 2, 3]
    assert [step for step, _ in found["forecast_log_loss"]] == [1, 2]
    assert (run.data.tags["regret_basis"], run.data.params["commission"]) == ("posterior", "0.2")


def test_a_forecast_is_scored_before_it_learns_from_the_day(three_days):
    forecast = sum(
        float(row["rate"]) for row in rows_of(three_days.folder / "plans/2026-03-02/posterior.csv")
    )
    error = dict(curves(three_days.folder)["forecast_requests_error"])[2]
    assert error == pytest.approx((60 - forecast) / forecast, abs=1e-6)


def test_backfill_gives_the_plans_and_metrics_of_running_day_by_day(three_days, tmp_path, cli):
    workspace = new_workspace(tmp_path, commission=0.2)
    respond(workspace, 1, 2, 3, 4)
    outcome = cli("backfill", workspace.folder, "--from", march(1), "--to", march(3))
    assert outcome.code == 0, outcome.err
    assert plans_in(workspace.folder) == plans_in(three_days.folder)
    assert curves(workspace.folder) == curves(three_days.folder)


def test_a_run_after_an_outage_learns_from_all_that_it_missed(three_days, tmp_path):
    workspace = new_workspace(tmp_path, commission=0.2)
    respond(workspace, 1, 2)
    assert run_day(workspace, 3)["Observed days"] == "2"
    assert plans_in(workspace.folder).items() < plans_in(three_days.folder).items()


def test_a_moved_workspace_goes_on_in_its_own_store_without_its_checkpoints(three_days, copy, tmp_path):
    original, twin = files_in(three_days.folder), tmp_path / "twin"
    shutil.copytree(copy.folder, twin, ignore=shutil.ignore_patterns("evidence"))
    assert run_day(copy, 4)["Files taken in"] == "2026-03-03.csv"
    run_day(replace(copy, folder=twin), 4)
    assert plans_in(twin) == plans_in(copy.folder)
    assert [step for step, _ in curves(copy.folder)["regret"]] == [1, 2, 3, 4]
    (attached,) = copy.folder.glob("mlartifacts/*/artifacts/plan/prices.csv")
    assert attached.read_bytes() == plans_in(copy.folder)["2026-03-04/prices.csv"]
    assert files_in(three_days.folder) == original


def test_a_correction_changes_no_plan_until_forced_and_then_the_old_one_is_kept(copy):
    before, revenue = plans_in(copy.folder), curves(copy.folder)["revenue"]
    (copy.inbox / "2026-03-02.csv").write_text(HEADER + "".join(quotes(99, 20)))
    assert "Already published" in run_day(copy, 3)
    assert plans_in(copy.folder) == before
    assert read_status(copy).outdated == [march(3)]
    first, second = curves(copy.folder)["revenue"]
    assert (first, second[0]) == (revenue[0], 2)
    assert second != revenue[1]

    run_day(copy, 3, force=True)
    assert plans_in(copy.folder)["2026-03-03/prices.csv"] != before["2026-03-03/prices.csv"]
    assert (copy.folder / "replaced/2026-03-03.1/prices.csv").read_bytes() == before["2026-03-03/prices.csv"]
    status = read_status(copy)
    assert (status.outdated, status.replaced) == ([], [march(3)])
    assert len(curves(copy.folder)["planned_revenue"]) == 3


def test_a_lost_store_and_tracking_database_are_built_again(three_days, copy):
    shutil.rmtree(copy.store)
    (copy.folder / "mlflow.db").unlink()
    assert "Already published" in run_day(copy, 3)
    assert curves(copy.folder) == curves(three_days.folder)


def test_changed_settings_start_a_linked_run(copy):
    toml = copy.folder / "workspace.toml"
    toml.write_text(toml.read_text().replace("commission = 0.2", "commission = 0.1"))
    run_day(copy, 4)
    (old, old_curves), (new, new_curves) = mlflow_runs(copy.folder)
    assert new.data.tags["continues"] == old.info.run_id
    assert [step for step, _ in old_curves["revenue"]] == [1, 2, 3]
    assert [step for step, _ in new_curves["regret"]] == [4]


def test_gaps_and_refusals_warn_and_planning_goes_on(copy, cli):
    (copy.inbox / "2026-03-04.csv").write_text(HEADER + "a,a,0,5,perhaps\n")
    outcome = cli("day", copy.folder, "--date", march(6))
    assert outcome.code == 0
    assert "2026-03-04.csv is refused" in outcome.err
    assert "No responses for 2026-03-04 to 2026-03-05" in outcome.err
    lines = dict(line.split("  ", 1) for line in cli("status", copy.folder).out.splitlines() if "  " in line)
    assert lines["Last plan"].strip() == "2026-03-06"
    assert lines["Missing days"].strip() == "2026-03-04 to 2026-03-05"
    assert "perhaps" in lines["Refused file"]


def test_the_days_fleet_is_used_and_a_bad_one_stops_the_plan(copy, cli):
    fleet, folder = copy.inbox / "drivers-2026-03-04.csv", copy.folder / "plans" / "2026-03-04"
    fleet.write_text("zone,slot,drivers\nb,1,many\n")
    outcome = cli("day", copy.folder, "--date", march(4))
    assert (outcome.code, folder.exists()) == (2, False)
    assert "fleet file is refused" in outcome.err
    fleet.write_text("zone,slot,drivers\nb,1,1\nb,1,1\n")
    outcome = cli("day", copy.folder, "--date", march(4))
    assert outcome.code == 0
    assert [line for line in outcome.err.splitlines() if "several rows" in line] == [
        "Warning: drivers-2026-03-04.csv has several rows for one zone and slot; their drivers are added up."
    ]
    assert len({row["driver"] for row in rows_of(folder / "routes.csv")}) == 2
    assert cli("verify", copy.folder / "city", folder).code == 0


@pytest.mark.parametrize("fault", ["solve", "audit"])
def test_a_failed_solve_or_audit_publishes_nothing(copy, cli, monkeypatch, fault):
    from fairfare.models.dispatch.routes.planner import RoutesPlanner

    settle = RoutesPlanner.settle

    def faulty(*arguments, **options):
        if fault == "solve":
            raise SolveError("Ipopt gave up.")
        plan = settle(*arguments, **options)
        return replace(plan, routes=replace(plan.routes, pay=plan.routes.pay * 1.01))

    monkeypatch.setattr(RoutesPlanner, "settle", faulty)
    before = files_in(copy.folder / "plans")
    outcome = cli("day", copy.folder, "--date", march(3), "--force")
    assert outcome.code == 1
    assert {"solve": "Ipopt gave up", "audit": "fails its audit"}[fault] in outcome.err
    assert files_in(copy.folder / "plans") == before


def test_a_plan_is_out_before_its_regret_is_known_and_a_later_run_finds_it(copy, tmp_path, monkeypatch):
    from fairfare.tasks import log

    def failing(*arguments):
        assert (copy.folder / "plans/2026-03-04/prices.csv").exists()
        raise SolveError("HiGHS gave up.")

    twin = replace(copy, folder=shutil.copytree(copy.folder, tmp_path / "twin"))
    with monkeypatch.context() as patch:
        patch.setattr(log, "budget_gap_interval", failing)
        assert run_day(copy, 4)["Budget gap (90%)"] == "not yet known"
    for workspace, day in ((copy, 5), (twin, 4), (twin, 5)):
        run_day(workspace, day)
    assert curves(copy.folder) == curves(twin.folder)


def test_a_what_if_leaves_the_workspace_alone(copy, cli, tmp_path):
    (copy.inbox / "2026-03-01.csv").unlink()
    before, span = files_in(copy.folder), ("--from", march(3), "--to", march(3))
    assert cli("backfill", copy.folder, *span, "--into", tmp_path / "same").code == 0
    assert plans_in(tmp_path / "same").items() < plans_in(copy.folder).items()

    (tmp_path / "capped.toml").write_text("[prices]\ncap_base = 1.5\n")
    other = ("--into", tmp_path / "other", "--policy", "explore-exploit")
    assert cli("backfill", copy.folder, *span, *other, "--settings", tmp_path / "capped.toml").code == 0
    assert max(float(row["price"]) for row in rows_of(tmp_path / "other/plans/2026-03-03/prices.csv")) == 1.5
    assert "cap_base was 1.5" in cli("backfill", copy.folder, *span, *other).err
    assert "--into" in cli("backfill", copy.folder, *span, "--policy", "explore-exploit").err
    assert files_in(copy.folder) == before


def test_a_run_without_a_date_plans_the_citys_day_and_leaves_its_summary(tmp_path):
    from prefect import get_client
    from prefect.client.schemas.filters import ArtifactFilter, ArtifactFilterFlowRunId

    from fairfare.flows.daily import daily

    # Whatever the hour, one of these zones is on another date than UTC.
    zone = "Pacific/Kiritimati" if datetime.now(ZoneInfo("UTC")).hour >= 11 else "Etc/GMT+12"
    city = write_town(tmp_path / "city", zone)
    workspace = create_workspace(tmp_path / "50% <off>", city, {"schedule": {"days_ahead": 1}})
    state = daily(str(workspace.folder), return_state=True)
    with get_client(sync_client=True) as client:
        run = client.read_flow_run(state.state_details.flow_run_id)
        wanted = ArtifactFilter(flow_run_id=ArtifactFilterFlowRunId(any_=[run.id]))
        (artifact,) = client.read_artifacts(artifact_filter=wanted)
    day = run.expected_start_time.astimezone(ZoneInfo(zone)).date() + timedelta(1)
    assert read_status(workspace).plans == [day]
    assert "Planned revenue" in artifact.data
    assert r"50\% \<off\>" in artifact.data
