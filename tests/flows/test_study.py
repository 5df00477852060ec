import json
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace

import pytest
from distributed import Client
from prefect.settings import PREFECT_API_URL, temporary_settings

from fairfare.flows.cluster import dask_runner
from fairfare.flows.progress import watched_by
from fairfare.flows.study import study
from fairfare.models.errors import InputError
from fairfare.models.evaluation.study.design import StudyDesign
from fairfare.models.simulation.cities import generate_city
from fairfare.reporting.tracking_store import connect
from fairfare.storage.cities import write_city
from fairfare.tests.sample_workspace import rows_of

DESIGN = StudyDesign(parts=("table-1", "table-3"), policies=("thompson",), seeds=2, days=4)
FLAGS = ("--only", "table-1", "--only", "table-3", "--policy", "thompson", "--seeds", 2, "--days", 4)
TABLES = ("trials.csv", "table-1.csv", "table-3.csv", "claims.csv", "curves.csv", "tables.md")

# Loaded by each Dask worker, so that it cannot open the caller's files.
NO_SHARED_DISK = """
import sys

def refuse(event, arguments):
    if event == "open" and any(folder in str(arguments[0]) for folder in {folders!r}):
        raise PermissionError(arguments[0])

sys.addaudithook(refuse)
"""


def make_city(folder, seed=0, change=lambda city, demand: (city, demand)):
    folder.mkdir()
    write_city(folder, *change(*generate_city(4, 4, 12, 80, seed)))
    return folder


def tables(folder):
    return {name: (folder / name).read_text() for name in TABLES}


def study_runs(folder):
    client = connect(folder)
    return client, client.search_runs([client.get_experiment_by_name("fairfare study of town").experiment_id])


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return make_city(tmp_path_factory.mktemp("study") / "town")


@pytest.fixture(scope="module")
def serial(prefect_api, city):
    out = city.parent / "serial"
    study(str(city), str(out), DESIGN)
    return out


def test_tables_are_means_of_the_trials(serial):
    days = rows_of(serial / "trials.csv")
    table = rows_of(serial / "table-3.csv")
    assert len(table) == 3 * 3
    for cell in table:
        own = [day for day in days if (day["variant"], day["policy"]) == (cell["variant"], cell["policy"])]
        last = [float(day["expected_revenue"]) for day in own if day["day"] == own[-1]["day"]]
        assert len(last) == int(cell["seeds"]) == 2
        assert float(cell["expected_revenue"]) == pytest.approx(sum(last) / 2)
        assert float(cell["regret"]) == pytest.approx(sum(float(day["regret"]) for day in own) / len(own))
    assert "Table 3" in (serial / "tables.md").read_text()
    assert not (serial / "table-2.csv").exists()


def test_trials_are_nested_in_one_mlflow_run(serial):
    client, runs = study_runs(serial)
    (whole,) = [run for run in runs if "mlflow.parentRunId" not in run.data.tags]
    nested = [run for run in runs if run.data.tags.get("mlflow.parentRunId") == whole.info.run_id]
    assert len(nested) == len(DESIGN.trials())
    assert {run.info.status for run in runs} == {"FINISHED"}
    assert {*TABLES, "report.html"} <= {
        artifact.path for artifact in client.list_artifacts(whole.info.run_id)
    }

    (run,) = [run for run in nested if run.info.run_name == "thompson, base, seed 1"]
    logged = sorted(
        (point.step, point.value) for point in client.get_metric_history(run.info.run_id, "regret")
    )
    days = [
        day
        for day in rows_of(serial / "trials.csv")
        if day.items() >= {"variant": "base", "policy": "thompson", "seed": "1"}.items()
    ]
    assert logged == [(int(day["day"]), float(day["regret"])) for day in days]


def test_an_interrupted_study_resumes_after_a_move(serial, city, tmp_path, monkeypatch):
    def interrupt(label, done, total):
        if done == 5:
            raise OSError("No space left on device")

    first, moved, seen = tmp_path / "first", tmp_path / "moved", []
    with socket.socket() as deaf, monkeypatch.context() as patch:  # MLflow is down, too
        deaf.bind(("127.0.0.1", 0))
        patch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with watched_by(interrupt), pytest.raises(OSError, match="No space"):
            study(str(city), str(first), DESIGN)
    shutil.move(first, moved)
    with watched_by(lambda label, done, total: seen.append(done)):
        study(str(city), str(moved), DESIGN)
    assert seen == list(range(5, 19))
    assert tables(moved) == tables(serial)

    study(str(city), str(moved), replace(DESIGN, parts=("table-2",), variants=("wide-values",), seeds=1))
    assert {row["variant"] for row in rows_of(moved / "table-2.csv")} == {"base", "wide-values"}
    assert (moved / "table-3.csv").read_text() == (serial / "table-3.csv").read_text()
    assert len(study_runs(moved)[1]) == 1 + 18 + 2


