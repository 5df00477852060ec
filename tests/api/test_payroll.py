"""Payroll as an operator meets it: a published plan, a fleet file and an export of trips."""

import json
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest

import fairfare as ff
from fairfare.api.operations import withdraw_plans
from fairfare.storage.workspace.folder import create_workspace
from fairfare.tasks.ingest import ingest
from fairfare.tasks.job import open_job
from fairfare.tasks.plan import dispatch, pay, sample, update
from fairfare.tasks.publish import publish
from fairfare.tests.sample_workspace import files_in, march, rows_of, write_town

DAY = march(2)
FLEET = "driver_id,zone,slot,end_slot\n007,a,0,\n7,a,0,\n=1+1,b,0,2\nidle,a,0,\nlate,b,1,\n"
HEADER = "driver,pickup_time,dropoff_time,origin,destination,km,empty_km,fare\n"
TRIPS = [
    "007,2026-03-02 08:02:10,2026-03-02 08:14:00,a,b,3.5,0.5,11.25",
    "007,2026-03-02 08:20:00,2026-03-02 08:50:00,b,a,4,1,12.10",
    "7,2026-03-02 08:05:00,2026-03-02 08:09:30,a,a,1,0,5",
    "=1+1,2026-03-02 08:25:00,2026-03-02 08:33:00,b,b,2,,6.40",
]
KINDS = {
    "routes": {},
    "first-come": {"dispatch": "first-come"},
    "surge": {"prices": {"pricing": "surge"}},
}


def published(parent, fleet=FLEET, days=(DAY,), city=None, **changes):
    """Return a workspace with plans, which the flow's own steps make without Prefect."""
    if city is None:
        city = write_town(parent / "city")
        demand = pd.read_csv(city / "demand.csv")
        demand.assign(fare=demand.value_mean * 0.9).to_csv(city / "demand.csv", index=False)
    workspace = create_workspace(parent / "live", city, {"commission": 0.2, **changes}, city / "demand.csv")
    for day in days:
        if fleet:
            (workspace.inbox / f"drivers-{day}.csv").write_text(fleet)
        plan_day(workspace, day)
    return workspace


def plan_day(workspace, day):
    with open_job(workspace.folder) as job:
        job.tracker.finish = lambda: None
        data = ingest.fn(job, day, planning=True)
        posterior = update.fn(job, data)
        belief = sample.fn(job, data, posterior)
        plan = pay.fn(job, data, dispatch.fn(job, data, belief), posterior)
        publish.fn(job, data, plan, posterior, belief)


def summary_of(workspace, day=DAY):
    return json.loads((workspace.folder / f"plans/{day}/summary.json").read_text())


def write_trips(path, rows=TRIPS, header=HEADER):
    path.write_text(header + "".join(f"{row}\n" for row in rows))
    return path


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    return published(tmp_path_factory.mktemp("payroll"), dispatch="first-come")


