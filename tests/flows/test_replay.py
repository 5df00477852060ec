import shlex

import pytest

import fairfare as ff
from fairfare.models.city.demand import Demand
from fairfare.models.evaluation.comparison import Comparison
from fairfare.models.evaluation.trial import run_trial
from fairfare.models.learning.history import History
from fairfare.models.learning.policies.base import Policy
from fairfare.models.learning.policies.registry import make_policy
from fairfare.models.learning.posterior import Posterior
from fairfare.models.names import DEFAULT_POLICY, ROUTES
from fairfare.models.simulation.riders import Simulator
from fairfare.models.simulation.scenario import Scenario
from fairfare.storage.cities import read_known_city
from fairfare.storage.replays import open_replay
from fairfare.storage.workspace.journal import read_journal
from fairfare.storage.workspace.ledger import load_responses, read_ledger
from fairfare.tests.sample_workspace import curves, mlflow_runs, rows_of, write_town

pytestmark = pytest.mark.usefixtures("prefect_api")

METRICS = {
    *("revenue", "planned_revenue", "expected_revenue", "regret", "cumulative_regret", "unfairness"),
    *("unfairness_own_fares", "budget_gap", "acceptance_rate", "unserved_rate", "forecast_log_loss"),
}


@pytest.fixture
def city(tmp_path):
    return write_town(tmp_path / "town")


def column(out, name, policy):
    return [float(row[name]) for row in rows_of(out / "days.csv") if row["policy"] == policy]


def test_a_replay_matches_the_loop_in_memory_and_can_be_extended(city, tmp_path, cli):
    out = tmp_path / "out"
    assert cli("replay", city, "--out", out, "--seed", 4, "--days", 2).code == 0
    outcome = cli("replay", city, "--out", out, "--seed", 4, "--days", 4, "--keep-day", 1)
    assert outcome.code == 0, outcome.err
    assert "4 of 4 days" in outcome.err

    town, truth = read_known_city(city)
    trial = list(run_trial(make_policy(DEFAULT_POLICY, town), Simulator(town, truth, seed=4), 4))
    ((run, found),) = mlflow_runs(out)
    for name in ("revenue", "expected_revenue", "oracle_revenue", "regret"):
        assert column(out, name, DEFAULT_POLICY) == pytest.approx([getattr(day, name) for day in trial])
        assert [value for _, value in found[name]] == column(out, name, DEFAULT_POLICY)
    assert all([step for step, _ in found[name]] == [1, 2, 3, 4] for name in METRICS)
    assert (run.info.status, run.data.tags["regret_basis"]) == ("FINISHED", "truth")
    kept = sorted(path.name for path in out.glob("policies/*/plans/*"))
    assert kept == ["2024-01-01", "2024-01-02", "2024-01-04"]
    assert not list(out.glob("policies/*/inbox/*"))
    assert cli("verify", city, out / "policies" / DEFAULT_POLICY / "plans" / kept[-1]).code == 0

    for flags, message in [(("--seed", 5), "seed was 4"), (("--seed", 4, "--days", 3), "holds 4 days")]:
        refused = cli("replay", city, "--out", out, *flags)
        assert (refused.code, message in refused.err) == (2, True)
    (city / "drivers.csv").write_text("zone,slot,drivers\na,0,6\n")
    assert "another city" in cli("replay", city, "--out", out, "--seed", 4).err


@pytest.mark.parametrize(
    ("scenario", "learned_days"),
    [
        # Ten times the requests from day 3 are set aside twice, and then all three such days are included.
        ({"shift_day": 3, "shift_requests": 10.0}, [0, 1, 2, 2, 2, 5]),
        ({"trip_spread": 0.3, "history_days": 2, "adoption": 0.5}, [2, 3]),
    ],
    ids=["lasting change", "old tariff"],
)
def test_a_replay_and_the_loop_in_memory_screen_alike(city, tmp_path, scenario, learned_days):
    played = ff.replay(city, out=tmp_path / "out", days=len(learned_days), scenario=scenario)
    comparison = Comparison(*read_known_city(city), scenario=Scenario(**scenario))
    trial = list(comparison.play(comparison.policy(DEFAULT_POLICY, ROUTES), ROUTES, len(learned_days)))
    (workspace,) = open_replay(played.folder).workspaces.values()
    assert [record.observed_days for record in read_journal(workspace).values()] == learned_days
    for name in ("revenue", "expected_revenue", "regret"):
        assert played.days[name].tolist() == pytest.approx([getattr(day, name) for day in trial])


