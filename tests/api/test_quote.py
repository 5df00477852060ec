"""`quote`, against the plan's own tables, H3's own search and decimal arithmetic."""

import csv
from dataclasses import replace
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

import h3
import numpy as np
import pandas as pd
import pytest

import fairfare as ff
from fairfare.storage.cities import write_city
from fairfare.storage.workspace.documents import save_city_snapshot
from fairfare.storage.workspace.journal import BASIS, DayRecord
from fairfare.tests.models.planning.test_surge import surge, town
from fairfare.tests.sample_workspace import rows_of

CELLS = tuple(sorted(h3.grid_disk(h3.latlng_to_cell(40.75, -73.98, 7), 1))[:4])
CITY, DEMAND = town()
CITY = replace(
    CITY,
    zones=CELLS,
    names=None,
    positions=np.array([h3.cell_to_latlng(cell)[::-1] for cell in CELLS]),
    day_start="23:30",
    timezone="America/New_York",
)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    (city := tmp_path_factory.mktemp("quote") / "city").mkdir()
    write_city(city, CITY, DEMAND)
    ff.plan(city, limits=surge(), out=city.parent / "plan")
    return city, city.parent / "plan"


def multiples(plan):
    return {(row["zone"], row["slot"]): row["multiple"] for row in rows_of(plan / "surge.csv")}


def quoted(cli, made, folder, text, *flags):
    (folder / "in.csv").write_text(text, encoding="utf-8")
    outcome = cli("quote", *made, folder / "in.csv", "--out", folder / "out.csv", "--force", *flags)
    return outcome, rows_of(folder / "out.csv") if outcome.code == 0 else None


