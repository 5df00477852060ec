"""What may be published, in which order, and how a plan is taken back."""

import shutil
import signal
import uuid
from datetime import UTC, date, datetime, time

import pandas as pd
import pytest
from prefect.client.orchestration import get_client
from prefect.flow_engine import run_flow
from prefect.states import Scheduled

import fairfare as ff
from fairfare.flows.backfill import backfill
from fairfare.flows.daily import daily
from fairfare.storage.workspace.journal import read_journal
from fairfare.storage.workspace.ledger import read_ledger
from fairfare.storage.workspace.published import pruned_days
from fairfare.tests.flows import accidents
from fairfare.tests.flows.test_limits_over_days import edit, largest_move, prices
from fairfare.tests.sample_workspace import (
    HEADER,
    march,
    mlflow_runs,
    new_workspace,
    plans_in,
    quotes,
    respond,
)

pytestmark = pytest.mark.usefixtures("prefect_api")

TYPO = date(2062, 3, 2)


def said(outcome):
    return " ".join((outcome.out + outcome.err).split())


def restless_workspace(parent):
    """Its policy wants very different prices each day, so the limit on the move always binds."""
    return new_workspace(parent, policy="explore-exploit", prices={"max_move": 0.05})


@pytest.fixture(scope="module")
def replanned(tmp_path_factory, prefect_api):
    """A workspace whose one day was planned twice, and the tables of the first plan."""
    folder = new_workspace(tmp_path_factory.mktemp("replanned")).folder
    daily(str(folder), march(1))
    first = plans_in(folder)
    edit(folder / "workspace.toml", "seed = 0", "seed = 1")
    daily(str(folder), march(1), force=True)
    assert plans_in(folder) != first
    return folder, first


@pytest.fixture
def folder(replanned, tmp_path):
    return shutil.copytree(replanned[0], tmp_path / "town")


def test_overdue_runs_publish_in_date_order_whichever_starts_first(tmp_path):
    workspace = restless_workspace(tmp_path)
    folder = workspace.folder
    daily(str(folder), march(1))
    (workspace.inbox / f"drivers-{march(3)}.csv").write_text("zone,slot,drivers\nnowhere,0,1\n")
    with get_client(sync_client=True) as client:
        deployment = client.create_deployment(client.create_flow(daily), uuid.uuid4().hex)
        due = [datetime.combine(march(day), time(5), UTC) for day in (2, 3, 4, 5)]
        runs = [
            client.create_flow_run_from_deployment(
                deployment, parameters={"workspace": str(folder)}, state=Scheduled(scheduled_time=moment)
            )
            for moment in due
        ]
        states = [run_flow(daily, run, run.parameters, return_type="state").name for run in runs[::-1]]
        client.delete_deployment(deployment)
    assert states == ["Completed", "Completed", "Failed", "Completed"]  # the bad fleet stops only its own day
    published = sorted(read_journal(workspace).values(), key=lambda record: record.published_at)
    assert [record.day.day for record in published] == [1, 2, 4, 5]
    for before, after in ((1, 2), (2, 4), (4, 5)):
        assert largest_move(prices(folder, before), prices(folder, after)) == pytest.approx(0.05)


def test_every_way_to_break_the_daily_move_says_so(tmp_path, cli):
    folder = restless_workspace(tmp_path).folder
    for day in (1, 3):
        daily(str(folder), march(day))
    broken = f"of {march(3)} differ from those of {march(2)}"
    filled = cli("backfill", folder, "--from", march(2), "--to", march(3))
    assert largest_move(prices(folder, 2), prices(folder, 3)) > 0.06
    assert broken in filled.out and broken in filled.err  # Only warnings reach the output of `serve`.
    assert broken in cli("status", folder).out

    assert "Moves too far" not in dict(daily(str(folder), march(3), force=True))
    assert "Moves too far" not in cli("status", folder).out
    assert f"of {march(3)} differ from those of {march(1)}" in cli("withdraw", folder, march(2)).out
    assert "Moves too far" not in cli("restore", folder, march(2)).out
    assert cli("restore", folder, march(3)).code == 2
    assert broken in cli("restore", folder, march(3), "--force").out


def test_approve_waits_for_files_that_the_plan_should_have_read(tmp_path, cli):
    workspace = new_workspace(tmp_path, approval={"max_price_change": 0.0})
    folder, inbox = workspace.folder, workspace.inbox
    daily(str(folder), march(1))
    respond(workspace, 1)
    daily(str(folder), march(2))

    def refused(name, text):
        (inbox / name).write_text(text)
        outcome = cli("approve", folder, march(2))
        return outcome.code == 2 and name in outcome.err

    assert refused(f"{march(1)}.csv", HEADER + "".join(quotes(9)))
    respond(workspace, 1)  # The same bytes again are no correction.
    assert refused(f"{march(0)}-late.csv", HEADER + "".join(quotes(8)))
    assert cli("exclude", folder, march(0)).code == 0
    fleet = f"drivers-{march(2)}.csv"
    assert refused(fleet, "zone,slot,drivers\nnowhere,0,1\n")
    assert cli("day", folder, "--date", march(2)).code == 2
    assert fleet in cli("approve", folder, march(2)).err  # It has now been read, and refused.
    (inbox / fleet).rename(inbox / f"drivers-{march(3)}.csv")
    respond(workspace, 2)
    assert cli("approve", folder, march(2)).code == 0


