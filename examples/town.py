"""A made-up taxi fleet for the tutorial, docs/going-live.md. It stands in for your own systems.

    python town.py export FOLDER           writes the fleet's records from before it used fairfare
    python town.py drive WORKSPACE DATE    drives one day, and leaves its quote log in the inbox

It does not import fairfare. Like dispatch software, it only reads a plan's tables and writes logs.
"""

import argparse
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

# Each district's position in km east and north of the centre, and its shares of the homes and the jobs.
DISTRICTS = pd.DataFrame(
    [
        ("Centre", 0.0, 0.0, 0.10, 0.40),
        ("Station", 1.5, -1.0, 0.15, 0.25),
        ("Harbour", -2.0, -1.5, 0.10, 0.15),
        ("Campus", 2.5, 1.5, 0.15, 0.10),
        ("Northside", 0.0, 3.0, 0.30, 0.05),
        ("Westside", -3.0, 1.0, 0.20, 0.05),
    ],
    columns=["zone", "east", "north", "homes", "jobs"],
)
ZONES = DISTRICTS["zone"].to_numpy()
PLACES = DISTRICTS[["east", "north"]].to_numpy()
ROAD_KM = np.maximum(1.3 * np.linalg.norm(PLACES[:, None] - PLACES, axis=2), 1.5)
KM_PER_MINUTE = 0.3
SLOTS, SLOT_MINUTES, FIRST_HOUR = 8, 15, 8
LAST_REQUEST_MINUTE = SLOTS * SLOT_MINUTES - 3  # so that every pickup falls within the drivers' shift
REQUESTS_PER_DAY, DRIVERS = 1200, 160
DRIVER_IDS = np.array([f"D{number:03d}" for number in range(DRIVERS)])
HOME = np.searchsorted(DISTRICTS["homes"].cumsum(), (np.arange(DRIVERS) + 0.5) / DRIVERS)

# How riders really respond to price. The operator in the tutorial does not know this.
ACCEPTANCE, ELASTICITY = 0.6, 0.8


