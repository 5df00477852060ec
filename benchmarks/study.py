"""A study with one worker and with two: `python -m benchmarks.study`."""

import tempfile
from pathlib import Path

from .measure import FAIRFARE, print_table, run_process

CITY = ("--zones", 36, "--slots", 12, "--drivers", 2_200, "--requests", 14_000)
DESIGN = ("--seeds", 2, "--policy", "thompson", "--policy", "explore-exploit")
WORKERS = (2, 1, 2)  # in this order, so that a machine whose speed drifts shows it


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        city = Path(scratch, "city")
        run_process([*FAIRFARE, "synth", "--out", city, *CITY])
        runs, trials = [], set()
        for turn, workers in enumerate(WORKERS):
            out = Path(scratch, str(turn))
            runs.append(run_process([*FAIRFARE, "study", city, "--out", out, *DESIGN, "--workers", workers]))
            trials.add((out / "trials.csv").read_bytes())
    print("The paper's study of a 36-zone city with two seeds: the whole command, from cold.\n")
    alone = runs[WORKERS.index(1)].seconds
    print_table(
        ["Workers", "Seconds", "Speed-up", "Peak MB"],
        [
            [workers, f"{run.seconds:.0f}", f"{alone / run.seconds:.2f}", f"{run.peak_mb:,.0f}"]
            for workers, run in zip(WORKERS, runs, strict=True)
        ],
    )
    if len(trials) > 1:
        raise SystemExit("The studies differ.")


if __name__ == "__main__":
    main()