@pytest.mark.parametrize("kind", KINDS)
def test_a_shift_nets_what_the_plan_promised_and_the_totals_balance(kind, tmp_path, cli):
    workspace, out = published(tmp_path, **KINDS[kind]), tmp_path / "pay.csv"
    command = ("payroll", workspace.folder, write_trips(tmp_path / "trips.csv"), "--date", DAY, "--out", out)
    outcome = cli(*command)
    assert outcome.code == 0, outcome.err
    rows = {row.pop("driver_id"): {name: Decimal(cell) for name, cell in row.items()} for row in rows_of(out)}
    assert set(rows) == {"007", "7", "'=1+1", "idle", "late"}
    assert list(rows["7"]) == ["rides", "fares", "cost", "top_up", "pay", "net"]
    assert [rows["007"][name] for name in ("rides", "fares", "cost")] == [
        2,
        Decimal("23.35"),
        Decimal("2.70"),
    ]
    potential = (
        pd.read_csv(workspace.folder / f"plans/{DAY}/states.csv").set_index(["slot", "zone"]).potential
    )
    due = dict.fromkeys(["007", "7", "idle"], potential[0, "a"])
    at_end = potential[2, "b"] if kind == "routes" else potential[2].min()  # Routes plans no early end.
    due |= {"late": potential[1, "b"], "'=1+1": potential[0, "b"] - at_end}
    assert {name: float(row["net"]) for name, row in rows.items()} == pytest.approx(due, abs=0.0051)
    assert all(row["pay"] == row["net"] + row["cost"] for row in rows.values())
    printed = {line[:12].strip(): line[12:].split()[0].rstrip(",") for line in outcome.out.splitlines()}
    income, paid, commission, gap = (
        Decimal(printed[name]) for name in ("Income", "Pay", "Commission", "Budget gap")
    )
    assert (income, paid) == (Decimal("34.75"), sum(row["pay"] for row in rows.values()))
    assert (commission, gap, printed["Unfairness"]) == (Decimal("6.95"), income - commission - paid, "0.000")
    assert f"{rows['idle']['pay'] + rows['late']['pay']} of the pay goes to 2 drivers without" in outcome.out

    first = out.read_bytes()
    write_trips(tmp_path / "trips.csv", TRIPS[::-1])
    assert cli(*command).code == 0
    assert out.read_bytes() == first == (workspace.folder / f"payroll/{DAY}.csv").read_bytes()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            "07,2026-03-02 08:30:00,2026-03-02 08:35:00,a,a,1,0,5",
            r"row 6: driver '07' has no shift .* though '",
        ),
        (",2026-03-02 08:30:00,2026-03-02 08:35:00,a,a,1,0,5", "row 6: driver is empty"),
        ("7,2026-03-02 08:09:00,2026-03-02 08:15:00,a,a,1,0,5", "row 6: it overlaps .* row 4"),
        ("late,2026-03-02 08:14:00,2026-03-02 08:19:00,a,a,1,0,5", "row 6: .* outside the shift .* 08:15 to"),
        ("7,2026-03-02 23:00:00,2026-03-02 23:05:00,a,a,1,0,5", "row 6: .* outside the shift"),
        (TRIPS[0], "row 6: it repeats the trip in row 2"),
        ("7,2026-03-02 08:30:00,2026-03-02 08:35:00,a,a,1,0,-5", "row 6: fare '-5' is negative"),
        ("7,2026-03-02 08:30:00,2026-03-02 08:35:00,a,a,1,0,", "row 6: fare is empty"),
        ("7,2026-03-02 08:30:00,,a,a,1,0,5", "row 6: the trip has no duration"),
        ("7,2026-03-02 08:30:00,2026-03-02 08:25:00,a,a,1,0,5", "row 6: the drop-off is before"),
        ("7,2026-03-02 08:30:00,2026-03-02 08:35:00,a,a,900,0,5", "row 6: no car drives 900.0 km"),
        ("7,soon,2026-03-02 08:35:00,a,a,1,0,5", "row 6: pickup_time 'soon'"),
        ("7,2026-03-02 08:30:00,2026-03-02 08:35:00,a,z,,0,5", "row 6: the trip has no distance"),
        ("7,2026-03-02 08:30:00,2026-03-02 08:35:00,a,a,1,-1,5", "row 6: empty_km '-1'"),
        ("7,2026-03-02 08:30:00,2026-03-02 08:35:00,a,a,1,0,5,9", "row 6: it has 9 cells"),
    ],
)
def test_a_row_that_cannot_be_paid_is_named_and_nothing_is_written(live, tmp_path, row, message):
    before, trips = files_in(live.folder / "payroll"), write_trips(tmp_path / "trips.csv", [*TRIPS, row])
    with pytest.raises(ff.InputError, match=f"trips.csv, {message}"):
        ff.payroll(live.folder, trips, DAY, out=tmp_path / "pay.csv")
    assert not (tmp_path / "pay.csv").exists() and files_in(live.folder / "payroll") == before


