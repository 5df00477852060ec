"""Stores that are oddly named, damaged or a team's own. All are files that these tests make."""

import socket
import sqlite3
import sys
from contextlib import closing

import pytest

from fairfare.reporting.tracking import failure_message, find_or_create_experiment
from fairfare.reporting.tracking_store import connect, mlflow_settings, own_store, upload, upload_plan


@pytest.fixture(autouse=True)
def _settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_DEFAULT_ARTIFACT_ROOT", raising=False)
    with mlflow_settings():
        yield


def execute(database, statement, *values):
    with closing(sqlite3.connect(database)) as store, store:
        return store.execute(statement, values).fetchall()


@pytest.fixture
def team_database(tmp_path, monkeypatch):
    """Return a function that names a team's database, whose default experiment is at the given location."""

    def use(location):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", own_store(tmp_path / "team"))
        execute(tmp_path / "team" / "mlflow.db", "update experiments set artifact_location = ?", location)
        return connect(tmp_path / "ours")

    return use


@pytest.mark.parametrize("decodes", [True, False], ids=["as installed", "as SQLAlchemy 2.0"])
def test_a_folder_of_any_name_holds_its_own_store(tmp_path, monkeypatch, decodes):
    if not decodes:
        monkeypatch.setattr("sqlalchemy.engine.url.unquote", lambda text: text)
    home = tmp_path / "São Paulo? 50%25 #1 a@b+c"
    connect(home).create_experiment("ours")
    assert ("ours",) in execute(home / "mlflow.db", "select name from experiments")
    assert list(tmp_path.iterdir()) == [home]


@pytest.mark.parametrize("told_by", ["path", "file URI", "variable"])
def test_files_go_to_the_artifact_root_of_a_teams_database(
    tmp_path, team_database, monkeypatch, caplog, told_by
):
    (root := tmp_path / "shared disk").mkdir()
    locations = {"path": f"{root}/0", "file URI": f"{root.as_uri()}/0", "variable": "mlflow-artifacts:/0"}
    client = team_database(locations[told_by])
    if told_by == "variable":
        monkeypatch.setenv("MLFLOW_DEFAULT_ARTIFACT_ROOT", str(root))
    (report := tmp_path / "report.html").write_text("the report")
    run = client.create_run(find_or_create_experiment(client, "north", tmp_path / "ours"))
    upload(client, run.info.run_id, [report])
    assert [path.read_text() for path in root.rglob("report.html")] == ["the report"]
    assert not (tmp_path / "ours").exists() and "MLflow's database" not in caplog.text


@pytest.mark.parametrize("location", ["mlflow-artifacts:/0", "{}/another-machine/0", "{}/mlruns/0"])
def test_files_that_stay_on_this_machine_are_pointed_out(tmp_path, team_database, caplog, location):
    (tmp_path / "mlruns").mkdir()
    client = team_database(location.format(tmp_path))
    experiment = client.get_experiment(find_or_create_experiment(client, "north", tmp_path / "ours"))
    assert experiment.artifact_location == (tmp_path / "ours" / "mlartifacts").as_uri()
    assert "others may not be able to open them" in caplog.text


def test_an_s3_artifact_root_without_boto3_names_the_package(tmp_path, team_database, monkeypatch):
    for module in ("boto3", "botocore", "botocore.exceptions"):  # So no request can be made.
        monkeypatch.setitem(sys.modules, module, None)
    client = team_database("s3://bucket/mlflow/0")
    run = client.create_run(find_or_create_experiment(client, "north", tmp_path / "ours")).info
    assert run.artifact_uri.startswith("s3://bucket/mlflow/fairfare/")
    with pytest.raises(ImportError) as failure:
        upload_plan(client, run.run_id, tmp_path)
    assert "Run: pip install boto3" in failure_message(failure.value)


@pytest.mark.parametrize("damage", ["text", "empty", "cut short", "one page"])
def test_ui_names_a_damaged_store_and_the_remedy(tmp_path, cli, damage):
    own_store(tmp_path)
    database = tmp_path / "mlflow.db"
    whole, ((size,),) = database.read_bytes(), execute(database, "pragma page_size")
    ((page,),) = execute(database, "select rootpage from sqlite_master where name = 'metrics'")
    damaged = {
        "text": b"not a database" * 20,
        "empty": b"",
        "cut short": whole[: len(whole) // 2],
        "one page": whole[: (page - 1) * size] + b"\xff" * size + whole[page * size :],
    }[damage]
    database.write_bytes(damaged)
    outcome = cli("ui", tmp_path, "--port", 0)
    said = " ".join(outcome.err.split())
    assert (outcome.code, database.read_bytes()) == (1, damaged)
    assert "mlflow.db is damaged" in said and "Delete it" in said


def test_ui_names_the_driver_that_a_teams_database_lacks(tmp_path, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg2", None)
    with socket.create_server(("127.0.0.1", 0)) as ours:
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"postgresql+psycopg2://ann:secret@{address}/mlflow")
        outcome = cli("ui", tmp_path, "--port", 0)
    said = " ".join(outcome.err.split())
    assert (outcome.code, "secret" in said) == (1, False)
    assert f"{address}/mlflow cannot be opened" in said and "pip install psycopg2-binary" in said
