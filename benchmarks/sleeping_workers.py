"""Many real dask workers in one process, whose tasks sleep for as long as their work would take.

A pilot's chunk is computed the first time that it is met, since the plan needs its result. When a
later job meets it again, it sleeps for the CPU time that it then took.
"""

import asyncio
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import cache
from typing import Any

import dask
from distributed import Worker

from rarecast_workers.algorithms.splitting.waste_free_smc import WasteFreeSmc
from rarecast_workers.execution import supervision, warming
from rarecast_workers.execution.merging import Span, batch_size
from rarecast_workers.execution.tasks import Done, MainTask, PilotTask
from rarecast_workers.model import Problem
from rarecast_workers.streams import Stream

SECONDS_A_CHUNK = 0.01
# A round that is late enough to be of full size.
_ROUND_COMPUTED = 99
# What a worker does on the side would take this one process's whole core.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.tick.interval": "1h",
    "distributed.admin.tick.limit": "2h",
}

naps: list[tuple[float, float]] = []
"""When each task of a main stage began, and how long it slept."""
_lock = threading.Lock()
_one_chunk: list[tuple[Any, float]] = []
"""The summary of a main stage's real chunk, and its CPU seconds."""
_pilot_chunks: dict[tuple[int, int, str], Done] = {}
_compute = PilotTask.perform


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
    return copies(count // 2) + copies(count // 2) if count > 1 else _one_chunk[0][0]


def sleep_through(task: MainTask, get_problem: Callable[[], Problem]) -> Done:
    with _lock:
        if not _one_chunk:
            problem, started = get_problem(), time.thread_time()
            summary = task.estimator.run(problem, Stream(1), 0, _ROUND_COMPUTED)
            _one_chunk.append((summary, time.thread_time() - started))
    seconds = SECONDS_A_CHUNK * len(task.numbers)
    if isinstance(task.estimator, WasteFreeSmc):
        size = task.estimator.widths.size
        seconds = _one_chunk[0][1] * sum(map(size, task.numbers)) / size(_ROUND_COMPUTED)
    naps.append((time.time(), seconds))
    time.sleep(seconds)
    return Done(list(spans_in(task.numbers)), seconds, seconds)


def sleep_through_pilot(task: PilotTask, get_problem: Callable[[], Problem]) -> Done:
    results, slept = [], 0.0
    for number, chunk in zip(task.numbers, task.chunks, strict=True):
        key = task.stage, number, type(chunk).__name__
        if key in _pilot_chunks:
            time.sleep(_pilot_chunks[key].cpu_seconds)
        else:
            alone = replace(task, numbers=range(number, number + 1), chunks=[chunk])
            with _lock:
                _pilot_chunks[key] = _compute(alone, get_problem)
        results += _pilot_chunks[key].results
        slept += _pilot_chunks[key].cpu_seconds
    return Done(results, slept, slept)


def work_since(start: float) -> tuple[float, float, float]:
    """When the next main stage began, the seconds that it slept, and those of a whole pilot."""
    later = [(began, length) for began, length in naps if began >= start]
    in_pilot = sum(done.cpu_seconds for done in _pilot_chunks.values())
    return min(began for began, _ in later), sum(length for _, length in later), in_pilot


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
    MainTask.perform, PilotTask.perform = sleep_through, sleep_through_pilot
    # They share one process, whose tasks are not real, so they have nothing to warm.
    warming.tiny_jobs = lambda *kinds: []
    # A thousand tasks' onlookers would take that core too.
    supervision.SECONDS_BETWEEN_LOOKS = 60
    with dask.config.set(QUIET):
        asyncio.run(serve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