def test_a_local_cluster_gives_the_serial_results_and_checks_regularity(serial, city, tmp_path, cli):
    outcome = cli("study", city, "--out", tmp_path, *FLAGS, "--only", "regularity", "--workers", 2)
    assert outcome.code == 0, outcome.err
    assert "Table 1" in outcome.out
    assert (tmp_path / "trials.csv").read_text() == (serial / "trials.csv").read_text()
    grid, own = rows_of(tmp_path / "regularity.csv")
    assert (grid["curves"], grid["irregular"]) == (str(330 * 330), "0")
    assert int(own["curves"]) == len(rows_of(city / "demand.csv"))


def test_a_scheduler_that_loses_a_worker_gives_the_serial_results(serial, city, tmp_path):
    out, remote = tmp_path / "out", tmp_path / "remote"
    remote.mkdir()
    (remote / "no_shared_disk.py").write_text(NO_SHARED_DISK.format(folders=[str(city), str(out)]))

    with ExitStack() as stack:

        def start(program, *flags):
            common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", f"distributed.cli.{program}", *common, *flags]
            process = subprocess.Popen(
                [*command, "--scheduler-file", "at.json"], cwd=remote, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("dask_scheduler", "--port", "0")
        flags = ["--no-nanny", "--nthreads", "1", "--local-directory", ".", "--preload", "no_shared_disk.py"]
        victim, _ = (start("dask_worker", *flags, "--name", name) for name in ("victim", "survivor"))
        client = stack.enter_context(
            Client(scheduler_file=remote / "at.json", set_as_default=False, timeout=180)
        )
        client.wait_for_workers(2, timeout=180)
        workers = {one["name"]: address for address, one in client.scheduler_info()["workers"].items()}

        def kill_midway(label, done, total):
            if done and victim.poll() is None and client.processing()[workers["victim"]]:
                victim.kill()
                victim.wait()

        # A worker that cannot reach Prefect's server is named before any trial is sent.
        with socket.socket() as deaf:
            deaf.bind(("127.0.0.1", 0))
            with (
                temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{deaf.getsockname()[1]}/api"}),
                pytest.raises(InputError, match="cannot reach the Prefect server"),
                dask_runner(client.scheduler.address),
            ):
                pass

        with watched_by(kill_midway):
            study(str(city), str(out), DESIGN, scheduler=client.scheduler.address)
        assert list(client.nthreads()) == [workers["survivor"]]
    assert tables(out) == tables(serial)


def test_a_folder_is_bound_to_its_city_days_and_format(serial, city, tmp_path, cli):
    def refusal(city, out, *flags):
        outcome = cli("study", city, "--out", out, *flags)
        assert outcome.code == 2
        return outcome.err

    assert "--days 4" in refusal(city, serial)
    assert "--dispatch routes" in refusal(city, serial, *FLAGS, "--dispatch", "first-come")
    assert "another city" in refusal(make_city(tmp_path / "other", seed=1), serial, *FLAGS)
    assert "not an empty folder" in refusal(city, tmp_path)
    newer = tmp_path / "newer"
    newer.mkdir()
    (newer / "study.json").write_text(json.dumps({"format": 99}))
    assert "newer fairfare" in refusal(city, newer)

    unknown = make_city(tmp_path / "unknown", change=lambda city, demand: (city, None))
    assert "no demand.csv" in refusal(unknown, tmp_path / "out")
    blank = make_city(tmp_path / "blank", change=lambda city, demand: (replace(city, prior=None), demand))
    assert "no [prior]" in refusal(blank, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_bad_scheduler_address_gets_a_message(prefect_api, city, tmp_path, cli):
    outcome = cli("study", city, "--out", tmp_path, *FLAGS, "--scheduler", "htp://127.0.0.1:1")
    assert (outcome.code, "No Dask scheduler answers" in outcome.err) == (2, True)
