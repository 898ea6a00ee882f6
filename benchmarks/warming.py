"""A job on a plain `dask worker` that has just joined, with and without each kind of warming.

The driver has run the job before, so all the waiting is for the worker.
"""

import os
import subprocess
import tempfile
import threading

from distributed import Client

import rarecast
from benchmarks.timing import heading, row, timed
from rarecast_workers.execution.backends.cluster import client_at
from rarecast_workers.execution.backends.worker import warm_while_idle
from tests.servers import dask, eventually, free_port

EXAMPLES = ("ruin", "structure")


def is_warming() -> bool:
    return any(thread.name == "warming" for thread in threading.enumerate())


def first_and_second(client: Client, job: str, cache: str, warms: bool) -> tuple[float, float]:
    """The seconds of a new worker's first job, and of its second."""
    env = os.environ | {"NUMBA_CACHE_DIR": cache}
    with dask("worker", client.scheduler.address, env=env, stderr=subprocess.DEVNULL):
        client.wait_for_workers(1)
        if warms:
            client.run(warm_while_idle)
            eventually(lambda: not any(client.run(is_warming).values()), 600)
        first, second = (timed(lambda: rarecast.estimate(job, cluster=client))[0] for _ in range(2))
    eventually(lambda: not client.nthreads())
    return first, second


def measure(client: Client, example: str) -> None:
    job = f"examples/{example}.yaml"
    rarecast.estimate(job)
    cells = []
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        # Each cache is empty at its first use, and has the job's kernels at its second.
        for cache, warms in [(one, False), (other, True)] * 2:
            first, second = first_and_second(client, job, cache, warms)
            cells.append(first)
    row(f"`{job}`", *(f"{seconds:.2f}" for seconds in (*cells, second)))


if __name__ == "__main__":
    port = free_port()
    with (
        dask("scheduler", "--port", port, stderr=subprocess.DEVNULL),
        client_at(f"tcp://127.0.0.1:{port}") as client,
    ):
        heading(
            "seconds of a new worker's first job",
            "empty cache",
            "empty cache, worker warmed",
            "full cache",
            "full cache, worker warmed",
            "its second job",
        )
        for example in EXAMPLES:
            measure(client, example)
