"""`auto` on standard reliability problems and on awkward ones: do intervals hold, and how soon?"""

import argparse
import json
import math
import statistics
from collections import Counter
from pathlib import Path
from typing import Any

import rarecast
from benchmarks.timing import on_one_core, timed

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
    print(
        f"| {problem['name']} | {method} | {held} | {warned} | {1000 * seconds:.0f} |", flush=True
    )
    return held, warned, seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("groups", nargs="*", default=list(GROUPS))
    options = parser.parse_args()
    on_one_core()
    for group in options.groups:
        print(f"| {group} | usual method | held, of {options.seeds} | warned | median ms |")
        print("| --- | --- | --- | --- | --- |")
        held, warned, times = zip(*(measure(p, options.seeds) for p in GROUPS[group]), strict=True)
        runs, typical = len(held) * options.seeds, math.exp(statistics.fmean(map(math.log, times)))
        shares = f"{sum(held) / runs:.1%} | {sum(warned) / runs:.1%}"
        print(f"| all; time as a geometric mean | | {shares} | {1000 * typical:.0f} |\n")