def test_other_faults_are_named(live, tmp_path):
    trips, shifts = write_trips(tmp_path / "trips.csv"), tmp_path / "shifts.csv"
    with pytest.raises(ff.InputError, match=r"no plan to pay from.* 2026-03-03 .*: 2026-03-02"):
        ff.payroll(live.folder, trips, march(3))
    with pytest.raises(ff.InputError, match=r"more.csv, row 2: it repeats the trip in .*trips.csv, row 3"):
        ff.payroll(live.folder, [trips, write_trips(tmp_path / "more.csv", TRIPS[1:2])], DAY)
    with pytest.raises(ff.InputError, match="row 3: it repeats the trip id of row 2"):
        numbered = [f"x,{row}" for row in TRIPS]
        ff.payroll(live.folder, write_trips(tmp_path / "ids.csv", numbered, f"trip_id,{HEADER}"), DAY)
    with pytest.raises(ff.InputError, match="none of its trips is of 2026-03-02"):
        ff.payroll(live.folder, write_trips(tmp_path / "old.csv", [TRIPS[0].replace("-02 ", "-01 ")]), DAY)
    for text, message in {
        f"{FLEET}7,b,2,\n": "row 7: the shift of driver '7' overlaps that in row 3",
        "zone,slot,drivers\na,0,5\n": "driver_id",
        "driver_id,zone,start,end\n7,a,08:30,08:10\n": "row 2: the shift ends at 08:10",
    }.items():
        shifts.write_text(text)
        with pytest.raises(ff.InputError, match=message):
            ff.payroll(live.folder, trips, DAY, shifts=shifts)


def test_rows_that_are_not_paid_are_reported(live, tmp_path, cli):
    rows = [f"{row},done" for row in TRIPS] + ["7,2026-03-02 08:06:00,,a,a,,,,Cancelled"]
    rows += ["stranger,2026-03-03 08:06:00,2026-03-03 08:16:00,a,a,1,0,5,done"]
    trips = write_trips(tmp_path / "trips.csv", rows, HEADER.replace("fare", "fare,status"))
    outcome = cli("payroll", live.folder, trips, "--date", DAY, "--out", tmp_path / "pay.csv", "--preview")
    assert "4; left out, 1 of another day; left out, 1 cancelled" in outcome.out
    assert "row 6: the trip is cancelled" in outcome.err and "row 7: the trip is of another" in outcome.err


def test_real_shifts_are_interpolated_and_other_exports_read_alike(live, tmp_path):
    shifts = pd.DataFrame({"driver_id": ["7", "7"], "zone": "a", "start": ["08:05", "08:40"]})
    shifts = shifts.assign(end=["08:20", "09:00"], empty_km=[0, 2])
    export = tmp_path / "export.csv"
    export.write_text(
        "Trips of the day\n\nDriver ID;Pickup Time;Minutes;Origin;Destination;Fare\n"
        "7;02/03/2026 08:05;4;a;b;5,50\n7;02/03/2026 08:50;4;a;a;4,25\n",
        encoding="utf-16",
    )
    (row,) = ff.payroll(live.folder, export, DAY, shifts=shifts, preview=True).itertuples()
    potential = (
        pd.read_csv(live.folder / f"plans/{DAY}/states.csv").pivot(index="slot", columns="zone").potential
    )
    a, lowest = potential["a"], potential.min(axis=1)
    # The first shift covers half of the one that was planned to end early, so it gets half a closing payment.
    at_end = (a + lowest) / 2
    net = (2 * a[0] + a[1]) / 3 - (2 * at_end[1] + at_end[2]) / 3 + a[2] / 3
    assert (row.rides, row.fares, row.cost) == (2, 9.75, pytest.approx(0.9 + 0.3 + 0.6))
    assert row.net == pytest.approx(net, abs=0.011)


def test_trips_outside_the_plans_hours_get_a_warning(live, tmp_path, caplog):
    shifts = pd.DataFrame({"driver_id": ["7"], "zone": "a", "start": "09:00", "end": "10:00"})
    trips = write_trips(tmp_path / "trips.csv", ["7,2026-03-02 09:30:00,2026-03-02 09:35:00,a,a,1,0,5"])
    assert ff.payroll(live.folder, trips, DAY, shifts=shifts, preview=True).net[0] == 0
    assert "1 of the trips began at other times" in caplog.text


