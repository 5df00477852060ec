"""A replay through Prefect and MLflow: python -m benchmarks.replay [CITY]"""

import sys
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

from fairfare.models.simulation.cities import generate_city
from fairfare.storage.replays import open_replay
from fairfare.storage.workspace.journal import read_journal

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


def _replay(command: list[object], out: Path) -> list[str]:
    """A day is timed from one day's record to the next. All else bounds Prefect's and MLflow's share."""
    process = run_process([*FAIRFARE, *command, "--days", DAYS, "--out", out])
    workspace = next(iter(open_replay(out).workspaces.values()))
    records = list(read_journal(workspace).values())[:-1]  # the last day also writes its whole plan
    day = (records[-1].published_at - records[0].published_at).total_seconds() / (len(records) - 1)
    steps = [mean(record.seconds[step] for record in records[1:]) for step in STEPS]
    disk = sum(path.stat().st_size for path in out.rglob("*")) / 2**20
    seconds = [f"{part:.2f}" for part in (day, *steps, day - sum(steps))]
    return [f"{process.seconds:.0f}", f"{process.peak_mb:,.0f}", f"{disk:.0f}", *seconds]


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
