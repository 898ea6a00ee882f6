"""`auto` on standard reliability problems and on awkward ones: do intervals hold, and how soon?"""

import argparse
import json
import statistics
from collections import Counter
from pathlib import Path
from typing import Any

import rarecast
from benchmarks.timing import heading, on_one_core, row, timed

GROUPS = json.loads(Path(__file__).with_name("problems.json").read_text())


def job_of(problem: dict[str, Any], seed: int) -> dict[str, Any]:
    stop = {"relative_error": problem["relative_error"]}
    return {"model": problem["model"], "estimate": problem["estimate"], "stop": stop, "seed": seed}


def measure(problem: dict[str, Any], seeds: int) -> tuple[int, int, float]:
    """Prints a row. Returns how many intervals held, how many runs warned, and the median time."""
    rarecast.estimate(job_of(problem, 0))
    runs = [timed(rarecast.estimate, job_of(problem, seed)) for seed in range(1, seeds + 1)]
    seconds, results = statistics.median(run[0] for run in runs), [run[1] for run in runs]
    held = sum(each.interval[0] <= problem["exact"] <= each.interval[1] for each in results)
    warned = sum(bool(each.warnings) for each in results)
    ((method, _),) = Counter(each.method.type for each in results).most_common(1)
    row(problem["name"], method, held, warned, f"{1000 * seconds:.0f}")
    return held, warned, seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("group", choices=GROUPS)
    options = parser.parse_args()
    on_one_core()
    heading("problem", "usual method", f"held, of {options.seeds}", "warned", "median ms")
    rows = [measure(problem, options.seeds) for problem in GROUPS[options.group]]
    held, warned, times = zip(*rows, strict=True)
    shares = (f"{sum(each) / len(rows) / options.seeds:.1%}" for each in (held, warned))
    row(
        "all; time as a geometric mean",
        "",
        *shares,
        f"{1000 * statistics.geometric_mean(times):.0f}",
    )
