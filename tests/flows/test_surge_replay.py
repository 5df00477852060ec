"""Replays and sweeps under surge pricing, and backtests whose trips have fares of their own."""

import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fairfare as ff
from fairfare.models.errors import InputError
from fairfare.storage.recordings import TripFiles, load_recording, save_recording
from fairfare.tasks.replay import prepare_replay
from fairfare.tests.flows.test_recorded_days import DATES, city, records  # noqa: F401

SURGE = {"prices": {"pricing": "surge"}}


@pytest.fixture
def town(city, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    trips = records(DATES[:2], 1)
    trips["fare"] *= np.resize([0.6, 1.6], len(trips))
    trips.to_csv("trips.csv", index=False)
    trips[:40].to_csv("first.csv", index=False)
    return str(city)


@pytest.mark.usefixtures("prefect_api")
def test_a_surge_backtest_resumes_and_its_suggested_sweep_agrees(town, cli):
    terms = ["--out", "out", "--pricing", "surge", "--max-mean-multiple", 1.1]
    assert cli("replay", town, "--trips", "first.csv", *terms).code == 0
    outcome = cli("replay", town, "--trips", "trips.csv", *terms)
    assert outcome.code == 0 and "add --dispatch" not in outcome.out, outcome.err
    suggested = shlex.split(outcome.out[outcome.out.index("fairfare sweep") :])
    assert cli(*suggested[1:], "--elasticity", 0.5).code == 0

    days, swept, trips = map(pd.read_csv, ("out/days.csv", "sweep/sweep.csv", "trips.csv"))
    assert days.current_fares_income.tolist() == pytest.approx(
        trips.fare.to_numpy().reshape(2, -1).sum(axis=1)
    )
    assert days.revenue.tolist() == pytest.approx(days.expected_revenue.tolist())
    assert days.best_multiple.tolist() == [1.1, 1.1]
    for name in ("revenue", "best_multiple_revenue"):
        assert swept[name].tolist() == pytest.approx(days[name].tolist(), rel=1e-3)


def test_surge_implies_first_come_and_refuses_routes(town, tmp_path):
    limits = prepare_replay(town, "out", settings=SURGE).comparison.limits
    assert (limits.test_size, limits.ramp) == (0.06, 0.04)
    for folder in ("out", "new"):
        with pytest.raises(InputError, match="Surge pricing needs the dispatch first-come"):
            prepare_replay(town, folder, settings=SURGE, dispatch=["first-come", "routes"])
    with pytest.raises(InputError, match="Surge pricing needs the dispatch first-come"):
        ff.sweep(town, trips="trips.csv", out="new", limits=limits, dispatch="routes")
    assert not (tmp_path / "new").exists()


def test_a_backtest_that_was_stored_without_fares_goes_on_without_them(town, tmp_path, caplog):
    stored = tmp_path / "out" / "trips.parquet"
    assert prepare_replay(town, "out", trips=TripFiles(["first.csv"])).comparison.fares
    pd.read_csv("first.csv").assign(fare=7).to_csv("other.csv", index=False)
    with pytest.raises(InputError, match="other days or trips"):
        prepare_replay(town, "out", trips=TripFiles(["other.csv"]))

    save_recording(stored, replace(load_recording(stored), fares=None))
    setup = prepare_replay(
        town, "out", settings={"prices": {"pricing": "arc"}}, trips=TripFiles(["trips.csv"])
    )
    assert (len(setup.days), setup.comparison.fares, load_recording(stored).fares) == (2, None, None)
    assert "gave every trip its arc's mean fare" in caplog.text
