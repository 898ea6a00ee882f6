"""Whole commands, as a shell sees them: a first run, which compiles its kernels, and later ones."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import heading, on_one_core, row, timed

COMMANDS = [
    "run examples/ruin.yaml",
    "run examples/structure.yaml",
    "run examples/queueing.yaml",
    "--help",
]
FIRST_RUNS, LATER_RUNS = 3, 2
"""Each first run has an empty cache, and is followed by that many later ones."""

Seconds = tuple[float, float]
"""Of CPU time, and by the clock."""


def seconds_of(arguments: str, cache: str) -> Seconds:
    def run() -> None:
        command = [Path(sys.executable).with_name("rarecast"), *arguments.split()]
        settings = os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run(command, env=settings, check=True, capture_output=True)

    before = os.times()
    clock, _ = timed(run)
    after = os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system, clock


def medians(runs: list[Seconds]) -> Seconds:
    cpu, clock = zip(*runs, strict=True)
    return statistics.median(cpu), statistics.median(clock)


def first_and_later(arguments: str) -> tuple[Seconds, Seconds]:
    first, later = [], []
    for _ in range(FIRST_RUNS):
        with tempfile.TemporaryDirectory() as cache:
            first.append(seconds_of(arguments, cache))
            later += [seconds_of(arguments, cache) for _ in range(LATER_RUNS)]
    return medians(first), medians(later)


if __name__ == "__main__":
    on_one_core()
    heading("CPU seconds (by the clock)", "first run", "a later run", "2.5 times that, plus 2 s")
    for arguments in COMMANDS:
        first, later = first_and_later(arguments)
        target = tuple(2.5 * seconds + 2 for seconds in later)
        cells = (f"{cpu:.1f} ({clock:.1f})" for cpu, clock in (first, later, target))
        row(f"`rarecast {arguments}`", *cells)
