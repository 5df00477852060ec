"""A Prefect server with a password, and a local one on a machine that is set up for a team's."""

import asyncio
import os
import shutil
import sqlite3
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest
import requests

from fairfare.deployments import runner, server
from fairfare.deployments.schedules import read_timetables
from fairfare.deployments.server import prefect_server
from fairfare.deployments.team_server import configured_server_url
from fairfare.models.errors import FairfareError
from fairfare.tests.sample_workspace import march, new_workspace
from fairfare.tests.stand_ins import set_proxies, stand_in

PASSWORD = "ann:secret"


def used_home(folder, prefect_api):
    """A copy of the test server's database, since making one takes ten seconds."""
    httpx.get(f"{prefect_api}/health", timeout=240)
    source = Path(os.environ["PREFECT_HOME"])
    folder.mkdir(exist_ok=True)
    shutil.copy(source / "prefect.version", folder)
    with (
        closing(sqlite3.connect(source / "prefect.db")) as original,
        closing(sqlite3.connect(folder / "prefect.db")) as copy,
    ):
        original.backup(copy)
    return folder


@pytest.fixture(scope="module")
def team(prefect_api, tmp_path_factory):
    home = used_home(tmp_path_factory.mktemp("team"), prefect_api)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_SERVER_API_AUTH_STRING", PASSWORD)
        with server._local_server(home, False, 0) as url:
            patch.undo()
            httpx.get(f"{url}/health", timeout=240)
            yield SimpleNamespace(url=url, home=home)


@contextmanager
def database_broken(home):
    def rename(old, new):
        with closing(sqlite3.connect(home / "prefect.db", timeout=60)) as database:
            database.execute(f"alter table {old} rename to {new}")

    rename("flow_run", "gone")
    try:
        yield
    finally:
        rename("gone", "flow_run")


def test_missing_credentials_and_a_broken_database_get_messages(team, tmp_path, cli, monkeypatch):
    workspace = new_workspace(tmp_path)
    monkeypatch.setenv("PREFECT_API_URL", team.url)
    for command in ("serve", "day"):
        refused = cli(command, workspace.folder)
        assert (refused.code, "PREFECT_API_AUTH_STRING" in refused.err) == (1, True)

    monkeypatch.setenv("PREFECT_API_AUTH_STRING", PASSWORD)
    with database_broken(team.home):
        assert httpx.get(f"{team.url}/health").json() is True
        broken = cli("serve", workspace.folder)
    assert (broken.code, "database may be down" in broken.err) == (1, True)


def test_serve_waits_for_a_database_to_come_back(team, tmp_path, monkeypatch):
    timetables = read_timetables([new_workspace(tmp_path, schedule={"cron": "0 5 29 2 *"}).folder])
    monkeypatch.setenv("PREFECT_API_URL", team.url)
    monkeypatch.setenv("PREFECT_API_AUTH_STRING", PASSWORD)
    monkeypatch.setenv("PREFECT_LOGGING_EXTRA_LOGGERS", "")
    monkeypatch.setattr(runner, "_RETRY_SECONDS", 0.1)
    said = []
    monkeypatch.setattr(runner.logger, "warning", said.append)

    async def until(serving, words):
        while not any(words in line for line in said):
            assert not serving.done(), serving.result()
            await asyncio.sleep(0.05)

    async def outage():
        with database_broken(team.home):
            serving = asyncio.create_task(runner.serve(timetables, said.append, own_server=False))
            await until(serving, "database may be down")
        said.clear()
        await until(serving, "run on demand")
        serving.cancel()
        with suppress(asyncio.CancelledError):
            await serving

    with prefect_server(tmp_path / "home"):
        asyncio.run(asyncio.wait_for(outage(), 240))


