"""Whole commands, from a shell's point of view, with the kernels already compiled."""

import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.timing import heading, on_one_core, row, timed

if __name__ == "__main__":
    on_one_core()
    heading("command", "seconds, median of 7")
    for arguments in ("--help", "run examples/structure.yaml"):
        command = [Path(sys.executable).with_name("rarecast"), *arguments.split()]
        run = partial(subprocess.run, command, check=True, capture_output=True)
        run()
        row(f"`rarecast {arguments}`", f"{statistics.median(timed(run)[0] for _ in range(7)):.2f}")
