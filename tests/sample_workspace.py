"""A two-zone town, its responses, and ways to read what a run left."""

import csv
import random
from datetime import date, timedelta

from fairfare.storage.workspace.folder import create_workspace

HEADER = "origin,destination,slot,price,accepted\n"
PAIRS = [("a", "a"), ("a", "b"), ("b", "a"), ("b", "b")]


def march(day):
    return date(2026, 2, 28) + timedelta(day)


def write_town(folder, timezone="UTC"):
    folder.mkdir(parents=True)
    (folder / "city.toml").write_text(
        f'slots = 3\nslot_minutes = 15\nday_start = "08:00"\ntimezone = "{timezone}"\n'
        "[prior]\nbase_value = 4\nvalue_per_km = 1.5\nrequests_per_day = 60\n"
    )
    (folder / "travel.csv").write_text(
        "origin,destination,duration,cost,km\na,a,1,0.3,1\na,b,1,0.9,3\nb,a,2,0.9,3\nb,b,1,0.3,1\n"
    )
    (folder / "drivers.csv").write_text("zone,slot,drivers\na,0,5\nb,0,3\n")
    rows = [
        f"{origin},{destination},{slot},{3 + 2 * slot},{6 + 4 * (origin != destination)},2\n"
        for origin, destination in PAIRS
        for slot in range(3)
    ]
    (folder / "demand.csv").write_text("origin,destination,slot,rate,value_mean,value_sd\n" + "".join(rows))
    return folder


def new_workspace(parent, name="town", **changes):
    city = parent / "city"
    return create_workspace(parent / name, city if city.exists() else write_town(city), changes)


def quotes(seed, count=60):
    rng = random.Random(seed)
    rows = []
    for _ in range(count):
        (origin, destination), slot = rng.choice(PAIRS), rng.randrange(3)
        rows.append(
            f"{origin},{destination},{slot},{5 + 3 * (origin != destination)},{int(rng.random() < 0.6)}\n"
        )
    return rows


def respond(workspace, *days):
    for day in days:
        (workspace.inbox / f"{march(day)}.csv").write_text(HEADER + "".join(quotes(day)))


def rows_of(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def plans_in(folder):
    """The bytes of every published table."""
    return {
        f"{path.parent.name}/{path.name}": path.read_bytes() for path in folder.glob("plans/[0-9]*/*.csv")
    }


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def mlflow_runs(store):
    """The active runs of a folder's store, or of a server, oldest first, each with its curves."""
    from mlflow import MlflowClient

    client = MlflowClient(store if isinstance(store, str) else f"sqlite:///{store / 'mlflow.db'}")
    experiments = [one.experiment_id for one in client.search_experiments()]
    return [
        (
            run,
            {
                name: sorted(
                    (one.step, one.value) for one in client.get_metric_history(run.info.run_id, name)
                )
                for name in run.data.metrics
            },
        )
        for run in client.search_runs(experiments, order_by=["start_time"])
    ]


def curves(store):
    ((_, found),) = mlflow_runs(store)
    return found
