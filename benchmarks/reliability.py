"""`auto` beside OpenTURNS, by CPU time to a relative error, on one core.

Rarecast runs to each error, pilots included. OpenTURNS runs briefly, and its time is scaled by the
square of its error, on which it is taken at its word unless the exact answer refutes that. That
leaves it no fixed cost, not even its search for a design point, which favours it most at 5%.
"""

import math
import multiprocessing
import statistics
import time
from typing import Any, NamedTuple

import openturns as ot

import rarecast
from benchmarks.auto import GROUPS, job_of
from benchmarks.hardware import processor
from benchmarks.openturns_methods import METHODS, event_of
from benchmarks.timing import heading, on_one_core, rounded, row

SEEDS = (1, 2, 3)
# Its runs take milliseconds, and so vary more.
OUR_SEEDS = range(1, 8)
DEFAULT_ERROR = 0.01
ERRORS = (0.05, DEFAULT_ERROR, 0.001)
REFUTED = 5
FEWEST_HITS = 10
MOST_SECONDS = 15
# The seeds of a method differ by less than this factor.
HOPELESS = 3


class Times(NamedTuple):
    """CPU seconds of OpenTURNS to the default error, and of Rarecast to each of `ERRORS`."""

    subset: float
    best: float
    ours_to_loose: float
    ours: float
    ours_to_tight: float


def ours(problem: dict[str, Any], error: float, seed: int) -> float:
    started = time.process_time()
    result = rarecast.estimate(job_of(problem | {"relative_error": error}, seed))
    seconds = time.process_time() - started
    if abs(result.estimate - problem["exact"]) > REFUTED * result.std_error:
        raise SystemExit(f"{problem['name']}: {result.estimate} is not {problem['exact']}")
    return seconds


def theirs(problem: dict[str, Any], method: str, seed: int) -> float:
    """Seconds to the default error; infinite if it fails, or is wrong and not subset sampling."""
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
    if abs(estimate - problem["exact"]) > REFUTED * error and method != "subset":
        return math.inf
    return (error / estimate / DEFAULT_ERROR) ** 2 * seconds


def median_of_theirs(problem: dict[str, Any], method: str, to_beat: float) -> float:
    """In another process, as cross-entropy may go on for ever between two regions.

    A method whose first seed is far slower than the time `to_beat` gets no other.
    """
    with multiprocessing.get_context("fork").Pool(1) as pool:
        times = []
        for seed in SEEDS:
            try:
                times.append(pool.apply_async(theirs, (problem, method, seed)).get(MOST_SECONDS))
            except multiprocessing.TimeoutError:
                return math.inf
            if HOPELESS * to_beat < times[0] < math.inf:
                break
        return statistics.median(times)


def compare(problem: dict[str, Any]) -> Times:
    rarecast.estimate(job_of(problem, 0))
    own = [statistics.median(ours(problem, error, seed) for seed in OUR_SEEDS) for error in ERRORS]
    by_method: dict[str, float] = {}
    for method in METHODS:
        to_beat = min(by_method.values(), default=math.inf)
        by_method[method] = median_of_theirs(problem, method, to_beat)
    best = min(by_method, key=by_method.__getitem__)
    times = Times(by_method["subset"], by_method[best], *own)
    show(problem["name"], times, best)
    return times


def show(name: str, times: Times, method: str = "") -> None:
    own = []
    for error, seconds in zip(ERRORS, times[2:], strict=True):
        gain = times.best * (DEFAULT_ERROR / error) ** 2 / seconds
        own.append(f"{rounded(1000 * seconds)} ({rounded(gain)})")
    row(name, rounded(1000 * times.subset), rounded(1000 * times.best), method, *own)


def show_mean(name: str, rows: list[Times]) -> None:
    show(name, Times(*map(statistics.geometric_mean, zip(*rows, strict=True))))


if __name__ == "__main__":
    on_one_core()
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    heading(
        f"ms on {processor()}",
        f"OpenTURNS {ot.__version__}, subset, to 1%",
        "its best, to 1%",
        "which is",
        *(f"`auto` to {100 * error:g}% (gain on the best)" for error in ERRORS),
    )
    tuned_on = [compare(problem) for problem in GROUPS["reliability"]]
    show_mean("geometric mean of those tuned on", tuned_on)
    held_out = [compare(problem) for problem in GROUPS["held-out"]]
    show_mean("geometric mean of those held out", held_out)
    show_mean("geometric mean of all", tuned_on + held_out)
