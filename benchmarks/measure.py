"""Timing a process, and printing the results."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Thread

import psutil

FAIRFARE = (sys.executable, "-m", "fairfare")


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float  # of the process and all that it starts, together
    output: str


def run_process(arguments: Sequence[object]) -> Measured:
    """Run a command to its end. A failure stops the benchmark and shows what the command said."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        peaks, ended = [0], Event()
        started = time.perf_counter()
        process = subprocess.Popen([str(part) for part in arguments], stdout=output, stderr=errors)
        watcher = Thread(target=_watch_memory, args=(psutil.Process(process.pid), peaks, ended))
        watcher.start()
        process.wait()
        seconds = time.perf_counter() - started
        ended.set()
        watcher.join()
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise SystemExit(f"{' '.join(map(str, arguments))} failed:\n{errors.read()}")
        return Measured(seconds, max(peaks) / 2**20, output.read())


def _watch_memory(process: psutil.Process, peaks: list[int], ended: Event) -> None:
    while not ended.wait(0.1):
        with suppress(psutil.Error, OSError):
            peaks.append(sum(one.memory_info().rss for one in [process, *process.children(recursive=True)]))
            peaks.append(_high_water_mark(process.pid))


def _high_water_mark(pid: int) -> int:
    """Linux's own record of a process's peak, which catches what falls between two samples."""
    status = Path(f"/proc/{pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for cells in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(map(str, cells))} |")
    print(flush=True)