def test_policies_meet_the_same_riders_under_the_same_terms(city, tmp_path, cli):
    out = tmp_path / "out"
    runs = ("--policy", "oracle", "--policy", "fixed-price", "--pay", "fair", "--pay", "own-fares")
    terms = ("--commission", 0.1, "--price-step", 0.25, "--cap-base", 8, "--scenario", "over-dispersed")
    outcome = cli("replay", city, "--out", out, "--days", 1, *runs, *terms)
    assert outcome.code == 0, outcome.err

    riders = set()
    for workspace in open_replay(out).workspaces.values():
        (seen,) = read_ledger(workspace).days.values()
        responses = load_responses(workspace, seen.content)
        riders.add((tuple(responses.arc), tuple(responses.requests)))
        assert all(price <= 8 and price % 0.25 == 0 for price in responses.price)
    assert len(riders) == 1
    assert column(out, "regret", "oracle") == [0]
    assert column(out, "fixed_price_revenue", "oracle") == column(out, "expected_revenue", "fixed-price")
    assert column(out, "unfairness", "oracle")[0] < 1e-6 < column(out, "unfairness", "oracle-own-fares")[0]
    assert [(run.info.run_name, run.data.tags["policy"]) for run, _ in mlflow_runs(out)] == [
        ("oracle", "oracle"),
        ("oracle-own-fares", "oracle"),
        ("fixed-price", "fixed-price"),
        ("fixed-price-own-fares", "fixed-price"),
    ]


def test_a_policy_of_ones_own_learns_each_day_once(city, tmp_path):
    from fairfare.deployments.in_process import run_replay
    from fairfare.tasks.replay import using_policies

    town, truth = read_known_city(city)
    remembered = []

    class Doubter(Policy):
        def remember(self, evidence, day, responses):
            remembered.append(day.day)
            return super().remember(evidence, day, responses)

        def update(self, evidence, day):
            right = History.of(evidence).days >= 2
            return Posterior(Demand(truth.rate, truth.value_mean * (1 if right else 2), truth.value_sd))

    with using_policies({"doubter": Doubter(town)}):
        for days in (2, 3):
            run_replay(city=str(city), out=str(tmp_path / "out"), days=days, policies=["doubter"])
    assert [value > 1e-9 for _, value in curves(tmp_path / "out")["regret"]] == [True, True, False]
    assert remembered == [1, 2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--policy", "greedy"), "no policy named"),
        (("--policy", "../x"), "short name"),
        (("--pay", "tips"), "own-fares"),
        (("--scenario", "rain"), "no scenario named"),
        (("--days", 0), "at least 1"),
        (("--days", 4000), "from 1 to"),
        (("--keep-day", 51), "from 1 to 50"),
        (("--commission", 20), "commission is 20"),
        (("--floor-base", 9, "--cap-base", 5), "allow no price"),
    ],
)
def test_bad_arguments_leave_no_folder(city, tmp_path, cli, flags, message):
    outcome = cli("replay", city, "--out", tmp_path / "out", *flags)
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "out").exists()


def test_a_folder_in_use_is_left_alone(city, cli):
    assert "already exists" in cli("replay", city, "--out", city).err


@pytest.fixture
def small_demo(monkeypatch):
    """Shrink the demo's city, for speed. `.ci/wheel` runs the demo at its real size."""
    size = {"zones": 2, "slots": 3, "drivers": 10, "requests": 60}
    monkeypatch.setattr("fairfare.cli.replay._DEMO_CITY", size)


def test_the_demo_shows_surge_pricing_and_its_next_step_works(small_demo, tmp_path, cli):
    out = tmp_path / "demo"
    outcome = cli("demo", "--out", out, "--days", 1)
    assert outcome.code == 0, outcome.err
    assert "vs best single multiple" in outcome.out and f"fairfare ui {out}" in outcome.out
    assert all(line.startswith(("Starting", DEFAULT_POLICY)) for line in outcome.err.splitlines())
    assert len(rows_of(out / "policies/pooled/plans/2024-01-01/surge.csv")) == 2 * 3
    (attached,) = out.glob("mlartifacts/*/artifacts/report.html")
    assert attached.read_bytes() == (out / "report.html").read_bytes()

    # The suggested command must state the demo's own settings, or the folder would refuse it.
    suggested = shlex.split(outcome.out.partition("fairfare replay")[2].splitlines()[0])
    assert cli("replay", *suggested).code == 0
    assert [row["policy"] for row in rows_of(out / "days.csv")] == ["pooled", "thompson"]


def test_a_demo_with_a_price_for_each_arc_resumes_as_it_began(small_demo, tmp_path, cli):
    assert cli("demo", "--out", tmp_path, "--days", 1, "--pricing", "arc").code == 0
    outcome = cli("demo", "--out", tmp_path, "--days", 1)
    assert outcome.code == 0, outcome.err
    assert "vs meter" in outcome.out and "vs fixed prices" in outcome.out
    assert [row["policy"] for row in rows_of(tmp_path / "days.csv")] == ["pooled-first-come", "pooled"]
