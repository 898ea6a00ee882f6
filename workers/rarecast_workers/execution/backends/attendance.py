"""Watches over a task on its dask worker, so that no job can keep the worker from the others."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NoReturn, TypeVar
from weakref import WeakValueDictionary

import psutil
from distributed import Worker, get_worker, secede
from distributed.worker import thread_state  # type: ignore[attr-defined]

from rarecast_workers.execution.backends.apart import kill_with_descendants, run_apart
from rarecast_workers.execution.supervision import WillNotStop, supervised
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiling import on_compiling

Answer = TypeVar("Answer")

_log = logging.getLogger(__name__)

SECONDS_OF_A_LONG_TASK = 2.0
"""Ten times the usual length. Others do not wait for such a task, but run beside it."""
COMPILING_TOPIC = "rarecast-compiling"
"""That of dask's events which give a task's key, and whether its worker is now compiling."""
# Time for a task's error to reach the scheduler before its worker exits.
_SECONDS_TO_REPORT = 0.5
# Short beside the second or two within which work must stop.
_SECONDS_BETWEEN_TRIES = 0.05


@dataclass(frozen=True)
class Terms:
    """What a service allows a task. Past that the worker exits, for something to replace it."""

    lane: str
    """A worker runs no more tasks of one lane at a time than it has threads."""
    grace: float
    """The seconds for which a task may run on after its time limit or its cancellation."""
    most_bytes: float
    most_seconds: float
    """Its time limit, if its job sets no shorter one."""


class TookTooMuchMemory(Exception):
    """The worker grew by more than the limit while the task ran, perhaps by another's doing."""


_lanes: WeakValueDictionary[tuple[str, str], threading.Semaphore] = WeakValueDictionary()
"""By a worker's address and a lane."""
_opening_a_lane = threading.Lock()
_attendants: set["_Attendant"] = set()
_is_exiting = threading.Event()
_virtual_time = 0.0


def attend(
    work: Callable[[str], Answer], terms: Terms | None, runs_apart: bool, due_at: float
) -> tuple[Answer, float]:
    """Runs work, which gets the worker's address and gives up soon after its future is released.

    It gives the answer, and the latest virtual time at which a task has started here.
    With no `terms` the worker may be the user's own process, and is never ended.
    """
    global _virtual_time
    _virtual_time = max(_virtual_time, due_at)
    worker, key = get_worker(), thread_state.key
    # dask cannot stop a running task. It marks it, and throws its result away.
    dask_task = worker.state.tasks.get(key)
    here = partial(_within, terms.most_seconds if terms else math.inf, work, worker.address)
    if runs_apart:
        limits = (terms.grace, terms.most_bytes) if terms else (math.inf, math.inf)
        here = partial(run_apart, here, *limits)
    with (
        cancellation.watching(lambda: dask_task is not None and dask_task.state == "cancelled"),
        on_compiling(lambda is_compiling: worker.log_event(COMPILING_TOPIC, (key, is_compiling))),
    ):
        answer = _Attendant(terms).run(here, worker) if terms else here()
    return answer, _virtual_time


def _within(seconds: float, work: Callable[[str], Answer], worker: str) -> Answer:
    with cancellation.time_limit(seconds):
        return work(worker)


def make_way_for(lane: str) -> None:
    """Has each long task of another lane give up its thread's place, and go on beside the next."""
    for attendant in list(_attendants):
        attendant.must_make_way |= attendant.terms.lane != lane


class _Attendant:
    """Holds one task to its terms, from the thread that dask gave it."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.must_make_way = False
        self._has_made_way = False
        self._process = psutil.Process()
        self._started = time.monotonic()

    def run(self, work: Callable[[], Answer], worker: Worker) -> Answer:
        with self._in_its_lane(worker):
            if _is_exiting.is_set():
                self._wait_for_the_exit()
            self._bytes_before = self._process.memory_info().rss
            return supervised(work, self.terms.grace, self._look, on_giving_up=_exit_soon)

    @contextmanager
    def _in_its_lane(self, worker: Worker) -> Iterator[None]:
        new = threading.Semaphore(worker.state.nthreads)
        with _opening_a_lane:
            lane = _lanes.setdefault((worker.address, self.terms.lane), new)
        while not lane.acquire(timeout=_SECONDS_BETWEEN_TRIES):
            self._make_way()
            cancellation.check()
        _attendants.add(self)
        try:
            yield
        finally:
            _attendants.discard(self)
            lane.release()

    def _look(self) -> None:
        if self._process.memory_info().rss - self._bytes_before > self.terms.most_bytes:
            raise TookTooMuchMemory
        if self.must_make_way and time.monotonic() - self._started > SECONDS_OF_A_LONG_TASK:
            self._make_way()

    def _make_way(self) -> None:
        if not self._has_made_way:
            self._has_made_way = True
            secede()

    @staticmethod
    def _wait_for_the_exit() -> NoReturn:
        """dask then sends the task elsewhere."""
        while True:
            time.sleep(_SECONDS_TO_REPORT)


def _exit_soon(reason: Exception) -> None:
    why = "will not stop" if isinstance(reason, WillNotStop) else "takes too much memory"
    _log.warning("a task %s, so this worker exits to be replaced", why)
    _is_exiting.set()
    threading.Timer(_SECONDS_TO_REPORT, kill_with_descendants, [psutil.Process()]).start()
