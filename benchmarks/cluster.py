"""A simulation: how many cores the real service and scheduler keep busy, if tasks only sleep."""

import subprocess
import sys
import tempfile
import time

import psutil

import rarecast
from benchmarks import sleeping_workers
from benchmarks.timing import heading, row, timed
from rarecast_workers.execution.backends.cluster import client_at
from tests.exact import NORMAL, job
from tests.servers import dask, eventually, free_port, killed_at_the_end, serving

CLUSTERS = ((20, 1), (100, 1), (250, 4))
"""Workers, and the threads of each."""
ENDLESS = job(NORMAL, {"mean": "X^2"}, samples=1e15)
TINY = job(NORMAL, {"mean": "X^2"}, samples=1000)
WORKERS = [sys.executable, "-c", "from benchmarks.sleeping_workers import main; main()"]


def cpu_seconds(*processes: subprocess.Popen[bytes]) -> list[float]:
    """Each one's, with its children's, since a job's driver is a child of the API."""
    parents = [psutil.Process(each.pid) for each in processes]
    return [
        sum(sum(member.cpu_times()[:2]) for member in (parent, *parent.children(recursive=True)))
        for parent in parents
    ]


def measure(workers: int, threads: int) -> None:
    address, cores = f"tcp://127.0.0.1:{(port := free_port())}", workers * threads
    window = max(20, cores / 50)
    with (
        tempfile.TemporaryDirectory() as data,
        dask("scheduler", "--port", port, stderr=subprocess.DEVNULL) as scheduler,
        killed_at_the_end([*WORKERS, address, workers, threads]),
        serving(data, "--scheduler", address, log_level="error") as api,
        rarecast.Client(api.url) as client,
        client_at(address) as direct,
    ):
        eventually(lambda: sum(direct.nthreads().values()) == cores)
        handle = client.submit(ENDLESS)
        time.sleep(window)
        start, before = time.time(), cpu_seconds(api.process, scheduler)
        time.sleep(window)
        end, after = time.time(), cpu_seconds(api.process, scheduler)
        any_worker = list(direct.nthreads())[:1]
        ((tasks, slept),) = direct.run(
            sleeping_workers.work_between, start, end, workers=any_worker
        ).values()
        waits = [timed(lambda: client.submit(TINY).result())[0] for _ in range(5)]
        handle.cancel()
    costs = [f"{1000 * (b - a) / tasks:.1f}" for a, b in zip(before, after, strict=True)]
    busy, rate = slept / cores / (end - start), tasks / (end - start)
    row(f"{cores:,} ({workers})", f"{busy:.1%}", f"{rate:.0f}", *costs, f"{max(waits):.2f}")


if __name__ == "__main__":
    heading(
        "simulated cores (workers)",
        "busy",
        "tasks a second",
        "driver, ms a task",
        "scheduler, ms a task",
        "a tiny job meanwhile, slowest of 5, s",
    )
    for size in CLUSTERS:
        measure(*size)
