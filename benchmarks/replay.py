"""A replay through Prefect and MLflow: python -m benchmarks.replay [CITY]"""

import sys
import time
import tracemalloc
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

import numpy as np

from fairfare.models.policies.registry import make_policy
from fairfare.models.simulation.cities import generate_city
from fairfare.models.simulation.riders import Simulator
from fairfare.storage.replays import date_of, open_replay
from fairfare.storage.workspace.folder import Workspace, create_workspace
from fairfare.storage.workspace.journal import read_journal
from fairfare.storage.workspace.ledger import store_responses
from fairfare.tasks.learner import History, Learner

from .cities import benchmark_city, stored
from .measure import FAIRFARE, print_table, run_process

DAYS = 50
POLICIES = ("thompson", "pooled")
STEPS = ("ingest", "update", "sample", "dispatch", "pay", "audit")


def main(folder: Path | None = None) -> None:
    with TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        city = stored(scratch / "city", *benchmark_city(folder))
        tiny = stored(scratch / "tiny", *generate_city(zones=2, slots=2, drivers=4, requests=20))
        runs: dict[str, list[object]] = {
            "demo, from cold": ["demo"],
            **{f"replay, {policy}": ["replay", city, "--policy", policy] for policy in POLICIES},
            "replay, 2 zones": ["replay", tiny, "--policy", "thompson"],
        }
        print_table(
            [f"{DAYS} days", "Seconds", "Peak MB", "Disk MB", "A day (s)", *STEPS, "All else"],
            (
                [name, *_replay(command, scratch / f"out-{at}")]
                for at, (name, command) in enumerate(runs.items())
            ),
        )
        print_table(
            [
                "Update from a checkpoint",
                "Day 50 (s)",
                "Day 500 (s)",
                "Ratio",
                "Day 50 (MB)",
                "Day 500 (MB)",
                "Ratio",
            ],
            ([policy, *_update_growth(policy, scratch / policy)] for policy in POLICIES),
        )


def _replay(command: list[object], out: Path) -> list[str]:
    """A day is timed from one day's record to the next. All else bounds Prefect's and MLflow's share."""
    process = run_process([*FAIRFARE, *command, "--days", DAYS, "--out", out])
    (workspace,) = open_replay(out).workspaces.values()
    records = list(read_journal(workspace).values())[:-1]  # the last day also writes its whole plan
    day = (records[-1].published_at - records[0].published_at).total_seconds() / (len(records) - 1)
    steps = [mean(record.seconds[step] for record in records[1:]) for step in STEPS]
    disk = sum(path.stat().st_size for path in out.rglob("*")) / 2**20
    seconds = [f"{part:.2f}" for part in (day, *steps, day - sum(steps))]
    return [f"{process.seconds:.0f}", f"{process.peak_mb:,.0f}", f"{disk:.0f}", *seconds]


def _update_growth(policy: str, scratch: Path) -> list[str]:
    """Prices differ every day, as they do under sampling, so no two days' responses merge."""
    city, demand = generate_city(zones=36, slots=12, drivers=2500, requests=14_000)
    scratch.mkdir()
    workspace = create_workspace(
        scratch / "workspace", stored(scratch / "city", city, demand), {"policy": policy}
    )
    riders, rng, history = Simulator(city, demand), np.random.default_rng(0), []
    for day in map(date_of, range(1, 500)):
        price = demand.value_mean * rng.uniform(0.7, 1.2, city.arc_count)
        history.append((day, store_responses(workspace, riders.responses(day, price))))
    (early, small), (late, large) = (_update(workspace, history[: day - 1]) for day in (50, 500))
    return [
        *(f"{figure:.2f}" for figure in (early, late, late / early)),
        f"{small:.0f}",
        f"{large:.0f}",
        f"{large / small:.2f}",
    ]


def _update(workspace: Workspace, history: History) -> tuple[float, float]:
    """Seconds and peak MB for a new process's update, given the checkpoint that the day before left."""
    policy, day = make_policy(workspace.settings.policy, workspace.read_city()), date_of(len(history) + 1)
    yesterday = Learner(workspace, policy, "")
    yesterday.posterior(history[-1][0], history[:-1])
    yesterday.save()
    seconds = []
    for _ in range(5):
        started = time.perf_counter()
        Learner(workspace, policy, "").posterior(day, history)
        seconds.append(time.perf_counter() - started)
    tracemalloc.start()
    Learner(workspace, policy, "").posterior(day, history)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 2**20


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
