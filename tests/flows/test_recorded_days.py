import shlex

import numpy as np
import pandas as pd
import pytest

import fairfare as ff
from fairfare.models.evaluation.gains import Gains
from fairfare.models.evaluation.outcome import DayResult
from fairfare.reporting.backtest import headlines
from fairfare.storage.replays import open_replay, scored_days
from fairfare.tests.sample_workspace import curves

pytestmark = pytest.mark.usefixtures("prefect_api")

DATES = ["2026-03-06", "2026-03-09", "2026-03-10"]  # a Friday, and the days after the weekend


def records(dates, seed):
    rng, count = np.random.default_rng(seed), 40 * len(dates)
    origin, destination = rng.integers(0, 2, (2, count))
    start = pd.to_datetime(np.repeat(dates, 40)) + pd.to_timedelta(rng.integers(28_800, 30_600, count), "s")
    km = 2 + 3 * (origin != destination)
    places = {"origin": origin, "destination": destination, "km": km}
    return pd.DataFrame({"pickup_time": start, "seconds": 800, "fare": 3 * km, **places})


@pytest.fixture
def city(tmp_path):
    options = {"end": "08:30", "timezone": "Europe/Berlin", "drivers": 400, "cost_per_km": 0.5}
    fitted = ff.fit_city(records(["2026-03-04", "2026-03-05"], 0), elasticity=0.5, acceptance=0.6, **options)
    ff.save_city(*fitted, out=tmp_path / "town")
    return tmp_path / "town"


def test_recorded_days_are_played_on_their_dates_against_todays_fares(city, tmp_path, cli):
    trips, out, files = records(DATES, 1), tmp_path / "out", [tmp_path / "a.csv", tmp_path / "b.csv"]
    trips[:80].to_csv(files[0], index=False)
    trips[80:].to_csv(files[1], index=False)
    terms = ["--out", out, "--dispatch", "first-come", "--cap-multiple", 1.5]
    assert cli("replay", city, "--trips", files[0], *terms).code == 0
    outcome = cli("replay", city, "--trips", *files, *terms)
    assert "--out sweep" in outcome.out and "--cap-multiple 1.5" in outcome.out.split("--out sweep")[1]
    assert outcome.code == 0 and "Warning" not in outcome.err, outcome.err

    days = pd.read_csv(out / "days.csv")
    paid = (trips.fare - 0.5 * trips.km).groupby(trips.pickup_time.dt.date).sum()
    assert days.date.tolist() == DATES and days.day.tolist() == [1, 2, 3]
    assert days.current_fares_revenue.tolist() == pytest.approx(paid.tolist(), rel=0.01)
    assert days.revenue.tolist() == pytest.approx(days.expected_revenue.tolist())
    assert [value for _, value in curves(out)["current_fares_revenue"]] == days.current_fares_revenue.tolist()
    gain = days.revenue.sum() / days.current_fares_revenue.sum() - 1
    lead, lines = days.revenue.sum() / days.best_multiple_revenue.sum() - 1, outcome.out.splitlines()
    assert f"{lead:+z.1%}" in lines[1] and f"{gain:+.1%}" in lines[2]
    heading = f"Over 3 recorded days, the learned plan earns {abs(lead):.1%}"
    assert heading in (out / "report.html").read_text("utf-8")
    assert days.recorded_income.sum() == pytest.approx(trips.fare.sum())
    assert cli("explain", out, "--date", DATES[2], "--driver", 0).code == 0
    assert cli("verify", city, out / "policies" / "pooled" / "plans" / DATES[2]).code == 0

    # The first two days were played before the third was known. A sweep that reads all three agrees.
    limits = ff.PriceLimits(cap_multiple=1.5)
    swept = ff.sweep(city, trips=trips, out=tmp_path / "sweep", elasticities=[0.5], limits=limits)
    assert swept.revenue.tolist() == pytest.approx(days.revenue.tolist(), rel=1e-4)

    trips[1:].to_csv(files[0], index=False)
    assert "other days or trips" in cli("replay", city, "--trips", files[0], *terms).err


def test_the_suggested_sweep_and_the_hourly_net_agree_with_the_replay(city, tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records(DATES[:2], 1).to_csv("trips.csv", index=False)
    fleet = pd.read_csv(city / "drivers.csv").query("slot == 0")
    fleet.assign(end_slot=1).to_csv(city / "drivers.csv", index=False)  # which routes ignores
    settings = 'seed = 3\ndispatch = "routes"\n[prices]\ncap_multiple = 1.2\n[learning]\nexplore_days = 1\n'
    (tmp_path / "terms.toml").write_text(settings)
    terms = ["--settings", "terms.toml", "--policy", "explore-exploit"]
    outcome = cli("replay", city, "--trips", "trips.csv", "--out", "out", *terms)
    assert outcome.code == 0, outcome.err

    suggested = shlex.split(outcome.out[outcome.out.index("fairfare sweep") :])
    assert cli(*suggested[1:], "--elasticity", 0.5).code == 0
    days, swept = pd.read_csv("out/days.csv"), pd.read_csv("sweep/sweep.csv")
    for name in ("revenue", "current_fares_revenue", "best_multiple_revenue"):
        assert swept[name].tolist() == pytest.approx(days[name].tolist(), rel=1e-3)

    (workspace,) = open_replay("out").workspaces.values()
    (metrics,) = scored_days(open_replay("out")).values()
    gains = Gains([DayResult.of(day) for day in metrics])
    net = headlines(gains, workspace, workspace.read_city())["Drivers' hourly net"]
    assert net.planned == pytest.approx(np.mean([day["hourly_net"] for day in metrics]))
    assert net.today == pytest.approx(days.current_fares_revenue.mean() / (fleet.drivers.sum() * 0.5))
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert f"That was {days.budget_gap.mean():.2f} a day less than the fares funded" in page


def test_what_would_mislead_is_named(city, tmp_path, cli):
    file = tmp_path / "trips.csv"
    records(["2026-03-05", "2026-03-06"], 1)[::2].to_csv(file, index=False)
    outcome = cli("sweep", city, "--trips", file, "--out", tmp_path / "sweep", "--elasticity", 3, "--days", 1)
    assert outcome.code == 0
    assert "fitted on days up to 2026-03-05, so 1 of the 2" in outcome.err
    assert "20.0 trips a day, but at today's fares the city has 40.0" in outcome.err
    assert "planned with hindsight" in (tmp_path / "sweep" / "report.html").read_text("utf-8")

    replay = ["replay", city, "--out", tmp_path / "out"]
    assert "Leave one of them out" in cli(*replay, "--trips", file, "--scenario", "weekly").err
    assert "one argument too many" in cli(*replay, file).err
    pd.read_csv(city / "demand.csv").drop(columns="fare").to_csv(city / "demand.csv", index=False)
    assert "no usable fare column" in cli(*replay, "--trips", file).err
    assert not (tmp_path / "out").exists()