def test_points_and_times_get_their_zones_multiple_rounded_half_up(cli, made, tmp_path):
    rng, lines, expected = np.random.default_rng(0), ["pickup_lon,pickup_lat,requested_at,fare"], []
    stated = multiples(made[1])
    for _ in range(400):
        lon, lat = rng.normal(CITY.positions.mean(axis=0), 0.02).round(6)
        minute, fare = int(rng.integers(-10, 55)), Decimal(int(rng.integers(2, 60))) / 2
        at = pd.Timestamp("2026-03-03 04:30Z") + pd.Timedelta(minutes=minute)  # 23:30 in New York
        lines.append(f"{lon},{lat},{at.isoformat()},{fare}")
        cell, slot = h3.latlng_to_cell(lat, lon, 7), str(minute // 15) if 0 <= minute < 45 else ""
        multiple = Decimal(stated.get((cell, slot), 1))
        price = (multiple * fare).quantize(Decimal("0.01"), ROUND_HALF_UP)
        expected.append((cell if cell in CELLS else "", slot, multiple, str(price)))
    outcome, rows = quoted(cli, made, tmp_path, "\n".join(lines))
    assert [(row["origin"], row["slot"], Decimal(row["multiple"]), row["price"]) for row in rows] == expected
    no_zone, no_slot = (
        sum(not one[0] for one in expected),
        sum(bool(one[0]) > bool(one[1]) for one in expected),
    )
    assert min(no_zone, no_slot, 400 - no_zone - no_slot) > 20
    assert f"zones  {no_zone}, at multiple 1" in outcome.out and f"hours  {no_slot}, at" in outcome.out


def test_the_tables_own_cells_are_copied_and_formulas_are_disarmed(cli, made, tmp_path):
    header = ["id", "=note", "origin", "note", "note", "lon", "slot", "price", "fare"]
    own = [
        ["007", "=1+1", CELLS[1], 'a "b", c', "two\nlines", "-73.90", "1", "9", "$10.00"],
        ["1e3", "-2+3", "elsewhere", "Zoë;x", "'=safe", "-0.0", "0", "", "7.5"],
        ["", "\uff1d1", "", "NA", "+15551234", "", "99", "", "0"],
    ]
    with (tmp_path / "own.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *own])
    outcome = cli("quote", *made, tmp_path / "own.csv", "--out", tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        names, *rows = csv.reader(file)
    assert names == ["id", "'=note", *header[2:7], "input_price", "fare", "multiple", "price"]
    assert [row[:9] for row in rows] == [[row[0], f"'{row[1]}", *row[2:]] for row in own]
    assert float(rows[0][9]) == float(multiples(made[1])[CELLS[1], "1"]) != 1
    assert [row[9:] for row in rows[1:]] == [["1.0", "7.50"], ["1.0", "0.00"]]
    assert "kept as 'input_price'" in outcome.err
    assert "--force" in cli("quote", *made, tmp_path / "own.csv", "--out", tmp_path / "out.csv").err


def test_a_workspaces_plan_has_its_own_date_and_city(cli, made, tmp_path):
    times = ["2026-03-02 23:31", "2026-03-03 00:14", "2026-03-03 23:31", "2026-03-02 00:14", ""]
    lon, lat = CITY.positions[2]
    text = "pickup_lon,pickup_lat,when,fare\n" + "".join(f"{lon},{lat},{time},10\n" for time in times)

    def slots(folders, text, *flags):
        return [row["slot"] for row in quoted(cli, folders, tmp_path, text, *flags)[1]]

    plain = text.replace("when", "requested_at")
    assert slots(made, plain) == ["0", "2", "0", "2", ""]
    assert slots(made, plain, "--date", "2026-03-03") == ["", "", "0", "", ""]
    assert slots(made, f"origin,requested_at,fare\n{CELLS[0]},23:50,1\n{CELLS[0]},00:01,1\n") == ["1", "2"]

    live = tmp_path / "live"
    assert cli("init", live, "--city", made[0], "--pricing", "surge").code == 0
    settings = (live / "workspace.toml").read_text()
    (live / "workspace.toml").write_text(
        settings.replace("[ingest]", '[ingest]\ncolumns = { requested_at = "when" }')
    )
    ff.plan(made[0], limits=surge(), out=(plan := live / "plans" / "2026-03-02"))
    save_city_snapshot(plan / "city.parquet", CITY)
    blank = {"params": {}, "history": "", "observed_days": 0, "network": "", "offer": "", "planned": {}}
    DayRecord(day=date(2026, 3, 2), **blank).save(plan / BASIS)
    (live / "city" / "city.toml").write_text("slots = 1\n")
    assert slots((live, plan), text) == ["0", "2", "", "", ""]
    assert {row["origin"] for row in rows_of(tmp_path / "out.csv")} == {CELLS[2]}


def test_an_arc_plan_gives_its_flat_prices(made):
    plan = ff.plan(made[0], limits=ff.PriceLimits(step=0.05))
    asked = plan.prices[["origin", "destination", "slot"]].assign(fare=8.0)
    asked.loc[0, "destination"] = "elsewhere"
    priced = ff.quote(made[0], plan, asked)
    assert priced.price.tolist() == pytest.approx([8, *plan.prices.price[1:]])
    assert priced.multiple.tolist() == pytest.approx(priced.price / 8)
    with pytest.raises(ff.InputError, match="no column for destination"):
        ff.quote(made[0], plan, asked.drop(columns="destination"))


def test_a_dataframe_and_parquet_keep_their_types(made, tmp_path):
    lon, lat = CITY.positions[3]
    asked = pd.DataFrame(
        {"tags": [["a"], []], "ok": [True, False], "pickup_lon": [lon, np.nan], "pickup_lat": [lat, np.nan]},
        index=[9, 9],
    ).assign(slot=2, fare=np.float32(1200))
    priced = ff.quote(CITY, made[1], asked, decimals=0)
    pd.testing.assert_frame_equal(priced[asked.columns], asked)
    assert priced.price.tolist() == [round(1200 * float(multiples(made[1])[CELLS[3], "2"])), 1200]
    asked.to_parquet(tmp_path / "in.parquet", index=False)
    for name in ("out.parquet", "out.csv.gz"):
        ff.quote(*made, tmp_path / "in.parquet", decimals=0, out=tmp_path / name)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), priced.reset_index(drop=True))
    assert pd.read_csv(tmp_path / "out.csv.gz").tags.tolist() == ['["a"]', "[]"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("origin,slot\na,1", "no column for fare"),
        ("pickup_lon,slot,fare\n1,1,1", "no column for origin"),
        ("origin,fare\na,1", "no column for slot"),
        ("origin,slot,fare\na,1,5\na,1,-5", "in.csv, row 3: fare '-5' is out of range"),
        ("origin,slot,fare\na,1,5\na,1\na,1,5", "row 3: it has 2 cells"),
        ("origin,requested_at,fare\na,soon,5", "row 2: requested_at 'soon' is not a date and time"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(cli, made, tmp_path, text, message):
    outcome, _ = quoted(cli, made, tmp_path, text)
    assert outcome.code == 2 and message in outcome.err and not (tmp_path / "out.csv").exists()


def test_a_table_without_rows_gives_a_header(cli, made, tmp_path):
    assert quoted(cli, made, tmp_path, "pickup_lon,pickup_lat,requested_at,fare\n")[0].code == 0
    assert (tmp_path / "out.csv").read_text().endswith("fare,origin,slot,multiple,price\n")


def test_a_plan_for_another_city_is_refused(made):
    asked = pd.DataFrame({"origin": ["a"], "slot": 0, "fare": 5})
    with pytest.raises(ff.InputError, match="is not a zone of the city"):
        ff.quote(town()[0], made[1], asked)
    with pytest.raises(ff.InputError, match=r"no multiple for zone .* at slot 3"):
        ff.quote(replace(town(slots=4)[0], zones=CELLS), made[1], asked)


def test_trip_records_are_priced_under_their_own_headings(cli, made, tmp_path):
    text = f"tpep_pickup_datetime,PULocationID,total_amount,fare_amount\n2026-03-02 23:31,{CELLS[1]},99,10\n"
    outcome, rows = quoted(cli, made, tmp_path, text)
    assert outcome.code == 0, outcome.err
    assert float(rows[0]["price"]) == pytest.approx(10 * float(multiples(made[1])[CELLS[1], "0"]), abs=0.006)
