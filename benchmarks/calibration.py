"""How often 95% intervals hold the exact answer, over many seeds."""

import argparse
import math
import statistics
from typing import Any

from scipy import stats

import rarecast
from benchmarks.timing import heading, row
from tests.exact import (
    MM1,
    NORMAL,
    RARE_RUIN,
    compound,
    compound_exponential_tail,
    exponential,
    gamblers_ruin,
    job,
    law,
    ruin_by_fixed_claims,
)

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

LOSSES = compound(1, exponential())
HEAVY = {"X": law("scipy", name="levy", size=10)}
TOP = {"probability": "final(C.n) == 12"}
FAR, QUANTILE = 1e-9, stats.norm.isf(1e-9)

for name, model, estimate, method, error, exact in [
    (
        "crude, quantile",
        NORMAL,
        {"quantile": "X", "level": 0.99},
        "crude",
        0.01,
        stats.norm.isf(0.01),
    ),
    (
        "crude, shortfall",
        {"X": exponential()},
        {"expected_shortfall": "X", "level": 0.99},
        "crude",
        0.01,
        math.log(100) + 1,
    ),
    ("splitting, quantile", NORMAL, {"quantile": "X", "tail": FAR}, "splitting", 0.01, QUANTILE),
    (
        "splitting, mean given a rare event",
        NORMAL,
        {"mean": "X", "given": "X > 4"},
        "splitting",
        0.01,
        stats.norm.pdf(4) / stats.norm.sf(4),
    ),
    ("splitting, chain", gamblers_ruin(12), TOP, "splitting", 0.1, 1 / 4095),
    (
        "importance, shift",
        NORMAL,
        {"probability": "X > 5"},
        {"type": "importance", "shift": 5},
        0.02,
        stats.norm.sf(5),
    ),
    (
        "adaptive_importance, two regions",
        {"X": law("normal", size=30)},
        {"probability": "abs(sum(X)) > 30"},
        "adaptive_importance",
        0.02,
        2 * stats.norm.sf(30**0.5),
    ),
    (
        "adaptive_importance, shortfall",
        NORMAL,
        {"expected_shortfall": "X", "tail": FAR},
        "adaptive_importance",
        0.001,
        stats.norm.pdf(QUANTILE) / FAR,
    ),
    (
        "tilting, compound sum",
        LOSSES,
        {"probability": "final(L) > 30"},
        "tilting",
        0.02,
        compound_exponential_tail(1, 30),
    ),
    (
        "tilting, steady wait's quantile",
        MM1,
        {"quantile": "steady_wait(Q)", "tail": FAR},
        "tilting",
        0.01,
        math.log(0.5 / FAR),
    ),
    ("tilting, overflow time", MM1, {"mean": "overflow_time(Q, 40)"}, "tilting", 0.02, 2**41 - 43),
    (
        "conditional, heavy sum",
        HEAVY,
        {"probability": "sum(X) > 1e6"},
        "conditional",
        0.01,
        math.erf(10 / math.sqrt(2e6)),
    ),
    (
        "zero_variance, rough value",
        gamblers_ruin(12),
        TOP,
        {"type": "zero_variance", "approximation": "2^(n - 12)"},
        0.02,
        1 / 4095,
    ),
]:
    CASES[name] = job(model, estimate, method, relative_error=error), exact


def measure(name: str, seeds: int) -> None:
    data, exact = CASES[name]
    results = [rarecast.estimate(data | {"seed": seed}) for seed in range(1, seeds + 1)]
    held = sum(each.interval[0] <= exact <= each.interval[1] for each in results)
    # Not each run's own error: that grows with its estimate, and would fake a lean downward.
    errors = [each.estimate - exact for each in results]
    lean = statistics.fmean(errors) / statistics.stdev(errors)
    warned = sum(bool(each.warnings) for each in results)
    row(name, held, f"{lean:+.2f}", warned)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--only", default="", help="cases whose name holds this text")
    options = parser.parse_args()
    heading("method and job", f"held, of {options.seeds}", "mean error over its spread", "warned")
    for case in CASES:
        if options.only in case:
            measure(case, options.seeds)
