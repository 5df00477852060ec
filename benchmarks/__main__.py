"""The timed benchmarks, one after another: `python -m benchmarks [CITY] [--only NAME]...`"""

import argparse
import subprocess
import sys

_ON_A_CITY = ("plan", "scale", "posterior", "replay")
_ALL = (
    *_ON_A_CITY,
    "ingest",
    "startup",
    "first_come",
    "big_day",
    "trips",
    "formats",
    "quote",
    "payroll",
    "study",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("city", nargs="?", help="A city with a demand.csv; else one of the paper's size is made.")
parser.add_argument("--only", action="append", choices=_ALL)
options = parser.parse_args()
for name in options.only or _ALL:
    print(f"## {name}\n", flush=True)
    city = [options.city] if options.city and name in _ON_A_CITY else []
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *city], check=True)