def requests(day: date, rng: np.random.Generator) -> pd.DataFrame:
    """Draw a day's riders in order of time. Most go to work, so cars gather where the jobs are."""
    usual = REQUESTS_PER_DAY * (0.8 if day.weekday() >= 5 else 1.0)
    count = rng.poisson(usual * rng.lognormal(0.0, 0.08))
    minute = np.sort(rng.uniform(0, LAST_REQUEST_MINUTE, count))
    home, job = (rng.choice(len(ZONES), count, p=DISTRICTS[share]) for share in ("homes", "jobs"))
    to_work = rng.random(count) < 0.8
    origin, destination = np.where(to_work, home, job), np.where(to_work, job, home)
    km = (ROAD_KM[origin, destination] * rng.lognormal(0.0, 0.2, count)).round(1)
    # The highest multiple of the fare that a rider would pay is logistic.
    scale = (1 - ACCEPTANCE) / ELASTICITY
    highest = rng.logistic(1 + scale * np.log(ACCEPTANCE / (1 - ACCEPTANCE)), scale, count)
    riders = {"minute": minute, "slot": (minute // SLOT_MINUTES).astype(int), "highest_multiple": highest}
    trips = {"origin": origin, "destination": destination, "km": km, "fare": (3.5 + 1.8 * km).round(2)}
    return pd.DataFrame(riders | trips | {"pickup_km": rng.uniform(0.1, 0.7, count).round(1)})


def read_plan(folder: Path | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the multiples by slot and zone, and the shares of free cars by slot, origin and destination.

    Without a plan, the fleet charges today's fares and moves no car.
    """
    multiple, share = np.ones((SLOTS, len(ZONES))), np.zeros((SLOTS, len(ZONES), len(ZONES)))
    if folder is not None:
        index = {zone: number for number, zone in enumerate(ZONES)}
        surge, moves = pd.read_csv(folder / "surge.csv"), pd.read_csv(folder / "repositioning.csv")
        multiple[surge["slot"], surge["zone"].map(index)] = surge["multiple"]
        for move in moves.to_dict("records"):
            share[move["slot"], index[move["origin"]], index[move["destination"]]] = move["share"]
    return multiple, share


def drive(day: date, plan: Path | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Drive one day under the plan in that folder, if any. Return the quote log and the completed trips."""
    rng = np.random.default_rng(day.toordinal())
    riders, (multiple, share) = requests(day, rng), read_plan(plan)
    quoted = multiple[riders["slot"], riders["origin"]]
    riders["price"] = (quoted * riders["fare"]).round(2)
    riders["accepted"] = quoted <= riders["highest_multiple"]

    zone, free_at, empty_km = HOME.copy(), np.zeros(DRIVERS), np.zeros(DRIVERS)
    rides = {}
    booked = riders[riders["accepted"]].to_dict("index")
    for slot in range(SLOTS):
        # A rider gets the car that has waited longest in the district, or else goes without.
        for row, rider in booked.items():
            if rider["slot"] != slot:
                continue
            waiting = np.flatnonzero((zone == rider["origin"]) & (free_at <= rider["minute"]))
            if len(waiting):
                car = waiting[free_at[waiting].argmin()]
                pickup = rider["minute"] + rider["pickup_km"] / KM_PER_MINUTE
                zone[car], free_at[car] = rider["destination"], pickup + rider["km"] / KM_PER_MINUTE
                rides[row] = DRIVER_IDS[car], pickup, free_at[car], empty_km[car] + rider["pickup_km"]
                empty_km[car] = 0.0
        # As the slot ends, the plan's shares of the cars that have waited through it drive elsewhere.
        now = (slot + 1) * SLOT_MINUTES
        for car in np.flatnonzero(free_at <= now - SLOT_MINUTES):
            target = np.searchsorted(share[slot, zone[car]].cumsum(), rng.random(), side="right")
            if target < len(ZONES):
                km = ROAD_KM[zone[car], target]
                zone[car], free_at[car], empty_km[car] = target, now + km / KM_PER_MINUTE, empty_km[car] + km

    def clock(minutes: pd.Series) -> pd.Series:
        return (pd.Timestamp(day) + pd.to_timedelta(60 * FIRST_HOUR + minutes, unit="min")).dt.floor("s")

    riders = riders.assign(origin=ZONES[riders["origin"]], destination=ZONES[riders["destination"]])
    riders = riders.assign(requested_at=clock(riders["minute"]), served=riders.index.isin(list(rides)))
    quotes = riders[["requested_at", "origin", "destination", "fare", "price", "accepted", "served"]]
    trips = pd.DataFrame.from_dict(rides, "index", columns=["driver", "pickup", "dropoff", "empty_km"])
    trips = trips.join(riders[["origin", "destination", "km", "price"]]).rename(columns={"price": "fare"})
    trips.insert(1, "pickup_time", clock(trips.pop("pickup")))
    trips.insert(2, "dropoff_time", clock(trips.pop("dropoff")))
    return quotes, trips.round({"empty_km": 1})


def export(folder: Path) -> None:
    """Write 19 days of trips, the last week's quote log, the roster and the districts' positions."""
    (folder / "quotes").mkdir(parents=True)
    days = [date(2026, 2, 11) + timedelta(number) for number in range(19)]
    quotes, trips = zip(*map(drive, days), strict=True)
    pd.concat(trips[:14]).to_csv(folder / "earlier-trips.csv", index=False)
    pd.concat(trips[14:]).to_csv(folder / "later-trips.csv", index=False)
    for day, log in zip(days[-7:], quotes[-7:], strict=True):
        log.to_csv(folder / "quotes" / f"{day}.csv", index=False)
    roster = pd.DataFrame({"driver_id": DRIVER_IDS, "zone": ZONES[HOME], "slot": 0})
    roster.to_csv(folder / "drivers.csv", index=False)
    degrees = pd.DataFrame(PLACES / 111.2 + [10, 0], columns=["lon", "lat"]).round(5)  # on the equator
    degrees.assign(zone=ZONES).to_csv(folder / "zones.csv", index=False)
    print(f"Wrote the records of {days[0]} to {days[-1]} to {folder}.")


def drive_live(workspace: Path, day: date) -> None:
    """Drive a day under the workspace's published plan, or at today's fares if there is none."""
    plan = workspace / "plans" / str(day)
    quotes, trips = drive(day, plan if plan.is_dir() else None)
    quotes.to_csv(workspace / "inbox" / f"{day}.csv", index=False)
    (folder := workspace.parent / "driven").mkdir(exist_ok=True)
    trips.to_csv(folder / f"{day}.csv", index=False)
    prices = "under the plan" if plan.is_dir() else "at today's fares"
    print(f"Drove {day} {prices}: {len(quotes):,} quotes and {len(trips):,} trips.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    exporting, driving = commands.add_parser("export"), commands.add_parser("drive")
    exporting.add_argument("folder", type=Path)
    exporting.set_defaults(run=export)
    driving.add_argument("workspace", type=Path)
    driving.add_argument("day", type=date.fromisoformat)
    driving.set_defaults(run=drive_live)
    arguments = vars(parser.parse_args())
    arguments.pop("run")(**arguments)


if __name__ == "__main__":
    main()
