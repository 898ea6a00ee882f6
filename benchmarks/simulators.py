"""A simulator's calls to a 10% error: `auto` beside OpenTURNS, or alone with its calibration.

Calls are the median over seeds, and the error is the root mean square of the true relative errors.
A run that breaks down or passes a million calls has failed. It enters neither, and has not held.
"""

import argparse
import math
import multiprocessing
import statistics
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

from threadpoolctl import threadpool_limits

import rarecast
from benchmarks.costly_problems import ERROR, MOST_CALLS, PROBLEMS, Problem, Run
from benchmarks.timing import heading, row

DECLARED_SECONDS = 60

Runs = Sequence[Run | None]


def ours(problem: Problem, seed: int) -> Run | None:
    job = {
        "model": problem.model,
        "estimate": {"probability": f"g({', '.join(problem.model)}) < 0"},
        "stop": {"relative_error": ERROR, "samples": MOST_CALLS},
        "seed": seed,
    }
    simulator = rarecast.Simulator(problem.margin, seconds=DECLARED_SECONDS)
    try:
        result = rarecast.estimate(job, functions={"g": simulator})
    except rarecast.JobFailed:
        return None
    if result.stopped_by != "relative_error":
        return None
    figures = result.samples, result.estimate, result.std_error, result.interval
    return Run(*figures, has_warned=bool(result.warnings))


def on_one_thread(method: Callable[[Problem, int], Run | None], name: str, seed: int) -> Run | None:
    with threadpool_limits(1):
        return method(PROBLEMS[name], seed)


def over_exact(runs: Runs, exact: float) -> Runs:
    """In units of the exact answer, so that those of several problems can be pooled."""
    return [
        run
        and run._replace(
            estimate=run.estimate / exact,
            std_error=run.std_error / exact,
            interval=tuple(end / exact for end in run.interval),
        )
        for run in runs
    ]


def measure(
    method: Callable[[Problem, int], Run | None], name: str, seeds: range, pool: Executor
) -> Runs:
    runs = list(pool.map(partial(on_one_thread, method, name), seeds))
    return over_exact(runs, PROBLEMS[name].exact)


def calls(runs: Runs) -> str:
    ended = [run.calls for run in runs if run]
    if not ended:
        return "fails"
    failed = f" ({len(runs) - len(ended)} failed)" if len(ended) < len(runs) else ""
    return f"{statistics.median(ended):,.0f}{failed}"


def error(runs: Runs) -> str:
    squares = [(run.estimate - 1) ** 2 for run in runs if run]
    return f"{math.sqrt(statistics.fmean(squares)):.0%}" if squares else ""


def held(runs: Runs) -> int:
    return sum(run.interval[0] <= 1 <= run.interval[1] for run in runs if run)


def doubts(runs: Runs) -> tuple[str, str, int]:
    """The mean and the worst of the errors over their standard errors, and the runs that warned."""
    scores = [(run.estimate - 1) / run.std_error for run in runs if run]
    if not scores:
        return "", "", 0
    warned = sum(run.has_warned for run in runs if run)
    return f"{statistics.fmean(scores):+.2f}", f"{max(scores, key=abs):+.1f}", warned


def beside_the_peers(names: list[str], seeds: range, pool: Executor) -> None:
    # Only here, so that the calibration needs no OpenTURNS.
    from benchmarks.openturns_calls import PEERS, VERSION

    titles = ["`auto`", *(f"OpenTURNS {VERSION}, {peer}" for peer in PEERS)]
    columns = [(f"{title}: calls", "error", f"held, of {len(seeds)}") for title in titles]
    heading("problem", "variables", *sum(columns, ()))
    for name in names:
        problem = PROBLEMS[name]
        methods = [ours, *(tuned(problem) for tuned in PEERS.values())]
        measured = [measure(method, name, seeds, pool) for method in methods]
        cells = [cell(runs) for runs in measured for cell in (calls, error, held)]
        row(name, sum(problem.sizes), *cells)


def alone(names: list[str], seeds: range, pool: Executor) -> None:
    heading("problem", "calls", "error", f"held, of {len(seeds)}", "mean z", "worst z", "warned")
    pooled: list[Run | None] = []
    for name in names:
        runs = measure(ours, name, seeds, pool)
        row(name, calls(runs), error(runs), held(runs), *doubts(runs))
        pooled += runs
    row("all", "", error(pooled), f"{held(pooled) / len(pooled):.1%}", *doubts(pooled))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--only", default="", help="problems whose name holds this text")
    parser.add_argument("--no-peers", action="store_true", help="print the calibration table")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    chosen = [name for name in PROBLEMS if options.only in name]
    if not chosen or options.seeds < 1:
        parser.error(f"give a seed at least, and part of one of {', '.join(PROBLEMS)}")
    table = alone if options.no_peers else beside_the_peers
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as workers:
        table(chosen, range(options.first_seed, options.first_seed + options.seeds), workers)
