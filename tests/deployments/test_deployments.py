import asyncio
import os
import re
import signal
import sqlite3
import subprocess
import sys
import time
import uuid
from contextlib import closing
from datetime import UTC, date, datetime
from importlib.resources import files
from zoneinfo import ZoneInfo

import httpx
import psutil
import pytest
from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.runner import Runner
from prefect.workers.process import ProcessWorker

from fairfare.deployments.runner import check_name_is_free, deployments, register
from fairfare.deployments.schedules import read_timetables
from fairfare.flows.daily import daily
from fairfare.models.errors import InputError
from fairfare.storage.plans import verify_plan
from fairfare.storage.workspace.folder import create_workspace
from fairfare.storage.workspace.published import plan_folder, published_days

ZONE = "Pacific/Kiritimati"  # 14 hours ahead of UTC, so that its date often differs


def ask(method, url, **options):
    """Like Prefect's own client, try again while the shared server's database is locked."""
    for _ in range(20):
        response = httpx.request(method, url, **options)
        if response.status_code != 503:
            break
        time.sleep(0.5)
    return response


@pytest.fixture
def make_workspace(tmp_path):
    city = tmp_path / "city"
    city.mkdir()
    tables = {
        "travel.csv": "origin,destination,duration,cost,km\na,a,1,0.5,1\na,b,1,1,2\nb,a,1,1,2\n",
        "drivers.csv": "zone,slot,drivers\na,0,2\nb,0,1\n",
        "demand.csv": "origin,destination,slot,rate,value_mean,value_sd\na,b,0,4,9,2\nb,a,1,3,8,2\n",
    }
    for name, text in tables.items():
        (city / name).write_text(text)

    def make(folder, zone=ZONE, name=None, **schedule):
        (city / "city.toml").write_text(
            f'slots = 2\nslot_minutes = 15\nday_start = "08:00"\ntimezone = "{zone}"\n'
            "[prior]\nbase_value = 4\nvalue_per_km = 2\nrequests_per_day = 8\n"
        )
        settings = {"name": name or folder, "policy": "thompson", "schedule": schedule}
        return create_workspace(tmp_path / folder, city, settings)

    return make


def wait_until(condition, process):
    deadline = time.monotonic() + 240
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.5)


def runs_in(api, *states):
    wanted = {"flow_runs": {"state": {"type": {"any_": states}}}}
    return ask("POST", f"{api}/flow_runs/filter", json=wanted, timeout=60).json()


def local_date(moment):
    return datetime.fromisoformat(moment).astimezone(ZoneInfo(ZONE)).date()


