"""A study with one worker and with two: `python -m benchmarks.study`."""

import tempfile
from pathlib import Path

from .measure import FAIRFARE, print_table, run_process

CITY = ("--zones", 36, "--slots", 12, "--drivers", 2_200, "--requests", 14_000)
DESIGN = ("--seeds", 2, "--policy", "thompson", "--policy", "explore-exploit")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run_process([*FAIRFARE, "synth", "--out", folder / "city", *CITY])
        runs = {
            workers: run_process(
                [
                    *FAIRFARE,
                    "study",
                    folder / "city",
                    "--out",
                    folder / str(workers),
                    *DESIGN,
                    "--workers",
                    workers,
                ]
            )
            for workers in (1, 2)
        }
        same = (folder / "1" / "trials.csv").read_bytes() == (folder / "2" / "trials.csv").read_bytes()
    print("The paper's study of a 36-zone city with two seeds: the whole command, from cold.\n")
    print_table(
        ["Workers", "Seconds", "Speed-up", "Peak MB"],
        [
            [workers, f"{run.seconds:.0f}", f"{runs[1].seconds / run.seconds:.2f}", f"{run.peak_mb:,.0f}"]
            for workers, run in runs.items()
        ],
    )
    if not same:
        raise SystemExit("The two studies differ.")


if __name__ == "__main__":
    main()
