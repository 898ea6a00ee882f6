"""A simulation: how many cores the real service and scheduler keep busy, if tasks only sleep.

`python -m benchmarks.cluster pilot` instead times a splitting job, from its pilot to its end.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import psutil

import rarecast
from benchmarks import sleeping_workers
from benchmarks.costly_paths import uneven_well
from benchmarks.timing import heading, row, timed
from rarecast_workers.execution.backends.cluster import client_at
from tests.exact import NORMAL, job
from tests.servers import dask, eventually, free_port, killed_at_the_end, serving

CLUSTERS = ((20, 1), (100, 1), (250, 4))
"""Workers, and the threads of each."""
ENDLESS = job(NORMAL, {"mean": "X^2"}, samples=1e15)
TINY = job(NORMAL, {"mean": "X^2"}, samples=1000)
SPLIT = uneven_well(samples=1.2e7)
"""These samples take it to about 1%."""
SAME_PILOT = uneven_well(samples=4e5)
WORKERS = [sys.executable, "-c", "from benchmarks.sleeping_workers import main; main()"]


def cpu_seconds(*processes: subprocess.Popen[bytes]) -> list[float]:
    """Each one's, with its children's, since a job's driver is a child of the API."""
    parents = [psutil.Process(each.pid) for each in processes]
    return [
        sum(sum(member.cpu_times()[:2]) for member in (parent, *parent.children(recursive=True)))
        for parent in parents
    ]


class Simulated(NamedTuple):
    """A service whose workers only sleep."""

    client: rarecast.Client
    processes: list[subprocess.Popen[bytes]]
    """The API and the scheduler."""
    ask_workers: Callable[..., Any]
    """Calls a function in the process that holds all the workers."""


@contextmanager
def simulated(workers: int, threads: int) -> Iterator[Simulated]:
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    with (
        tempfile.TemporaryDirectory() as data,
        dask("scheduler", "--port", port, stderr=subprocess.DEVNULL) as scheduler,
        killed_at_the_end([*WORKERS, address, workers, threads]),
        serving(data, "--scheduler", address, log_level="error") as api,
        rarecast.Client(api.url) as client,
        client_at(address) as direct,
    ):
        eventually(lambda: sum(direct.nthreads().values()) == workers * threads)
        any_worker = next(iter(direct.nthreads()))

        def ask_workers(function: Callable[..., Any], *arguments: Any) -> Any:
            return direct.run(function, *arguments, workers=[any_worker])[any_worker]

        yield Simulated(client, [api.process, scheduler], ask_workers)


def endless_job(workers: int, threads: int) -> None:
    cores = workers * threads
    window = max(20, cores / 50)
    with simulated(workers, threads) as (client, processes, ask_workers):
        handle = client.submit(ENDLESS)
        time.sleep(window)
        start, before = time.time(), cpu_seconds(*processes)
        time.sleep(window)
        end, after = time.time(), cpu_seconds(*processes)
        tasks, slept = ask_workers(sleeping_workers.work_between, start, end)
        waits = [timed(lambda: client.submit(TINY).result())[0] for _ in range(5)]
        handle.cancel()
    costs = [f"{1000 * (b - a) / tasks:.1f}" for a, b in zip(before, after, strict=True)]
    busy, rate = slept / cores / (end - start), tasks / (end - start)
    row(f"{cores:,} ({workers})", f"{busy:.1%}", f"{rate:.0f}", *costs, f"{max(waits):.2f}")


def job_with_a_pilot(workers: int, threads: int) -> None:
    with simulated(workers, threads) as (client, _, ask_workers):
        # The workers compute this pilot in earnest, and can then sleep through the next.
        client.submit(SAME_PILOT).result()
        start = time.time()
        client.submit(SPLIT).result()
        seconds = time.time() - start
        main_began, in_main, in_pilot = ask_workers(sleeping_workers.work_since, start)
    work, pilot = in_pilot + in_main, main_began - start
    row(
        f"{workers * threads:,} ({workers})",
        f"{work:.0f} ({in_pilot:.1f})",
        f"{seconds:.1f}",
        f"{pilot:.1f} ({pilot / seconds:.0%})",
        f"{work / seconds:.0f}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instead", nargs="?", choices=["pilot"])
    if parser.parse_args().instead:
        measure = job_with_a_pilot
        columns = ["work (in the pilot), CPU s", "time to finish, s", "in the pilot, s", "speed-up"]
    else:
        measure = endless_job
        columns = [
            "busy",
            "tasks a second",
            "driver, ms a task",
            "scheduler, ms a task",
            "a tiny job meanwhile, slowest of 5, s",
        ]
    heading("simulated cores (workers)", *columns)
    for size in CLUSTERS:
        measure(*size)