def test_the_active_profile_names_the_server_and_its_password(team, tmp_path, cli, monkeypatch):
    (tmp_path / "profiles.toml").write_text(
        f'active = "team"\n[profiles.team]\nPREFECT_API_URL = "{team.url}"\n'
        f'PREFECT_API_AUTH_STRING = "{PASSWORD}"\n'
    )
    workspace = new_workspace(tmp_path, "by-profile")
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    monkeypatch.delenv("PREFECT_PROFILE", raising=False)
    monkeypatch.setenv("PREFECT_API_URL", "")
    assert configured_server_url() is None
    monkeypatch.delenv("PREFECT_API_URL")

    assert cli("day", workspace.folder, "--date", march(1)).code == 0
    wanted = {"flow_runs": {"name": {"like_": "by-profile"}}}
    (run,) = httpx.post(f"{team.url}/flow_runs/filter", json=wanted, auth=("ann", "secret")).json()
    assert run["state_type"] == "COMPLETED"
    assert not workspace.prefect_home.exists()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (".env", "PREFECT_API_URL={}"),
        ("prefect.toml", 'api.url = "{}"'),
        ("pyproject.toml", '[tool.prefect]\napi.url = "{}"'),
    ],
)
def test_a_projects_files_name_the_server(prefect_api, tmp_path, monkeypatch, name, text):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PREFECT_API_URL")
    assert configured_server_url() is None
    (tmp_path / name).write_text(text.format(prefect_api))
    assert configured_server_url() == prefect_api


@pytest.mark.parametrize(("release", "serves"), [("3.6.5", False), ("3.6.22", True)])
def test_an_old_server_is_named(prefect_api, tmp_path, monkeypatch, release, serves):
    warnings = []
    monkeypatch.setattr("fairfare.deployments.team_server.logger.warning", warnings.append)
    with stand_in({"/api/admin/version": release, "/api/flow_runs/filter": []}) as (address, _):
        monkeypatch.setenv("PREFECT_API_URL", f"{address}/api")
        with prefect_server(tmp_path):
            assert [f"is version {release}" in warning for warning in warnings] == [True]
        refusal = nullcontext() if serves else pytest.raises(FairfareError, match=r"needs 3\.6\.22 or later")
        with refusal, prefect_server(tmp_path, scheduling=True):
            pass


def test_a_local_run_on_a_network_drive_behind_a_socks_proxy_with_a_teams_variables(
    prefect_api, tmp_path, cli, monkeypatch
):
    drive = tmp_path / "drive"
    workspace = new_workspace(drive)
    before = (used_home(workspace.prefect_home, prefect_api) / "prefect.db").read_bytes()
    mounts = [
        SimpleNamespace(mountpoint=path, fstype=kind, opts="rw")
        for path, kind in [("/", "ext4"), (str(drive), "autofs"), (str(drive), "nfs4")]
    ]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.delenv("PREFECT_API_URL")
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", PASSWORD)
    monkeypatch.setenv("PREFECT_SERVER_API_BASE_PATH", "/team/api")
    with stand_in() as (proxy, asked):
        set_proxies(monkeypatch, ALL_PROXY=proxy.replace("http", "socks5"), HTTP_PROXY=proxy)
        outcome = cli("day", workspace.folder, "--date", march(1))
    assert (outcome.code, asked) == (0, [])

    assert (workspace.prefect_home / "prefect.db").read_bytes() == before
    (local,) = tmp_path.glob("state/fairfare/*/prefect.db")
    with closing(sqlite3.connect(local)) as database:
        tasks = database.execute(
            "select task_run.state_type from task_run join flow_run on flow_run.id = flow_run_id"
            " where flow_run.parameters like ?",
            [f"%{workspace.folder}%"],
        )
        assert {state for (state,) in tasks} == {"COMPLETED"}


@pytest.mark.parametrize(
    ("given", "by_proxy"),
    [
        ({"NO_PROXY": "*"}, False),
        ({"no_proxy": "", "NO_PROXY": "localhost"}, False),
        ({}, True),
        ({"ALL_PROXY": "socks5://127.0.0.1:1"}, True),
    ],
)
def test_other_hosts_keep_the_users_choice_of_proxy(monkeypatch, given, by_proxy):
    """MLflow's client is Requests."""
    with stand_in() as (proxy, asked), stand_in() as (address, _):
        set_proxies(monkeypatch, HTTP_PROXY=proxy, **given)
        monkeypatch.setenv("no_proxy", server._proxy_exceptions())
        requests.get(address.replace("127.0.0.1", "localhost"), timeout=60)
    assert bool(asked) == by_proxy


def test_a_newer_prefects_database_is_left_alone(tmp_path):
    (tmp_path / "prefect.version").write_text("3.999.0")
    assert server._usable_home(tmp_path, scheduling=False).parent == tmp_path
    with pytest.raises(FairfareError, match="Upgrade Prefect"):
        server._usable_home(tmp_path, scheduling=True)