def test_a_workbook_keeps_ids_as_text_and_a_changed_payroll_keeps_the_old_one(tmp_path, caplog):
    workspace, trips, out = published(tmp_path), write_trips(tmp_path / "trips.csv"), tmp_path / "pay.xlsx"
    for _ in range(2):  # The second would be refused if its bytes differed.
        frame = ff.payroll(workspace.folder, trips, str(DAY), out=out)
    cells = list(openpyxl.load_workbook(out).active.iter_rows(min_row=2))
    assert {(row[0].value, row[0].data_type) for row in cells} == {(name, "s") for name in frame.driver_id}
    assert {"007", "=1+1"} < set(frame.driver_id) and [row[5].value for row in cells] == list(frame.pay)
    first = (workspace.folder / f"payroll/{DAY}.csv").read_bytes()
    write_trips(trips, TRIPS[1:])
    with pytest.raises(ff.InputError, match="--force"):
        ff.payroll(workspace.folder, trips, DAY, out=out)
    assert ff.payroll(workspace.folder, trips, DAY, out=out, force=True).attrs["rides"] == 3
    assert (workspace.folder / f"payroll/replaced/{DAY}.1.csv").read_bytes() == first
    assert "It had 4 rides, and this one has 3" in caplog.text
    assert f"{DAY}.csv was settled" in dict(withdraw_plans(workspace.folder, [DAY]))["Payroll kept"]


def test_a_plan_whose_potentials_were_edited_pays_nobody(tmp_path):
    workspace = published(tmp_path)
    states = pd.read_csv(path := workspace.folder / f"plans/{DAY}/states.csv")
    states.assign(potential=states.potential * 1.01).to_csv(path, index=False)
    with pytest.raises(ff.InputError, match="do not add up"):
        ff.payroll(workspace.folder, write_trips(tmp_path / "trips.csv"), DAY)


def test_a_night_on_which_the_clocks_go_back_pays_its_real_hours_once(tmp_path):
    city, night = write_town(tmp_path / "city", "Europe/Berlin"), "2026-10-24"
    settings = (city / "city.toml").read_text().replace('"08:00"', '"22:00"')
    (city / "city.toml").write_text(settings.replace("slot_minutes = 15", "slot_minutes = 120"))
    floors, day = {"net_per_hour": 100, "top_up": True}, pd.Timestamp(night).date()
    workspace = published(tmp_path, "driver_id,zone,slot\n7,a,0\n", [day], city, min_pay=floors)
    rows = [
        "7,2026-10-24T02:30+02:00,2026-10-24T02:40+02:00,a,a,1,0,1",  # the night before
        "7,2026-10-24T23:50+02:00,2026-10-25T00:10+02:00,a,a,1,0,10",
        "7,2026-10-25T02:10+02:00,2026-10-25T02:40+02:00,a,a,1,0,100",
        "7,2026-10-25T02:20+01:00,2026-10-25T02:30+01:00,a,a,1,0,1000",
    ]
    (row,) = ff.payroll(workspace.folder, write_trips(tmp_path / "trips.csv", rows), night).itertuples()
    assert (row.fares, row.net) == (1110, 700)
    # This service day ends at 13:00, and the next one pays for the rest of a shift.
    shifts = pd.DataFrame(
        {"driver_id": ["7"], "zone": "a", "start": f"{night} 22:00", "end": "2026-10-25 15:00"}
    )
    assert ff.payroll(workspace.folder, tmp_path / "trips.csv", night, shifts=shifts).net[0] == 1600


def test_a_ride_costs_its_own_arcs_rate_and_a_tolerance_admits_a_late_pickup(tmp_path, caplog):
    city = write_town(tmp_path / "city")
    (city / "travel.csv").write_text((city / "travel.csv").read_text().replace("a,b,1,0.9,3", "a,b,1,3.3,3"))
    workspace = published(tmp_path, city=city)
    rows = [
        "=1+1,2026-03-02 08:33:00,2026-03-02 08:40:00,a,b,2,1,9",
        "=1+1,2026-03-02 08:01:00,2026-03-02 08:09:00,z,b,2,0,9",
    ]
    trips = write_trips(tmp_path / "trips.csv", rows)
    with pytest.raises(ff.InputError, match="outside the shift"):
        ff.payroll(workspace.folder, trips, DAY)
    paid = ff.payroll(workspace.folder, trips, DAY, tolerance_minutes=5)
    assert paid.cost.sum() == pytest.approx(2 * 1.1 + 3 * 4.8 / 8)
    assert "mean cost per km (1). The first is in row 3" in caplog.text
