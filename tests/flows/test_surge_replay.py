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

    failed = pd.read_csv("trips.csv").assign(status="completed")
    failed.loc[0, "status"] = "failed"  # The releases counted this as a trip.
    failed.to_csv("trips.csv", index=False)
    resumed = prepare_replay(town, "out", trips=TripFiles(["trips.csv"]))
    assert sum(map(len, resumed.comparison.trips.values())) == len(failed)
    assert "goes on with the stored ones" in caplog.text


@pytest.mark.usefixtures("prefect_api")
def test_a_replay_shows_what_knowing_of_an_event_is_worth(town, cli, tmp_path):
    (tmp_path / "storm.csv").write_text("Date;Start;End;Zone;Factor\n2024-01-01;;;;30\n")
    terms = ["--out", "out", "--pricing", "surge", "--ramp", 0, "--days", 1, "--prior", f"{town}/demand.csv"]
    outcome = cli("replay", town, *terms, "--events", "storm.csv")
    assert outcome.code == 0, outcome.err
    told, untold = (row for _, row in pd.read_csv("out/days.csv").iterrows())
    assert (told.policy, untold.policy) == ("pooled", "pooled-unaware")
    usual = pd.read_csv(f"{town}/demand.csv").rate.sum()
    assert told.requests == untold.requests == pytest.approx(30 * usual, rel=0.1)
    gain = told.expected_revenue / untold.expected_revenue - 1
    assert gain > 0.02 and f"by {gain:+.1%}" in " ".join(outcome.out.split())


def test_a_replay_keeps_its_events_and_refuses_unusable_ones(town, tmp_path):
    def prepare(*rows, **options):
        (tmp_path / "mine.csv").write_text("\n".join(["date,start,end,zone,factor", *rows]))
        return prepare_replay(town, "out", events="mine.csv", **options)

    with pytest.raises(InputError, match=r"mine\.csv, row 2: zone 'nowhere' is not a zone"):
        prepare("2024-01-02,,,nowhere,2")
    with pytest.raises(InputError, match="from 2024-01-01 to 2024-02-19"):
        prepare("2026-01-02,,,,2")
    first = prepare("2024-01-02,,,,1.5", "2024-01-03,22:30,08:10,,2", policies=["pooled", "oracle"])
    assert [run.label for run in first.runs] == ["pooled", "pooled-unaware", "oracle"]
    assert prepare_replay(town, "out").events == first.events
    with pytest.raises(InputError, match="other events"):
        prepare("2024-01-02,,,,1.6")
