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
import psutil
import pytest

from fairfare.deployments.server import _interpreter, prefect_server
from fairfare.models.errors import FairfareError, InputError

COMMAND = """
import asyncio, sys
from pathlib import Path
from fairfare.deployments.server import prefect_server

async def notebook_cell():
    with prefect_server(Path(sys.argv[1])):
        from prefect import flow, task

        @flow
        def three_steps():
            task(lambda number: -number).map(range(3)).wait()
            print("running", flush=True)
            sys.stdin.read()

        three_steps()

asyncio.run(notebook_cell())
"""


def start_command(folder, user_home):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    return subprocess.Popen(
        [sys.executable, "-c", COMMAND, folder],
        env={**environment, "HOME": str(user_home)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def kill_and_see_server_end(command):
    (server,) = psutil.Process(command.pid).children()
    command.send_signal(signal.SIGKILL)
    command.communicate()
    deadline = time.monotonic() + 60
    with suppress(psutil.NoSuchProcess):
        while server.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline, "the server outlived its command"
            time.sleep(0.1)


def states(folder, table):
    with closing(sqlite3.connect(folder / "prefect.db")) as database:
        return [state for (state,) in database.execute(f"select state_type from {table} order by created")]


def test_a_folder_survives_kills_a_move_and_two_commands_at_once(tmp_path):
    user_home, folder, moved = tmp_path / "user", tmp_path / "50% off?", tmp_path / "moved"
    user_home.mkdir()

    first = start_command(folder, user_home)
    while not (folder / "prefect.db").exists():
        assert first.poll() is None, first.communicate()
        time.sleep(0.02)
    kill_and_see_server_end(first)
    assert not (folder / "prefect.version").exists()

    folder.rename(moved)
    killed = start_command(moved, user_home)
    assert killed.stdout.readline() == "running\n"
    kill_and_see_server_end(killed)
    assert states(moved, "flow_run") == ["RUNNING"]

    both = [start_command(moved, user_home) for _ in range(2)]
    assert [command.stdout.readline() for command in both] == ["running\n"] * 2
    assert states(moved, "flow_run") == ["CRASHED", "RUNNING", "RUNNING"]
    assert [(*command.communicate(""), command.returncode) for command in both] == [("", "", 0)] * 2
    assert states(moved, "flow_run") == ["CRASHED", "COMPLETED", "COMPLETED"]
    assert states(moved, "task_run")[-6:] == ["COMPLETED"] * 6
    assert list(user_home.iterdir()) == []


def test_a_named_server_is_used_and_left_running(prefect_api, tmp_path):
    with prefect_server(tmp_path / "home") as url:
        assert url == prefect_api
    assert httpx.get(f"{prefect_api}/health").json() is True
    assert not (tmp_path / "home").exists()


def test_other_web_pages_may_not_call_the_server(prefect_api):
    answer = httpx.get(f"{prefect_api}/health", headers={"Origin": "https://example.org"}, timeout=120)
    assert "access-control-allow-origin" not in answer.headers


def test_a_named_server_that_is_down_gets_a_message(tmp_path, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}/api")
        with pytest.raises(FairfareError, match="No Prefect server answers"), prefect_server(tmp_path):
            pass


def test_a_port_in_use_gets_a_message(tmp_path, monkeypatch):
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port}"), prefect_server(tmp_path, port=port):
            pass


@pytest.mark.skipif(os.name == "nt", reason="imitates Windows's launcher with a shell script")
def test_on_windows_the_server_is_the_process_that_was_started(tmp_path, monkeypatch):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path], check=True)
    (launcher := tmp_path / "bin" / "launcher").write_text(f'#!/bin/sh\n"{tmp_path}/bin/python" "$@"\nexit\n')
    launcher.chmod(0o755)
    windows = SimpleNamespace(
        platform="win32", executable=str(launcher), _base_executable=sys._base_executable
    )
    monkeypatch.setattr("fairfare.deployments.server.sys", windows)
    python, variables = _interpreter()
    command = [python, "-c", "import os, sys; print(os.getpid(), sys.prefix)"]
    with subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.read().strip() == f"{process.pid} {tmp_path}"
