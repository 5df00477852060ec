"""Known events in a live workspace, against a twin that has none."""

import re

import numpy as np
import pandas as pd
import pytest

from fairfare.flows.backfill import backfill
from fairfare.flows.daily import daily
from fairfare.models.errors import InputError
from fairfare.reporting.summaries import status_facts
from fairfare.reporting.tracking import Tracker
from fairfare.storage.cities import write_city
from fairfare.storage.workspace.folder import create_workspace
from fairfare.storage.workspace.journal import read_record
from fairfare.storage.workspace.ledger import read_ledger
from fairfare.storage.workspace.status import read_status
from fairfare.tasks.ingest import ingest
from fairfare.tasks.job import open_job
from fairfare.tasks.plan import update
from fairfare.tests.models.planning.test_surge import town
from fairfare.tests.sample_workspace import HEADER, PAIRS, march, new_workspace, plans_in

USUAL = 200  # The requests on each arc of the sample town, whose slots begin at 08:00, 08:15 and 08:30.
FROM_A = np.tile([True, True, False, False], 3)


@pytest.fixture(autouse=True)
def without_mlflow(monkeypatch):
    """Starting MLflow would take longer than all of these tests, which read the journal."""
    for name in ("deliver", "finish"):
        monkeypatch.setattr(Tracker, name, lambda self: None)


def declare(workspace, *rows):
    (workspace.folder / "events.csv").write_text("\n".join(["date,start,end,zone,factor", *rows, ""]))


def simulate(workspace, days, factor=1.0):
    for day in days:
        rng = np.random.default_rng(day)
        counts = rng.poisson(USUAL * factor * np.ones(12))
        arcs = [(*pair, slot) for slot in range(3) for pair in PAIRS]
        rows = [
            f"{origin},{destination},{slot},{5 + 3 * (origin != destination)},{int(draw < 0.6)}\n"
            for (origin, destination, slot), count in zip(arcs, counts, strict=True)
            for draw in rng.random(count)
        ]
        (workspace.inbox / f"{march(day)}.csv").write_text(HEADER + "".join(rows))


def busy_workspace(parent, name="town", **changes):
    workspace = new_workspace(parent, name, **changes)
    path = workspace.folder / "city" / "city.toml"
    path.write_text(path.read_text().replace("requests_per_day = 60", f"requests_per_day = {12 * USUAL}"))
    return workspace


def forecast(workspace, day):
    with open_job(workspace.folder) as job:
        return update.fn(job, ingest.fn(job, march(day), planning=True)).demand.rate


@pytest.mark.parametrize(
    ("policy", "zone", "factor"),
    [("pooled", "a", 6), ("pooled", "a", 0), ("pooled", "", 0.2), ("pooled", "", 0), ("thompson", "a", 6)],
)
def test_an_event_scales_its_own_day_and_no_later_one(tmp_path, policy, zone, factor):
    live, twin = (busy_workspace(tmp_path, name, policy=policy) for name in ("live", "twin"))
    truth = np.where(FROM_A | (not zone), factor, 1.0)
    simulate(twin, range(2, 7))
    simulate(live, (2, 3, 4, 6))
    simulate(live, [5], truth)
    declare(live, f"{march(5)},07:00,09:00,{zone},{factor}")
    assert forecast(live, 5) == pytest.approx(forecast(twin, 5) * truth)
    for day in (6, 9):
        assert forecast(live, day) == pytest.approx(forecast(twin, day), rel=0.07)
        assert forecast(live, day).sum() == pytest.approx(12 * USUAL, rel=0.025)
    assert read_status(live).set_aside == []


def test_a_closed_day_does_not_excuse_a_later_outage(tmp_path):
    live = busy_workspace(tmp_path)
    simulate(live, (2, 3))
    simulate(live, (4, 5), 0.0)
    declare(live, f"{march(4)},,,,0")
    forecast(live, 6)
    assert read_status(live).set_aside == [march(5)]


def test_an_event_may_be_added_corrected_and_removed_after_its_day(tmp_path):
    live = busy_workspace(tmp_path)
    simulate(live, (2, 3, 4))
    simulate(live, [5], 4.0)
    without, ledger = forecast(live, 6), read_ledger(live)
    assert read_status(live).set_aside == [march(5)]
    declare(live, f"{march(5)},,,,40")
    forecast(live, 6)
    assert "with its events" in read_ledger(live).suspicion(march(5)).cause
    declare(live, f"{march(5)},,,,3")  # It is a guess, and a quarter too low.
    assert forecast(live, 6).sum() == pytest.approx(12 * USUAL, rel=0.02)
    assert read_status(live).set_aside == []
    (live.folder / "events.csv").unlink()
    assert (forecast(live, 6) == without).all() and read_ledger(live) == ledger


@pytest.mark.parametrize(
    ("rows", "slots_of_a", "slots_of_b"),
    [
        (["2026-03-02,08:10,08:30,a,4"], [2, 4, 1], [1, 1, 1]),
        (["2026-03-01,22:00,08:15,,2", "2026-03-02,22:00,08:30,,9"], [2, 1, 1], [2, 1, 1]),
        (["2026-03-02,,,,0.5", "2026-03-02,8:30 AM,,b,6"], [0.5, 0.5, 0.5], [0.5, 0.5, 3]),
        (["2026-03-02,08:00,08:05,a,4", "2026-03-02,08:05,08:15,a,0"], [4 / 3, 1, 1], [1, 1, 1]),
        ([], [1, 1, 1], [1, 1, 1]),
    ],
)
def test_factors_follow_the_clock(tmp_path, rows, slots_of_a, slots_of_b):
    live = new_workspace(tmp_path)
    usual = forecast(live, 2)
    declare(live, *rows)
    expected = np.where(FROM_A, np.repeat(slots_of_a, 4), np.repeat(slots_of_b, 4))
    assert forecast(live, 2) == pytest.approx(usual * expected)


