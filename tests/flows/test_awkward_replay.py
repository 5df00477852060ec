"""A replay whose riders leave a raw quote log, which the real inbox reader and daily flow take in."""

from itertools import product

import pytest

from fairfare.models.simulation.scenario import SCENARIOS
from fairfare.models.simulation.trips import TripSimulator
from fairfare.storage.cities import read_known_city
from fairfare.storage.plans import read_plan
from fairfare.storage.replays import open_replay
from fairfare.storage.workspace.ledger import load_responses, read_ledger
from fairfare.storage.workspace.published import plan_folder
from fairfare.tasks.replay import prepare_replay
from fairfare.tests.sample_workspace import rows_of, write_town


@pytest.mark.usefixtures("prefect_api")
def test_an_awkward_replay_resumes_and_reads_its_riders_back(tmp_path, cli):
    city, out = write_town(tmp_path / "town", timezone="America/New_York"), tmp_path / "out"
    for days in (1, 2):
        outcome = cli("replay", city, "--out", out, "--scenario", "awkward", "--days", days)
        assert outcome.code == 0, outcome.err

    town, truth = read_known_city(city)
    riders = TripSimulator(town, truth, scenario=SCENARIOS["awkward"])
    (workspace,) = open_replay(out).workspaces.values()
    plans = {
        day: read_plan(plan_folder(workspace, day), town).dispatch for day in map(riders.date_of, (1, 2))
    }
    drawn = dict(riders.earlier_responses()) | {day: riders.responses(day, plans[day].price) for day in plans}
    read = {day: load_responses(workspace, seen.content) for day, seen in read_ledger(workspace).days.items()}
    assert read.keys() == drawn.keys()
    for day, name in product(drawn, ("arc", "price", "fare", "requests", "accepts")):
        assert getattr(read[day], name) == pytest.approx(getattr(drawn[day], name))
    expected = [float(row["expected_revenue"]) for row in rows_of(out / "days.csv")]
    assert expected == pytest.approx([riders.expected_revenue(day, plan) for day, plan in plans.items()])
    assert not list(workspace.inbox.iterdir())
    assert "history_days=14" in (out / "report.html").read_text(encoding="utf-8")
    assert "scenario.adoption was 0.5" in cli("replay", city, "--out", out, "--scenario", "steady").err


def test_a_scenario_without_trips_keeps_the_parameters_of_earlier_releases(tmp_path):
    city, out = write_town(tmp_path / "town"), tmp_path / "out"
    prepare_replay(str(city), str(out), settings={"scenario": {"dispersion": 3.0, "looks": 1.0}})
    (workspace,) = open_replay(out).workspaces.values()
    assert {name.removeprefix("scenario.") for name in workspace.params if name.startswith("scenario.")} == {
        *("weekend_requests", "weekend_values", "weekend_delay"),
        *("shift_values", "shift_requests", "log_normal", "dispersion"),
    }
    assert "looks" not in (out / "replay.toml").read_text()
