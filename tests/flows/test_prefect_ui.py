"""How runs present themselves on a real Prefect server."""

from datetime import UTC, datetime

import httpx

from fairfare.flows.backfill import backfill
from fairfare.flows.daily import daily
from fairfare.tests.sample_workspace import march, new_workspace, respond


def test_runs_name_their_city_and_days_and_say_when_a_plan_is_held(tmp_path, prefect_api):
    def read(kind, **filters):
        return httpx.post(f"{prefect_api}/{kind}/filter", json=filters).raise_for_status().json()

    workspace = new_workspace(tmp_path, policy="thompson", approval={"max_price_change": 1e-9})
    settings, folder = workspace.folder / "workspace.toml", str(workspace.folder)
    settings.write_text(settings.read_text().replace('name = "town"', 'name = "Bath & Wells"'))
    respond(workspace, 1)
    state = backfill(folder, march(1), march(2), return_state=True)
    assert (state.name, state.message[:10]) == ("Held", "2026-03-02")
    assert dict(state.result())["Published"] == "2026-03-01"
    backfill(folder, march(2), march(2), into=str(tmp_path / "trial"))
    today = datetime.now(UTC).date()
    daily(folder, preview=True)

    runs = read("flow_runs", flow_runs={"name": {"like_": "Bath - Wells"}}, sort="START_TIME_ASC")
    *found, (scheduled, *_) = [(run["name"], run["state_name"], run["tags"]) for run in runs]
    assert found == [
        ("HELD Bath - Wells 2026-03-01 to 2026-03-02", "Held", ["held"]),
        ("Bath - Wells 2026-03-01", "Completed", []),
        ("HELD Bath - Wells 2026-03-02", "Held", ["held"]),
        ("Bath - Wells what-if trial 2026-03-02 to 2026-03-02", "Completed", []),
        ("Bath - Wells what-if trial 2026-03-02", "Completed", []),
    ]
    assert scheduled in {f"Bath - Wells {day} preview" for day in (today, datetime.now(UTC).date())}
    (summary,) = read("artifacts", artifacts={"flow_run_id": {"any_": [runs[0]["id"]]}})
    assert summary["data"].index("Awaiting approval") < summary["data"].index("Published")
