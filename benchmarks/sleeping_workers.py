"""Many real dask workers in one process, whose tasks sleep for as long as their work would take."""

import asyncio
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack
from functools import cache
from typing import Any

import dask
from distributed import Worker

from rarecast_workers.execution import supervision
from rarecast_workers.execution.merging import Span, batch_size
from rarecast_workers.execution.tasks import Done, MainTask
from rarecast_workers.model import Problem
from rarecast_workers.streams import Stream

SECONDS_A_CHUNK = 0.01
# What a worker does on the side would take this one process's whole core.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.tick.interval": "1h",
    "distributed.admin.tick.limit": "2h",
}

naps: list[tuple[float, float]] = []
_lock, _one_chunk = threading.Lock(), []


def spans_in(numbers: range) -> Iterator[Span]:
    """As many and as large as a real task's, of copies of one real chunk."""
    first = numbers.start
    while first < numbers.stop:
        rounds = batch_size(first)
        while first % rounds or first + rounds > numbers.stop:
            rounds //= 2
        yield Span(0, first, rounds, copies(rounds))
        first += rounds


@cache
def copies(count: int) -> Any:
    return copies(count // 2) + copies(count // 2) if count > 1 else _one_chunk[0]


def sleep_through(task: MainTask, get_problem: Callable[[], Problem]) -> Done:
    with _lock:
        if not _one_chunk:
            _one_chunk.append(task.estimator.run(get_problem(), Stream(1), 0, 99))
    seconds = SECONDS_A_CHUNK * len(task.numbers)
    naps.append((time.time(), seconds))
    time.sleep(seconds)
    return Done(list(spans_in(task.numbers)), seconds, seconds)


def work_between(start: float, end: float) -> tuple[int, float]:
    """The tasks that began, and the seconds slept."""
    slept = sum(max(min(began + length, end) - max(began, start), 0) for began, length in naps)
    return sum(start <= began < end for began, _ in naps), slept


async def serve(scheduler: str, workers: int, threads: int) -> None:
    options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with AsyncExitStack() as stack:
        for _ in range(workers):
            worker = Worker(scheduler, nthreads=threads, memory_limit=0, **options)
            await stack.enter_async_context(worker)
        await worker.finished()


def main() -> None:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    MainTask.perform = sleep_through
    # A thousand tasks' onlookers would take that core too.
    supervision.SECONDS_BETWEEN_LOOKS = 60
    with dask.config.set(QUIET):
        asyncio.run(serve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
