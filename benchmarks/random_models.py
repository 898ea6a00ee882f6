"""How often a random job with an exact answer comes out wrong with no warning."""

import argparse
import functools
import json
import signal
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import NamedTuple

from threadpoolctl import threadpool_limits

import rarecast
from benchmarks.timing import heading, row
from tests.random_models import FAMILIES, case, kind_of
from tests.random_models.verdicts import Verdict, judge

# The tests use the seeds below this.
FIRST_SEED = 1000
# A job that overruns its `stop.seconds` by this much is cut off. It leaves time to compile.
GRACE_SECONDS = 30


class Run(NamedTuple):
    """With no verdict, the job crashed, and `note` says how. Otherwise it names the method.

    A job is `slow` if it used up its samples or its seconds.
    """

    seed: int
    verdict: Verdict | None
    note: str
    cpu_seconds: float
    slow: bool

    def faults(self) -> list[str]:
        if not self.verdict:
            return ["crashed"]
        found = {
            "silently wrong": self.verdict.silently_wrong,
            "wrong": not self.verdict.right and self.verdict.warnings,
            "warned": self.verdict.warnings,
            "slow": self.slow,
        }
        return [fault for fault, present in found.items() if present]


@contextmanager
def cut_off_after(cpu_seconds: float) -> Iterator[None]:
    def overrun(*_: object) -> None:
        raise TimeoutError(f"still running after {cpu_seconds:g} CPU seconds")

    signal.signal(signal.SIGPROF, overrun)
    signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def run(seed: int, family: str, method: str, seconds: float) -> Run:
    _, job, exact = case(seed, family)
    job |= {"method": method, "stop": job["stop"] | {"seconds": seconds}}
    started = time.process_time()
    try:
        with cut_off_after(seconds + GRACE_SECONDS):
            result = rarecast.estimate(job)
    except Exception as error:
        note = " ".join(f"{type(error).__name__}: {error}".split())
        return Run(seed, None, note, time.process_time() - started, slow=False)
    spent = time.process_time() - started
    slow = result.stopped_by in ("seconds", "samples") or result.seconds > seconds
    return Run(seed, judge(result, exact), result.method.type, spent, slow)


def in_workers(one: Callable[[int], Run], seeds: list[int], workers: int) -> Iterator[Run]:
    """The runs in order. If a worker dies, the next job runs alone, to see whether it killed it."""
    done = 0
    while done < len(seeds):
        try:
            with ProcessPoolExecutor(workers, initializer=threadpool_limits, initargs=(1,)) as pool:
                for finished in pool.map(one, seeds[done:]):
                    yield finished
                    done += 1
        except BrokenProcessPool:
            if len(seeds) == 1:
                yield Run(seeds[0], None, "its process died", cpu_seconds=0, slow=False)
            else:
                yield from in_workers(one, [seeds[done]], workers=1)
            done += 1


def share(outcomes: list[bool]) -> str:
    return f"{statistics.fmean(outcomes):.1%}" if outcomes else ""


def summary(name: str, runs: list[Run]) -> None:
    verdicts = [run.verdict for run in runs if run.verdict]
    seconds = [run.cpu_seconds for run in runs]
    row(
        name,
        len(runs),
        sum(verdict.silently_wrong for verdict in verdicts),
        sum(not verdict.right and not verdict.silently_wrong for verdict in verdicts),
        len(runs) - len(verdicts),
        share([held for verdict in verdicts if not verdict.warnings for held in verdict.held]),
        share([bool(verdict.warnings) for verdict in verdicts if verdict.right]),
        f"{statistics.median(seconds):.2f}",
        f"{max(seconds):.1f}",
    )


def table(runs: list[Run], family: str) -> None:
    heading(
        "kind",
        "jobs",
        "wrong, no warning",
        "warned, and wrong or unanswered",
        "crashed",
        "held",
        "right, yet warned",
        "median CPU s",
        "worst CPU s",
    )
    for kind in FAMILIES[family]:
        if own := [run for run in runs if kind_of(run.seed, family) == kind]:
            summary(kind, own)
    summary("all", runs)


def listed(runs: Iterator[Run], family: str) -> Iterator[Run]:
    """Passes the runs on, and prints each faulty one as it comes."""
    heading("seed", "kind", "fault", "z", "method or error", "warnings", "CPU s")
    for run in runs:
        if faults := ", ".join(run.faults()):
            z = f"{run.verdict.z:+.3g}" if run.verdict else ""
            warnings = ", ".join(run.verdict.warnings) if run.verdict else ""
            seconds = f"{run.cpu_seconds:.1f}"
            row(run.seed, kind_of(run.seed, family), faults, z, run.note, warnings, seconds)
        yield run
    print()


def measure(options: argparse.Namespace) -> None:
    family = options.family
    seeds = range(options.first, options.first + options.count)
    chosen = [seed for seed in seeds if options.kind in (None, kind_of(seed, family))]
    one = functools.partial(run, family=family, method=options.method, seconds=options.seconds)
    runs = in_workers(one, chosen, options.workers)
    table(list(listed(runs, family) if options.failures else runs), family)


def show(seed: int, family: str) -> None:
    kind, job, exact = case(seed, family)
    print(json.dumps({"kind": kind, "job": job, "exact": exact}, indent=2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="the first seed")
    parser.add_argument("--count", type=int, default=2000, help="of consecutive seeds")
    parser.add_argument("--workers", type=int, default=1, help="jobs that run at once")
    parser.add_argument("--family", choices=FAMILIES, default="fixed")
    kinds = [kind for family in FAMILIES.values() for kind in family]
    parser.add_argument("--kind", choices=kinds, help="only those seeds that are of this kind")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seconds", type=float, default=20, help="each job's `stop.seconds`")
    parser.add_argument(
        "--failures", action="store_true", help="list each wrong, warned, crashed or slow job"
    )
    parser.add_argument("--show", type=int, metavar="SEED", help="print a job and its answer")
    options = parser.parse_args()
    if options.show is None:
        measure(options)
    else:
        show(options.show, options.family)
