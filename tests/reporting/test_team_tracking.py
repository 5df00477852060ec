"""Against `mlflow server` with its own logins, as a user who may edit but not manage."""

import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from types import SimpleNamespace

import httpx
import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

from fairfare.reporting import tracking_store
from fairfare.reporting.tracking_store import connect, mlflow_settings, own_store, summarise
from fairfare.storage.tables import write_table
from fairfare.storage.workspace.status import read_status
from fairfare.tests.sample_workspace import HEADER, march, new_workspace, quotes, respond

ADMIN, ANN = ("admin", "the-admins-password"), ("ann", "anns-own-password")


@pytest.fixture(scope="module")
def team(tmp_path_factory):
    home = tmp_path_factory.mktemp("mlflow")
    (home / "auth.ini").write_text(
        f"[mlflow]\ndefault_permission = EDIT\ndatabase_uri = sqlite:///{home}/auth.db\n"
        f"admin_username = admin\nadmin_password = {ADMIN[1]}\nauth_cache_ttl_seconds = 600\n"
        "authorization_function = mlflow.server.auth:authenticate_request_basic_auth\n"
    )
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with mlflow_settings():
        store = own_store(home)
    command = [sys.executable, "-m", "mlflow", "server", "--app-name", "basic-auth", "--workers", "1"]
    command += ["--port", str(port), "--backend-store-uri", store, "--artifacts-destination", home / "files"]
    variables = {
        "MLFLOW_AUTH_CONFIG_PATH": str(home / "auth.ini"),
        "MLFLOW_FLASK_SERVER_SECRET_KEY": "only-for-this-test",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    address = f"http://127.0.0.1:{port}"
    with (home / "log").open("w") as log:
        server = subprocess.Popen(
            command, cwd=home, env=os.environ | variables, stdout=log, stderr=log, start_new_session=True
        )
    try:
        deadline = time.monotonic() + 240
        while True:
            assert server.poll() is None and time.monotonic() < deadline, (home / "log").read_text()
            with suppress(httpx.TransportError):
                login = {"username": ANN[0], "password": ANN[1]}
                httpx.post(f"{address}/api/2.0/mlflow/users/create", json=login, auth=ADMIN, timeout=60)
                break
            time.sleep(0.2)
        yield SimpleNamespace(address=address, files=home / "files")
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


@pytest.fixture
def town(team, prefect_api, tmp_path, cli, monkeypatch):
    """A workspace whose experiment the administrator made."""
    create = f"{team.address}/api/2.0/mlflow/experiments/create"
    experiment = httpx.post(create, json={"name": tmp_path.name}, auth=ADMIN).json()["experiment_id"]
    workspace = new_workspace(tmp_path, tracking={"experiment": tmp_path.name})
    respond(workspace, 1, 2)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", team.address)
    monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", ANN[0])
    monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", ANN[1])
    client = MlflowClient(team.address)

    def day(number):
        outcome = cli("day", workspace.folder, "--date", march(number))
        assert outcome.code == 0
        return outcome.err

    def runs():
        return client.search_runs([experiment], order_by=["start_time"])

    return SimpleNamespace(workspace=workspace, experiment=experiment, client=client, day=day, runs=runs)


def test_a_correction_and_a_renamed_experiment_leave_one_current_run(town):
    before = dict(os.environ)
    town.day(1)
    town.day(2)
    experiments = len(town.client.search_experiments())
    town.client.rename_experiment(town.experiment, "Pricing, north")
    (town.workspace.inbox / f"{march(1)}.csv").write_text(HEADER + "".join(quotes(7)))
    assert "MLflow" not in town.day(3)

    old, new = town.runs()
    assert old.info.run_name.endswith("(superseded)")
    assert old.data.tags["superseded_by"] == new.info.run_id
    assert (old.info.status, new.info.status) == ("FINISHED", "FINISHED")
    assert sorted(one.step for one in town.client.get_metric_history(new.info.run_id, "regret")) == [1, 2, 3]
    assert len(town.client.search_experiments()) == experiments
    assert read_status(town.workspace).undelivered == []
    assert dict(os.environ) == before  # a notebook's own use of MLflow keeps its retries


def test_a_failed_upload_is_made_up_and_no_table_outlasts_its_plan(town, team, cli, monkeypatch):
    team.files.mkdir(exist_ok=True)
    (in_the_way := team.files / town.experiment).touch()
    assert "not the files of the plan for 2026-03-01" in town.day(1)
    (run,) = town.runs()
    assert (run.info.status, "regret" in run.data.metrics) == ("FINISHED", True)
    assert "Plan files not in MLflow  2026-03-01" in cli("status", town.workspace.folder).out

    in_the_way.unlink()
    assert "MLflow" not in town.day(1)
    assert "not in MLflow" not in cli("status", town.workspace.folder).out
    attached = in_the_way / run.info.run_id / "artifacts" / "plan"
    assert (attached / "prices.csv").read_bytes() == (
        town.workspace.folder / "plans/2026-03-01/prices.csv"
    ).read_bytes()

    monkeypatch.setattr(tracking_store, "LARGEST_COPY", 0)
    assert "MLflow" not in town.day(2)
    prices = pd.read_csv(town.workspace.folder / "plans/2026-03-02/prices.csv")
    summary = pd.read_csv(attached / "prices-summary.csv", index_col="column")
    assert summary.loc["price", "mean"] == pytest.approx(prices["price"].mean())
    assert not (attached / "prices.csv").exists() or (attached / "prices.csv").read_bytes() == b""
    assert (attached / "summary.json").stat().st_size > 0


@pytest.mark.parametrize("ending", ["csv", "csv.gz", "parquet"])
def test_a_summary_agrees_with_pandas(tmp_path, ending):
    rows = 150_000  # several batches, of which the first has only whole prices and no pay
    price, pay = np.random.default_rng(0).normal(10, 3, (2, rows))
    price[:140_000], pay[:140_000] = price[:140_000].round(), np.nan
    columns = {"origin": ["7"] * (rows - 1) + ["a\nb"], "slot": np.arange(rows), "price": price, "pay": pay}
    write_table(tmp_path / f"prices.{ending}", columns)
    found = pd.DataFrame(summarise(tmp_path / f"prices.{ending}")).set_index("column")
    expected = (
        pd.DataFrame(columns).drop(columns="origin").agg(["size", "count", "min", "mean", "max", "sum"])
    )
    assert list(found.index) == list(expected.columns)
    np.testing.assert_allclose(found.to_numpy(), expected.T.to_numpy(), rtol=1e-12)


def test_a_newer_mlflows_store_is_left_alone_with_a_message(tmp_path):
    with mlflow_settings():
        own_store(tmp_path)
        with closing(sqlite3.connect(tmp_path / "mlflow.db")) as store, store:
            store.execute("update alembic_version set version_num = 'of the future'")
        before = (tmp_path / "mlflow.db").read_bytes()
        with pytest.raises(Exception, match="was written by a newer MLflow"):
            connect(tmp_path)
    assert (tmp_path / "mlflow.db").read_bytes() == before