def test_serve_fires_a_schedule_catches_up_and_stops_its_server(prefect_api, make_workspace, tmp_path):
    north = make_workspace("north", cron="* * * * * */10")  # a sixth field is seconds
    south = make_workspace("south", cron="0 0 * * *")
    daily(str(south.folder), date(2024, 1, 1))
    output = tmp_path / "output.txt"
    with output.open("w") as sink:
        serving = subprocess.Popen(
            [sys.executable, "-m", "fairfare", "serve", north.folder, south.folder, "--port", "0"],
            env={name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")},
            stdout=sink,
            stderr=sink,
        )
    try:
        wait_until(lambda: "replay/south run on demand" in output.read_text(), serving)
        api = re.search(r"http://127\.0\.0\.1:\d+/api", output.read_text())[0]
        found = ask("GET", f"{api}/deployments/name/daily/north", timeout=60).json()
        path = f"{api}/deployments/{found['id']}"
        wait_until(
            lambda: any(run["auto_scheduled"] for run in runs_in(api, "PENDING", "RUNNING", "COMPLETED")),
            serving,
        )
        ask("POST", f"{path}/pause_deployment", timeout=60).raise_for_status()  # one firing is enough
        wait_until(lambda: len(set(re.findall(r"daily/(\w+) completed", output.read_text()))) == 2, serving)
        registered = {one["id"]: one for one in ask("POST", f"{api}/deployments/filter", timeout=60).json()}
        runs = runs_in(api, "COMPLETED")
        artifacts = ask("POST", f"{api}/artifacts/filter", timeout=60).json()
        assert ask("GET", api.removesuffix("api"), timeout=60).headers["content-type"].startswith("text/html")
        started = psutil.Process(serving.pid).children(recursive=True)
    finally:
        serving.send_signal(signal.SIGTERM)
        serving.wait(120)

    assert serving.returncode == 0
    assert [one for one in started if one.is_running() and one.status() != psutil.STATUS_ZOMBIE] == []
    assert sorted(one["name"] for one in registered.values()) == ["north"] * 3 + ["south"] * 3
    first = {registered[run["deployment_id"]]["name"]: run for run in runs}
    assert (first["north"]["auto_scheduled"], first["south"]["auto_scheduled"]) == (True, False)
    for workspace in (north, south):
        run = first[workspace.settings.name]
        verify_plan(plan_folder(workspace, local_date(run["expected_start_time"])), workspace.read_city())
        assert run["id"] in {artifact["flow_run_id"] for artifact in artifacts}
    assert "Warning: daily/south:" in output.read_text()  # of the days without responses
    assert "Traceback" not in output.read_text()


def test_a_worker_runs_the_deployments_of_prefect_yaml(prefect_api, make_workspace, tmp_path):
    name = f"city-{uuid.uuid4().hex[:8]}"
    workspace = make_workspace(name, cron="0 5 29 2 *")
    variables = {
        "FAIRFARE_NAME": name,
        "FAIRFARE_WORKSPACE": str(workspace.folder),
        "FAIRFARE_CRON": workspace.settings.schedule.cron,
        "FAIRFARE_TIMEZONE": ZONE,
        "FAIRFARE_WORK_POOL": name,
    }

    def prefect(*arguments):
        command = [sys.executable, "-m", "prefect", "--no-prompt", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True, timeout=240
        )
        assert done.returncode == 0, done.stdout + done.stderr

    with get_client(sync_client=True) as client:
        template = ProcessWorker.get_default_base_job_template()
        client.create_work_pool(WorkPoolCreate(name=name, type="process", base_job_template=template))
        prefect("deploy", "--all", "--prefect-file", files("fairfare.deployments") / "prefect.yaml")
        for served in deployments(read_timetables([workspace.folder])[0]):
            deployed = client.read_deployment_by_name(served.full_name)
            for field in ("entrypoint", "parameters", "description", "tags"):
                assert getattr(deployed, field) == getattr(served, field)
            assert [one.schedule for one in deployed.schedules] == [
                one.schedule for one in served.schedules or []
            ]

        backfill = client.read_deployment_by_name(f"backfill/{name}")
        run = client.create_flow_run_from_deployment(
            backfill.id, parameters={"first": "2026-03-01", "last": "2026-03-02"}
        )
        prefect("worker", "start", "--pool", name, "--run-once", "--install-policy", "never")
        assert client.read_flow_run(run.id).state.is_completed()
    assert published_days(workspace) == [date(2026, 3, 1), date(2026, 3, 2)]

    assert f"daily/{name} has left the work pool {name}" in start_serving(workspace)
    with get_client(sync_client=True) as client:
        for flow in ("daily", "backfill", "replay"):
            served = client.read_deployment_by_name(f"{flow}/{name}")
            assert (served.work_pool_name, served.work_queue_id) == (None, None)


def start_serving(workspace):
    """What `serve` does before it polls for runs, and what it says."""
    said = []

    async def start():
        async with get_client() as client:
            (timetable,) = read_timetables([workspace.folder])
            await check_name_is_free(client, timetable)
            await register(Runner(pause_on_shutdown=False), client, timetable, said.append)

    asyncio.run(start())
    return "\n".join(said)


@pytest.mark.parametrize("switch", ["deployment", "schedule"])
def test_a_pause_outlasts_a_restart_and_a_new_cron(prefect_api, make_workspace, switch):
    name = f"city-{uuid.uuid4().hex[:8]}"
    workspace = make_workspace(name, cron="0 1 * * *")
    start_serving(workspace)

    def deployment():
        return ask("GET", f"{prefect_api}/deployments/name/daily/{name}", timeout=60).json()

    def switch_to(on):
        path = f"{prefect_api}/deployments/{deployment()['id']}"
        if switch == "deployment":
            ask("POST", f"{path}/{'resume' if on else 'pause'}_deployment", timeout=60).raise_for_status()
        else:
            schedule = f"{path}/schedules/{deployment()['schedules'][0]['id']}"
            ask("PATCH", schedule, json={"active": on}, timeout=60).raise_for_status()

    def queued():
        return [
            run for run in runs_in(prefect_api, "SCHEDULED") if run["deployment_id"] == deployment()["id"]
        ]

    switch_to(False)
    overdue = {"state": {"type": "SCHEDULED", "state_details": {"scheduled_time": "2024-01-02T00:00:00Z"}}}
    ask("POST", f"{prefect_api}/deployments/{deployment()['id']}/create_flow_run", json=overdue, timeout=60)
    with closing(sqlite3.connect(f"{os.environ['PREFECT_HOME']}/prefect.db", timeout=60)) as records, records:
        mark = "update flow_run set auto_scheduled = 1 where deployment_id = ?"  # only the scheduler can
        assert records.execute(mark, [deployment()["id"]]).rowcount >= 1
    (plan := plan_folder(workspace, date(2024, 1, 1))).mkdir(parents=True)  # so today's run was missed
    (plan / "basis.json").touch()
    settings = workspace.folder / "workspace.toml"
    settings.write_text(settings.read_text().replace("0 1 * * *", "0 0 * * *"))
    assert "is paused in Prefect" in start_serving(workspace)
    (schedule,) = deployment()["schedules"]
    assert schedule["schedule"]["cron"] == "0 0 * * *"
    assert (deployment()["paused"], schedule["active"]) == ((switch == "deployment",) * 2)
    assert queued() == []

    switch_to(True)
    assert "left no plan, so it runs now" in start_serving(workspace)
    assert any(not run["auto_scheduled"] for run in queued())
    ask("DELETE", f"{prefect_api}/deployments/{deployment()['id']}", timeout=60)


def test_names_that_differ_after_a_sign_keep_their_own_deployments(prefect_api, make_workspace):
    stem = f"city-{uuid.uuid4().hex[:8]}"
    names = [stem, f"{stem}#2", f"{stem}?3", f"{stem}.py", ".."]
    spaces = [make_workspace(f"w{at}", name=name, cron="0 5 29 2 *") for at, name in enumerate(names)]
    for workspace in spaces:
        start_serving(workspace)
    with get_client(sync_client=True) as client:
        for timetable in read_timetables([workspace.folder for workspace in spaces]):
            found = client.read_deployment_by_name(f"daily/{timetable.name}")
            assert found.parameters["workspace"] == str(timetable.workspace.folder)


def test_one_city_cannot_take_anothers_name(prefect_api, make_workspace, tmp_path):
    name = f"a/b {uuid.uuid4().hex[:8]}"
    first, second = (make_workspace(folder, name=name, cron="0 5 29 2 *").folder for folder in ("one", "two"))
    with pytest.raises(InputError, match="both named"):
        read_timetables([first, second])

    async def check(folder):
        async with get_client() as client:
            await check_name_is_free(client, *read_timetables([folder]))

    deployments(*read_timetables([first]))[0].apply()
    asyncio.run(check(first))
    with pytest.raises(InputError, match="Change `name`"):
        asyncio.run(check(second))
    asyncio.run(check(first.rename(tmp_path / "moved")))


def test_the_schedule_keeps_the_citys_clock_when_it_changes(make_workspace):
    (timetable,) = read_timetables([make_workspace("nyc", "America/New_York", cron="0 5 * * *").folder])
    moments = [asyncio.run(timetable.next_run(datetime(2026, 3, day, tzinfo=UTC))) for day in (7, 8)]
    assert [moment.astimezone(UTC).hour for moment in moments] == [10, 9]


@pytest.mark.parametrize(
    ("cron", "days_ahead", "published", "now", "missed"),
    [
        ("0 5 * * *", 0, "01", "03 09:00", ["03 05:00"]),
        ("0 5 * * *", 0, "01", "03 04:00", []),  # yesterday's plan is of no use now
        ("0 5 * * *", 0, "03", "03 09:00", []),
        ("0 5 * * *", 0, None, "03 09:00", []),
        ("0 5 * * 1", 0, "01", "03 09:00", []),  # the 3rd is a Tuesday
        ("0 20 * * *", 1, "02", "03 06:00", ["02 20:00"]),
        ("0 20 * * *", 1, "02", "03 21:00", ["02 20:00", "03 20:00"]),
    ],
)
def test_missed_runs(make_workspace, cron, days_ahead, published, now, missed):
    def moment(text):
        return datetime.fromisoformat(f"2026-03-{text}").replace(tzinfo=ZoneInfo(ZONE))

    workspace = make_workspace("city-1", cron=cron, days_ahead=days_ahead)
    if published:
        (plan := plan_folder(workspace, moment(published).date())).mkdir(parents=True)
        (plan / "basis.json").touch()
    (timetable,) = read_timetables([workspace.folder])
    assert asyncio.run(timetable.missed_runs(moment(now).astimezone(UTC))) == list(map(moment, missed))


@pytest.mark.parametrize("cron", ["at five", "0 25 * * *", "0 5 30 2 *"])
def test_a_cron_that_names_no_time_is_refused(prefect_api, make_workspace, cli, cron):
    outcome = cli("serve", make_workspace("bad", cron=cron).folder)
    assert outcome.code == 2
    assert "workspace.toml: schedule.cron" in outcome.err