@pytest.mark.parametrize(
    ("table", "setting"), [("prices", "cap_base = 3"), ("prices", "step = 0.25"), ("min_pay", "base = 50")]
)
def test_restore_keeps_todays_limits(folder, replanned, cli, table, setting):
    settings, in_force = folder / "workspace.toml", plans_in(folder)
    edit(settings, rf"(?s)\[{table}\].*?(?=\n\[|$)", f"[{table}]\n{setting}\n")
    refused = cli("restore", folder, march(1))
    assert refused.code == 2 and "today's limits" in said(refused) and plans_in(folder) == in_force
    forced = cli("restore", folder, march(1), "--force")
    assert forced.code == 0 and "today's limits" in said(forced) and plans_in(folder) == replanned[1]


def test_restore_checks_a_plan_with_a_guarantee_by_its_own_scheme(tmp_path, cli):
    folder = new_workspace(tmp_path, dispatch="first-come", guarantee=0.8).folder
    settings = folder / "workspace.toml"
    for _ in range(2):
        daily(str(folder), march(1), force=True)
    edit(settings, "seed = 0", "seed = 1")
    assert cli("restore", folder, march(1)).code == 0
    edit(settings, r"(?s)\[min_pay\].*?(?=\n\[|$)", "[min_pay]\nnet_per_hour = 50\n")
    assert "lower minimum" in cli("restore", folder, march(1)).err


@pytest.mark.parametrize(
    "accident",
    [
        *[(accidents.killed_before_rename, part) for part in ("replaced/", "plans/2026-03-01", "journal")],
        (accidents.killed_before_printing,),
    ],
    ids=["moving-aside", "publishing", "recording", "printing"],
)
def test_a_killed_restore_can_be_repeated(folder, replanned, cli, accident):
    command, displaced = ["restore", folder, march(1)], plans_in(folder)
    assert accidents.exit_code(accidents.start(command, *accident)) == -signal.SIGKILL
    assert f"{march(1)}.1" in cli(*command).out and plans_in(folder) == replanned[1]
    assert len(list(folder.glob("replaced/*"))) == 2
    assert cli(*command).code == 0 and plans_in(folder) == displaced  # A finished restore can be undone.


def test_a_mistyped_year_needs_force_and_can_be_withdrawn(folder, cli):
    before = plans_in(folder), [found for _, found in mlflow_runs(folder)]
    for command in (["day", "--date", TYPO], ["backfill", "--from", march(2), "--to", TYPO]):
        refused = cli(command[0], folder, *command[1:])
        assert refused.code == 2 and "--force" in refused.err and plans_in(folder) == before[0]

    daily(str(folder), TYPO, force=True)
    assert cli("withdraw", folder, TYPO, march(9)).code == 2 and plans_in(folder) != before[0]
    assert cli("withdraw", folder, TYPO).code == 0
    daily(str(folder), march(1))
    assert (plans_in(folder), [found for _, found in mlflow_runs(folder)]) == before
    assert len(ff.load_metrics(folder)) == 1 and "2062" not in cli("status", folder).out

    edit(folder / "workspace.toml", "seed = 1", "seed = 2")  # The mistake now has an MLflow run of its own.
    daily(str(folder), TYPO, force=True)
    shutil.rmtree(folder / "plans" / str(TYPO))
    status = said(cli("status", folder))
    assert f"Last plan {march(1)}" in status and f"Plans without their folder {TYPO}" in status
    assert cli("withdraw", folder, TYPO).code == 0
    daily(str(folder), march(1))
    assert "2062" not in cli("status", folder).out
    assert [found for _, found in mlflow_runs(folder)] == before[1]


def test_a_shadow_plan_can_be_withdrawn(tmp_path, cli):
    folder = new_workspace(tmp_path, rollout={"shadow": True}).folder
    daily(str(folder), TYPO, force=True)
    assert len(ff.load_metrics(folder)) == 1
    assert cli("withdraw", folder, TYPO).code == 0
    assert ff.load_metrics(folder).empty and "2062" not in cli("status", folder).out


def test_a_killed_withdrawal_leaves_the_plan_in_force(folder, cli):
    command, in_force = ["withdraw", folder, march(1)], plans_in(folder)
    killed = accidents.start(command, accidents.killed_before_removal, "journal")
    assert accidents.exit_code(killed) == -signal.SIGKILL
    assert cli(*command).code == 0 and not plans_in(folder) and ff.load_metrics(folder).empty
    assert cli("restore", folder, march(1)).code == 0 and plans_in(folder) == in_force


def test_a_rebuilt_store_keeps_the_revenue_and_the_lessons_of_pruned_days(tmp_path):
    workspace = new_workspace(tmp_path, plans={"keep_days": 2}, prices={"max_move": 0.5})
    folder = workspace.folder
    for day in (1, 2):
        daily(str(folder), march(day))
        answers = prices(folder, day)[["price"]].assign(requests=5, accepts=3)
        answers.iloc[:4, 0] += 0.5  # Screening notices this only if it has the published prices.
        answers.to_csv(workspace.inbox / f"{march(day)}.csv")
    backfill(str(folder), march(3), march(3))
    metrics, plans = ff.load_metrics(folder), plans_in(folder)
    assert metrics.revenue.count() == 2 and pruned_days(workspace) == [march(1)]
    (folder / "store").rename(tmp_path / "old-store")
    daily(str(folder), march(3), force=True)
    pd.testing.assert_frame_equal(ff.load_metrics(folder), metrics, check_like=True)
    assert plans_in(folder) == plans
    shares = [seen.verdict.off_price_share for seen in read_ledger(workspace).days.values()]
    assert shares == pytest.approx([4 / len(answers)] * 2)
