"""Against `fairfare ui`, which is a real MLflow server."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest
from mlflow import MlflowClient
from playwright.sync_api import sync_playwright

from fairfare.models.evaluation.outcome import DayResult
from fairfare.models.evaluation.study.design import StudyDesign
from fairfare.models.evaluation.study.trials import play
from fairfare.reporting import runs
from fairfare.reporting.study_tracking import StudyTracker
from fairfare.reporting.tracking import find_or_create_experiment
from fairfare.storage import replays
from fairfare.storage.studies import prepare_study
from fairfare.storage.workspace.status import read_status
from fairfare.tests.sample_workspace import march, mlflow_runs, new_workspace, respond

pytestmark = pytest.mark.usefixtures("prefect_api")


@contextmanager
def mlflow_server(folder, port):
    """Yield the links that it prints, and end it without warning."""
    environment = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}
    command = [sys.executable, "-m", "fairfare", "ui", folder, "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as server:
        try:
            yield dict(server.stdout.readline().split() for _ in range(2))
        finally:
            server.kill()


def test_metrics_outlast_a_servers_outage_and_their_curves_show_in_a_browser(
    request, tmp_path, cli, monkeypatch
):
    host = new_workspace(tmp_path, "host", tracking={"experiment": "team"})
    workspace = new_workspace(tmp_path, tracking={"experiment": "team"})
    respond(workspace, 1, 2)
    assert cli("day", host.folder, "--date", march(9)).code == 0
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address = f"http://127.0.0.1:{port}"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", address.replace("//", "//ann:secret@"))

    with mlflow_server(host.folder, port):
        assert cli("day", workspace.folder, "--date", march(1)).code == 0
    assert read_status(workspace).undelivered == []

    outage = cli("day", workspace.folder, "--date", march(2))
    assert (outage.code, (workspace.folder / "plans" / "2026-03-02").is_dir()) == (0, True)
    assert f"MLflow at {address} did not take" in outage.err
    assert "secret" not in outage.err + (workspace.store / "outbox.json").read_text()
    assert read_status(workspace).undelivered == [march(1), march(2)]

    with mlflow_server(host.folder, port) as links:
        assert cli("day", workspace.folder, "--date", march(3)).code == 0
        _, (_, found) = mlflow_runs(address)
        assert [step for step, _ in found["regret"]] == [1, 2, 3]
        assert [step for step, _ in found["revenue"]] == [1, 2]
        assert read_status(workspace).undelivered == []
        assert not (workspace.folder / "mlflow.db").exists()
        assert links["Runs"].partition("?")[0] in cli("ui", workspace.folder).out
        views = {
            links["Curves"]: "(regret)",
            study_link(tmp_path, address): "policy: thompson (cumulative_regret)",
            backtest_link(tmp_path, address): "(current_fares_revenue)",
        }
        assert_draws_curves(request.getfixturevalue("chromium"), views, address)


def study_link(parent, address):
    design = StudyDesign(("table-3",), ("base",), ("thompson",), seeds=1, days=2, dispatch="first-come")
    study, city, demand = prepare_study(parent / "city", parent / "study", design)
    (trial,) = (one for one in design.trials() if one.policy == "thompson")
    StudyTracker(study).deliver({trial: play(city, demand, trial, design.days, design.dispatch)})
    experiment = MlflowClient(address).get_experiment_by_name("fairfare study of city")
    return dict(runs.links(address, experiment.experiment_id, experiment.tags))["Curves"]


def backtest_link(parent, address):
    """The view depends only on the folder's kind, so two made-up days stand in for a played backtest."""
    (folder := parent / "backtest").mkdir()
    (folder / replays.SETTINGS).write_text('name = "backtest"')
    (folder / replays._TRIPS).touch()
    client = MlflowClient(address)
    experiment = client.get_experiment(find_or_create_experiment(client, "backtest", folder))
    run = client.create_run(experiment.experiment_id).info.run_id
    for step in (1, 2):
        for name, value in DayResult(revenue=5 + step, current_fares_revenue=4).metrics().items():
            client.log_metric(run, name, value, step=step)
    return dict(runs.links(address, experiment.experiment_id, experiment.tags))["Curves"]


def assert_draws_curves(chromium, views, address):
    """Open each link in `views`, and expect a line with the given label."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_viewport_size({"width": 1300, "height": 800})
        page.route(lambda url: not url.startswith(address), lambda route: route.abort())
        for link, label in views.items():
            page.goto("about:blank")
            page.goto(link)
            page.get_by_text(label).first.wait_for(state="attached", timeout=120_000)
            page.locator(".scatterlayer path.js-line").first.wait_for(state="attached", timeout=120_000)
            assert page.locator(".js-plotly-plot").first.bounding_box()["width"] > 300


def test_ui_names_what_is_wrong(tmp_path, cli):
    outcome = cli("ui", tmp_path)
    assert (outcome.code, "has no mlflow.db" in outcome.err) == (2, True)