def test_an_event_after_midnight_belongs_to_the_plan_that_covers_it(tmp_path):
    live = new_workspace(tmp_path)
    path = live.folder / "city" / "city.toml"
    path.write_text(path.read_text().replace("08:00", "23:45"))
    usual = forecast(live, 2)
    declare(live, "2026-03-03,00:00,00:15,,2")
    assert forecast(live, 2) == pytest.approx(usual * np.repeat([1, 2, 1], 4))
    assert forecast(live, 3) == pytest.approx(usual)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2026-03-02,,,A,2", "zone .A. is not a zone of the city, though .a. is"),
        ("2026-03-02,,,a,-1", "factor .-1. is out of range"),
        ("2026-03-02,8h,09:00,a,2", "start .8h. is not a time"),
        ("2026-03-02,08:00,08:00,a,2", "is the same as the start"),
        ("2026-03-02,,,b,2", "repeats the event of row 2"),
    ],
)
def test_a_bad_row_stops_only_its_own_day(tmp_path, caplog, row, cause):
    live = new_workspace(tmp_path)
    declare(live, "2026-03-02,,,b,2", row)
    with pytest.raises(InputError, match=f"events.csv, row 3: .*{cause}"):
        forecast(live, 2)
    forecast(live, 3)
    (message,) = read_status(live).bad_events
    assert message in caplog.text


def test_a_row_without_a_clear_date_stops_every_day(tmp_path):
    live = new_workspace(tmp_path)
    declare(live, "01/02/2026,,,a,2")
    with pytest.raises(InputError, match=r"row 2: date .* day or the month first"):
        forecast(live, 20)


@pytest.mark.usefixtures("prefect_api")
def test_plans_report_their_events_and_a_what_if_repeats_them(tmp_path):
    live = busy_workspace(tmp_path)
    simulate(live, [2])
    simulate(live, [3], np.where(FROM_A, 3.0, 1.0))
    declare(live, f"{march(3)},08:00,09:00,a,3", f"{march(9)},,,,0.5")
    assert ("Event", "2026-03-03 08:00-09:00, zone a, x3") in daily(str(live.folder), march(3))
    (live.folder / "city/zones.csv").write_text("zone,name\na,Arena\n")
    assert "09:00, Arena (a), x3" in dict(status_facts(live, read_status(live)))["Event in the last plan"]
    assert "Event" not in dict(daily(str(live.folder), march(4)))
    assert '"events":' not in (live.folder / "plans" / str(march(4)) / "basis.json").read_text()
    assert abs(read_record(live, march(3)).outcome["forecast_requests_error"]) < 0.1
    facts = dict(status_facts(live, read_status(live)))
    assert facts["Plans with events"] == "2026-03-03" and facts["Coming events"].startswith("2026-03-09")
    assert "Planned before late data" not in facts

    backfill(str(live.folder), march(3), march(4), into=str(tmp_path / "what-if"))
    assert plans_in(tmp_path / "what-if") == plans_in(live.folder) != {}

    declare(live, f"{march(3)},08:00,09:00,a,2")
    assert read_status(live).outdated == [march(3), march(4)]
    assert "other events for 2026-03-03" in dict(daily(str(live.folder), march(3)))["Newer data"]
    daily(str(live.folder), march(4))
    assert read_record(live, march(3)).outcome["forecast_requests_error"] > 0.2


@pytest.mark.usefixtures("prefect_api")
def test_a_surge_plan_rises_for_a_crowd_and_survives_a_closure(tmp_path):
    city, demand = town()
    (folder := tmp_path / "city").mkdir()
    write_city(folder, city, demand)
    prices = {"pricing": "surge", "ramp": 0, "test_size": 0}
    settings = {"dispatch": "first-come", "prices": prices, "learning": {"exploration": 0}}
    live = create_workspace(tmp_path / "live", folder, settings, folder / "demand.csv")
    declare(live, f"{march(3)},,,{city.zones[0]},5", f"{march(4)},,,,0")
    multiple = {}
    for day in (2, 3, 4):
        daily(str(live.folder), march(day))
        table = pd.read_csv(live.folder / "plans" / str(march(day)) / "surge.csv")
        multiple[day] = table.multiple[:: len(city.zones)].mean()
    assert multiple[3] > 1.1 * multiple[2]
    assert read_record(live, march(4)).planned["planned_revenue"] == pytest.approx(0, abs=1e-6)


def test_events_combine_with_a_partial_log_and_follow_a_renamed_zone(tmp_path):
    live = busy_workspace(tmp_path, coverage={"hours": ["08:00-08:30"]})
    simulate(live, (2, 3))
    simulate(live, [4], np.where(FROM_A, 5.0, 1.0))
    declare(live, f"{march(4)},,,a,5")
    assert forecast(live, 5)[:8] == pytest.approx(USUAL, rel=0.15)
    for name in ("travel", "drivers", "demand"):
        path = live.folder / "city" / f"{name}.csv"
        path.write_text(re.sub(r"\ba\b", "arena", path.read_text()))
    (live.folder / "city" / "zone_map.csv").write_text("old,new\na,arena\n")
    assert forecast(live, 5)[:8] == pytest.approx(USUAL, rel=0.15)
    assert read_status(live).bad_events == read_status(live).set_aside == []
