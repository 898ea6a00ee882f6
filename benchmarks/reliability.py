"""`auto` beside OpenTURNS, by squared relative error times CPU seconds, on one core.

Rarecast runs to 0.1%, pilots included. OpenTURNS runs briefly, since its score does not depend on
the length of a run, and is taken at its word on its error unless the exact answer refutes that.
"""

import math
import multiprocessing
import statistics
import time
from typing import Any

import openturns as ot

import rarecast
from benchmarks.auto import GROUPS, job_of
from benchmarks.openturns_methods import METHODS, event_of
from benchmarks.timing import heading, on_one_core, row

SEEDS = (1, 2, 3)
REFUTED = 5
FEWEST_HITS = 10
MOST_SECONDS = 30


def ours(problem: dict[str, Any], seed: int) -> float:
    started = time.process_time()
    result = rarecast.estimate(job_of(problem | {"relative_error": 0.001}, seed))
    seconds = time.process_time() - started
    if abs(result.estimate - problem["exact"]) > REFUTED * result.std_error:
        raise SystemExit(f"{problem['name']}: {result.estimate} is not {problem['exact']}")
    return result.relative_error**2 * seconds


def theirs(problem: dict[str, Any], method: str, seed: int) -> float:
    """Infinite if the method fails or is wrong. Subset sampling counts even when it is."""
    ot.RandomGenerator.SetSeed(seed)
    try:
        algorithm = METHODS[method](*event_of(problem))
        started = time.process_time()
        algorithm.run()
    except (RuntimeError, TypeError):
        return math.inf
    seconds, result = time.process_time() - started, algorithm.getResult()
    estimate = result.getProbabilityEstimate()
    error = result.getCoefficientOfVariation() * estimate
    if not 0 < error < estimate / math.sqrt(FEWEST_HITS):
        return math.inf
    is_wrong = abs(estimate - problem["exact"]) > REFUTED * error
    return math.inf if is_wrong and method != "subset" else (error / estimate) ** 2 * seconds


def median_of_theirs(problem: dict[str, Any], method: str) -> float:
    """In another process, as cross-entropy may go on for ever between two regions."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        runs = [pool.apply_async(theirs, (problem, method, seed)) for seed in SEEDS]
        try:
            return statistics.median(run.get(MOST_SECONDS) for run in runs)
        except multiprocessing.TimeoutError:
            return math.inf


def compare(problem: dict[str, Any]) -> tuple[float, float, float]:
    rarecast.estimate(job_of(problem, 0))
    own = statistics.median(ours(problem, seed) for seed in SEEDS)
    scores = {method: median_of_theirs(problem, method) for method in METHODS}
    best = min(scores, key=scores.__getitem__)
    show(problem["name"], own, scores["subset"], scores[best], best)
    return own, scores["subset"], scores[best]


def show(name: str, own: float, subset: float, best: float, method: str = "") -> None:
    row(
        name,
        f"{own:.1e}",
        *(f"{each:.1e} ({each / own:,.{int(each < 10 * own)}f})" for each in (subset, best)),
        method,
    )


if __name__ == "__main__":
    on_one_core()
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    heading(
        "problem",
        "`auto`",
        f"OpenTURNS {ot.__version__}, subset (gain)",
        "its best (gain)",
        "which is",
    )
    columns = zip(*map(compare, GROUPS["reliability"]), strict=True)
    show("geometric mean", *map(statistics.geometric_mean, columns))
