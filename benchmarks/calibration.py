"""How often 95% intervals hold the exact answer, over many seeds."""

import argparse
import statistics
from typing import Any

from scipy import stats

import rarecast
from tests.exact import NORMAL, RARE_RUIN, job, ruin_by_fixed_claims

CASES: dict[str, tuple[dict[str, Any], float]] = {}

for scheme in ("particles", "independent"):
    splitting = {"type": "splitting", "scheme": scheme}
    CASES[f"splitting ({scheme}), normal above 6"] = (
        job(NORMAL, {"probability": "X > 6"}, splitting, relative_error=0.1),
        stats.norm.sf(6),
    )
    CASES[f"splitting ({scheme}), ruin within a year"] = (
        job(RARE_RUIN, {"probability": "min(R) <= 0"}, splitting, relative_error=0.1),
        ruin_by_fixed_claims(0.05),
    )


def row(name: str, seeds: int) -> str:
    data, exact = CASES[name]
    results = [rarecast.estimate(data | {"seed": seed}) for seed in range(1, seeds + 1)]
    held = sum(each.interval[0] <= exact <= each.interval[1] for each in results)
    lean = statistics.fmean((each.estimate - exact) / each.std_error for each in results)
    warned = sum(bool(each.warnings) for each in results)
    return f"| {name} | {held} of {seeds} | {lean:+.2f} | {warned} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--only", default="", help="cases whose name holds this text")
    options = parser.parse_args()
    print("| method and job | intervals that held | mean error, in standard errors | warned |")
    print("| --- | --- | --- | --- |")
    for case in CASES:
        if options.only in case:
            print(row(case, options.seeds), flush=True)
