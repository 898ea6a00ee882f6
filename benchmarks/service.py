"""The service shared and under faults, with two workers, all on this machine's loopback.

`python -m benchmarks.service splitting` measures a splitting job instead, pilot included.
"""

import argparse
import multiprocessing
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any

import psutil

import rarecast
from benchmarks.costly_paths import uneven_well
from benchmarks.timing import best_of, heading, row, timed
from rarecast_workers.execution import InProcess, run, validate
from rarecast_workers.execution.tasks import Done, PilotTask, Task
from tests.exact import NORMAL, RARE_RUIN, digits, job
from tests.servers import ENDLESS, QUICK, Server, dask, eventually, free_port, serving

SMALL = job(RARE_RUIN, {"probability": "min(R) <= 0"}, "auto", relative_error=0.01)
LONG = job(NORMAL, {"mean": "X^2"}, samples=9e9)
SPLIT = uneven_well(relative_error=0.1)


class Cluster(ExitStack):
    """A scheduler, workers and the API, as processes that can be killed and started again."""

    def __enter__(self) -> "Cluster":
        super().__enter__()
        self._data = self.enter_context(tempfile.TemporaryDirectory())
        self._dask_port, self._port = free_port(), free_port()
        self._address = f"tcp://127.0.0.1:{self._dask_port}"
        self.start_scheduler(), self.start_workers(), self.start_api()
        self.client = self.enter_context(rarecast.Client(self.api.url))
        eventually(lambda: len(self.client.cluster().workers) == 2)
        return self

    def _quiet(self, *arguments: Any) -> Any:
        return self.enter_context(dask(*arguments, stderr=subprocess.DEVNULL))

    def start_scheduler(self) -> None:
        self.scheduler = self._quiet("scheduler", "--port", self._dask_port)

    def start_workers(self) -> None:
        self.workers = [self._quiet("worker", self._address) for _ in range(2)]

    def start_api(self) -> None:
        flags = "--port", self._port, "--scheduler", self._address
        self.api: Server = self.enter_context(serving(self._data, *flags, log_level="error"))

    def median_seconds(self, data: dict[str, Any]) -> float:
        return statistics.median(
            timed(lambda: self.client.submit(data).result())[0] for _ in range(9)
        )


def sharing(cluster: Cluster) -> None:
    for _ in range(4):
        cluster.median_seconds(SMALL)
    row(
        "a crude job of 100,000 samples, from POST to result",
        f"{cluster.median_seconds(QUICK):.3f} s",
    )
    row("the rare ruin job by `auto`, alone", f"{cluster.median_seconds(SMALL):.2f} s")
    long = []
    for count in (1, 20):
        long += [cluster.client.submit(ENDLESS) for _ in range(count - len(long))]
        eventually(
            lambda: all(
                r.result and r.result.cpu_seconds > 1.5 for r in cluster.client.jobs("running")
            )
        )
        row(f"the same, behind {count} endless job(s)", f"{cluster.median_seconds(SMALL):.2f} s")
    for handle in long[1:]:
        handle.delete()
    workers = [psutil.Process(each.pid) for each in cluster.workers]
    started = time.perf_counter()
    long[0].cancel()
    eventually(lambda: all(each.cpu_percent(0.05) < 50 for each in workers))
    row("from cancelling to idle workers", f"{time.perf_counter() - started:.2f} s")


def speed(cluster: Cluster) -> None:
    """Two processes that share nothing show the most that this machine's two cores give."""
    half = LONG | {"stop": {"samples": LONG["stop"]["samples"] / 2}}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        alone, apart, served = best_of(
            lambda: rarecast.estimate(LONG),
            lambda: list(pool.map(rarecast.estimate, [half, half])),
            lambda: cluster.client.submit(LONG).result(),
            rounds=3,
        )
    row("a long job in process, best of 3", f"{alone:.1f} s")
    row("its halves in two plain processes", f"{apart:.1f} s, {alone / apart:.2f} times as fast")
    row("that job on two workers", f"{served:.1f} s, {alone / served:.2f} times as fast")


class TimingThePilot(InProcess):
    """Runs tasks in this process, and notes which share of their time the pilot's take."""

    in_pilot = in_all = 0.0

    def wait(self, timeout: float) -> tuple[Task, Done]:
        task, done = super().wait(timeout)
        self.in_pilot += done.seconds * isinstance(task, PilotTask)
        self.in_all += done.seconds
        return task, done


def splitting(cluster: Cluster) -> None:
    """Two plain processes each run the whole job, since a pilot cannot be halved."""
    warm_up, here = uneven_well(samples=40_000), TimingThePilot()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(rarecast.estimate, [warm_up] * 2))
        cluster.client.submit(warm_up).result()
        rarecast.estimate(warm_up)
        results = []
        alone, apart, served = best_of(
            lambda: results.append(run(validate(SPLIT), here)),
            lambda: list(pool.map(rarecast.estimate, [SPLIT] * 2)),
            lambda: results.append(cluster.client.submit(SPLIT).result()),
            rounds=2,
        )
    in_process, on_workers = results[-2:]
    same = "the same digits" if digits(in_process) == digits(on_workers) else "OTHER DIGITS"
    in_pilot = f"{here.in_pilot / here.in_all:.0%} of it in the pilot"
    row("a splitting job in process, best of 2", f"{alone:.1f} s, {in_pilot}")
    row(
        "that job in each of two plain processes",
        f"{apart:.1f} s, {2 * alone / apart:.2f} times the work a second",
    )
    row("that job on two workers", f"{served:.1f} s, {alone / served:.2f} times as fast, {same}")


def faults(cluster: Cluster) -> None:
    calm, expected = timed(lambda: cluster.client.submit(LONG).result())
    cases: dict[str, tuple[Callable[[], list[Any]], list[Callable[[], None]]]] = {
        "both workers": (lambda: cluster.workers, [cluster.start_workers]),
        "the API": (lambda: [cluster.api.process], [cluster.start_api]),
        "the scheduler and the workers": (
            lambda: [cluster.scheduler, *cluster.workers],
            [cluster.start_scheduler, cluster.start_workers],
        ),
    }
    for name, (victims, restarts) in cases.items():
        started, handle = time.perf_counter(), cluster.client.submit(LONG)
        next(record for record in handle.updates() if record.progress > 0.7)
        for process in victims():
            process.kill()
            process.wait()
        for restart in restarts:
            restart()
        same = "the same digits" if digits(handle.result()) == digits(expected) else "OTHER DIGITS"
        lost = time.perf_counter() - started - calm
        row(f"SIGKILL of {name} at 70%, restarted at once", f"{lost:.0f} s more, {same}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instead", nargs="?", choices=["splitting"])
    parts = [splitting] if parser.parse_args().instead else [sharing, speed, faults]
    heading("what", "measured")
    with Cluster() as started:
        for part in parts:
            part(started)
