"""What ten times the samples, dimensions or steps cost, on one core."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import rarecast
from benchmarks.timing import best_of, heading, on_one_core, row
from tests.exact import RARE_RUIN, compound, exponential, job, law

SQUARES, ENDS_HIGH = {"mean": "sum(X^2)"}, {"probability": "final(X) > 0"}
WELLS = partial(law, "sde", start=-1, drift="x - x^3", diffusion=0.5, horizon=1)
RUIN = {"probability": "min(R) <= 0"}

FAMILIES: list[tuple[str, int, Callable[[int], dict[str, Any]]]] = [
    ("samples, crude", 10**7, lambda n: job({"X": law("normal", size=2)}, SQUARES, samples=n)),
    ("samples, splitting", 10**7, lambda n: job(RARE_RUIN, RUIN, "splitting", samples=n)),
    ("dimensions", 100, lambda n: job({"X": law("normal", size=n)}, SQUARES, samples=4e5)),
    ("dimensions", 1000, lambda n: job({"X": law("normal", size=n)}, SQUARES, samples=4e4)),
    ("steps of an SDE", 50, lambda n: job({"X": WELLS(steps=n)}, ENDS_HIGH, samples=4e5)),
    ("steps of an SDE", 500, lambda n: job({"X": WELLS(steps=n)}, ENDS_HIGH, samples=4e4)),
    (
        "steps of a Brownian path",
        500,
        lambda n: job({"X": law("brownian", horizon=1, steps=n)}, {"mean": "max(X)"}, samples=4e4),
    ),
    ("jumps", 100, lambda n: job(compound(n, exponential()), {"mean": "max(L)"}, samples=1e5)),
]


def peak_megabytes(run: Callable[[], object]) -> float:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


if __name__ == "__main__":
    on_one_core()
    heading("ten times the", "from", "times as long", "peak MB, before and after")
    for name, size, job_of in FAMILIES:
        runs = [partial(rarecast.estimate, job_of(n)) for n in (size, 10 * size)]
        small, large = best_of(*runs, rounds=5)
        peaks = ", ".join(f"{peak_megabytes(run):.1f}" for run in runs)
        row(name, f"{size:,}", f"{large / small:.1f}", peaks)
