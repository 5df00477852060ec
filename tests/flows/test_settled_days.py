"""The daily job settles the trips in its inbox, and follows them with its budget, statements and report."""

import json
import re

import pytest

import fairfare as ff
from fairfare.storage.workspace.settled import correction_for
from fairfare.tasks.job import open_job
from fairfare.tasks.settle import settle
from fairfare.tests.api.test_payroll import DAY, FLEET, TRIPS, published, summary_of, write_trips
from fairfare.tests.sample_workspace import curves, march, rows_of

BUSY = [*TRIPS, "late,2026-03-02 08:20:00,2026-03-02 08:40:00,b,a,3,0.5,60"]


def settle_now(workspace):
    with open_job(workspace.folder) as job:
        job.tracker.finish = lambda: None
        return settle.fn(job, march(3))


def test_a_run_settles_logs_corrects_and_explains(tmp_path, cli, prefect_api):
    floors = {"per_minute": 0.2, "net_per_hour": 4}
    workspace = published(tmp_path, prices={"pricing": "surge"}, guarantee=0.8, min_pay=floors)
    folder, first = workspace.folder, summary_of(workspace)
    write_trips(workspace.inbox / f"trips-{DAY}.csv", BUSY)
    outcome = cli("day", folder, "--date", march(3))
    assert outcome.code == 0 and f"payroll/{DAY}.csv" in outcome.out and "Not read" not in outcome.err
    rows = {row["driver_id"]: row for row in rows_of(folder / f"payroll/{DAY}.csv")}
    fares, cost, paid = (sum(float(row[name]) for row in rows.values()) for name in ("fares", "cost", "pay"))
    logged = {name: points[0][1] for name, points in curves(folder).items()}
    assert (logged["realised_revenue"], logged["realised_pay"]) == pytest.approx((fares - cost, paid))
    assert logged["realised_unfairness"] > 0

    second, gap = summary_of(workspace, march(3)), (1 - first["commission_rate"]) * fares - paid
    assert second["budget_correction"] / second["income"] == pytest.approx(
        (1 / 3 + 1 / 10) * gap / first["income"], abs=1e-3
    )
    assert cli("verify", folder, folder / f"plans/{march(3)}").code == 0

    statement = cli("explain", folder, "--driver", "007").out
    lines = statement.split("Pay for this shift")[1].splitlines()[2:]
    *parts, total, _, net = (
        float(found[1]) for line in lines if (found := re.search(r"  (\d+\.\d\d)$", line))
    )
    assert sum(parts) == pytest.approx(total) and [total, net] == [
        float(rows["007"][one]) for one in ("pay", "net")
    ]
    assert "08:02:10" in statement and f"{first['fare_share']:.2%} of fares of 23.35" in statement
    assert "though '" in cli("explain", folder, "--driver", "07", "--date", DAY).err
    assert "Top-up to a net of 80%" in cli("explain", folder, "--driver", "0", "--date", march(3)).out

    assert cli("report", folder).code == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "80% (this plan)" in page and "over 1 settled day" in page


def test_parts_count_once_even_after_they_leave_and_a_bad_file_keeps_the_payroll(tmp_path, cli):
    workspace = published(tmp_path, dispatch="first-come")
    inbox, record = workspace.inbox, workspace.folder / f"payroll/{DAY}.json"

    def rides():
        return json.loads(record.read_text())["totals"]["rides"]

    early = write_trips(inbox / f"trips-{DAY}-early.csv", BUSY[:2])
    assert "Trips waiting" in cli("status", workspace.folder).out
    assert (settle_now(workspace), settle_now(workspace), rides()) == ([DAY], [], 2)
    assert correction_for(workspace, march(3)) == 0  # too little of the plan's income to be a whole day
    early.rename(inbox / f"trips-{DAY}-renamed.csv")
    assert settle_now(workspace) == []
    (inbox / f"trips-{DAY}-renamed.csv").unlink()
    late = write_trips(inbox / f"trips-{DAY}-late.csv", BUSY[1:])
    assert (settle_now(workspace), rides()) == ([], 2)
    assert f"repeats the trip in trips-{DAY}-late.csv, row 2" in cli("status", workspace.folder).out
    write_trips(late, BUSY[2:])
    assert (settle_now(workspace), rides()) == ([DAY], 5)
    assert "Not settled" not in cli("status", workspace.folder).out
    assert correction_for(workspace, march(3)) != 0 == correction_for(workspace, DAY)

    (inbox / f"drivers-{DAY}.csv").write_text(FLEET.replace("idle,a,0,\n", ""))
    assert settle_now(workspace) == [DAY]
    assert "idle" not in {row["driver_id"] for row in rows_of(record.with_suffix(".csv"))}


def test_a_run_keeps_the_commands_payroll_until_the_inbox_has_other_trips(tmp_path):
    workspace, worked = published(tmp_path), tmp_path / "worked.csv"
    trips = write_trips(workspace.inbox / f"trips-{DAY}.csv")
    worked.write_text(FLEET.replace("idle,a,0,\n", ""))
    ff.payroll(workspace.folder, trips, DAY, shifts=worked)
    assert settle_now(workspace) == []
    assert "idle" not in {row["driver_id"] for row in rows_of(workspace.folder / f"payroll/{DAY}.csv")}
    write_trips(trips, BUSY)
    assert settle_now(workspace) == [DAY]
