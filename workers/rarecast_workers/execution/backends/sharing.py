"""One party's share of a dask cluster: a job of a service, a fit, or a caller's own runs.

Parties need not know of each other. This is start-time fair queueing: a task's priority is its
party's virtual time, which each finished task moves on by its seconds over the party's threads.
No party's is behind that of the latest task to start, which workers send back with each answer.
So whoever has had more than their share waits, a newcomer does not, and no worker is idle.
"""

import math
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, ClassVar, TypeVar
from weakref import WeakKeyDictionary

from distributed import Client, Future, KilledWorker
from distributed.client import FutureCancelledError

from rarecast_spec.errors import ClusterUnreachable, JobFailed
from rarecast_workers.execution.backends import attendance
from rarecast_workers.execution.backends.apart import ProcessDied
from rarecast_workers.execution.backends.attendance import Terms

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# The scheduler and the driver are one process each, and handle a few hundred tasks a second at
# most (docs/performance.md). Tasks lengthen so that a cluster ends no more than this many.
_MOST_TASKS_A_SECOND = 100
# Long beside the milliseconds that dask spends on a task, and short enough to stop promptly.
_SECONDS_A_TASK = 0.2
# Each stage of a small run waits for another run's task to end, so runs that share keep them short.
_SECONDS_A_SHARED_TASK = _SECONDS_A_TASK / 4
# With each answer they change by one of these: quickly while a driver is behind, and slowly back.
_LENGTHENING, _SHORTENING = 1.5, 0.98
# A large cluster has no task waiting behind each thread, so its tasks must dwarf a round trip.
_LEAST_SECONDS_A_LARGE_TASK = 1.0
# Counting threads is a round trip to the scheduler, too slow to make for every task.
_SECONDS_BETWEEN_COUNTS = 1.0
# A very long task holds its party back for no longer than this.
_MOST_SECONDS_OWED = 30.0
# A task that runs apart cannot kill its worker, save by taking a whole container's memory. So it is
# forgiven a few more deaths, which are most likely another task's doing.
_MOST_BLAMES = 3

FUNCTIONS_LANE = "functions"
"""That of all tasks which call an operator's functions, since those may not be safe on threads."""
# The scheduler keeps a record of every prefix of a key, so there are only two.
_PREFIX = "rarecast_chunks"
PREFIX_WITH_FUNCTIONS = "rarecast_functions"
PREFIXES = (_PREFIX, PREFIX_WITH_FUNCTIONS)

FOR_SILENCE = "rarecast-silent-worker"
"""The reason with which a service cancels the tasks of a worker that it replaces."""

_compiling: WeakKeyDictionary[Client, set[str]] = WeakKeyDictionary()
"""The keys of the tasks that wait for a compilation, as each client has heard."""


class TakenBack(Exception):
    """A task's worker fell silent, perhaps because the task held the GIL."""


LOSSES = (KilledWorker, attendance.TookTooMuchMemory, TakenBack, ProcessDied)
"""The ways in which a task is lost with its process, by its own doing or another's."""


def is_forgiven(loss: Exception, blames: int) -> bool:
    """Whether a task that has now been lost so many times runs again, in a process of its own."""
    return not isinstance(loss, ProcessDied) and blames <= _MOST_BLAMES


class FairShare:
    """A party's way onto a cluster. Its `fraction` of the threads is divided among its `runs`."""

    _now: ClassVar[float] = 0.0
    """The virtual time as last heard, which also serves this process's next party."""

    def __init__(
        self,
        client: Client,
        party: str = "",
        fraction: Callable[[], float] = lambda: 1.0,
        terms: Terms | None = None,
        on_use: Callable[[float], object] = lambda _: None,
    ) -> None:
        """`on_use` hears of the workers' seconds as they are used."""
        self.client = client
        self.party = party
        self.runs: set[object] = set()
        self._on_use = on_use
        self._fraction = fraction
        self._terms = terms
        self._seconds_a_shared_task = _SECONDS_A_SHARED_TASK
        self._threads = 0
        self._counted_at = -math.inf
        self._due_at = self._last_step = 0.0
        self._heard_at = time.monotonic()
        self._seconds_in_advance = 0.0
        """What has been put down to long tasks that have not ended."""
        self._fetched: WeakKeyDictionary[Future[Any], Any] = WeakKeyDictionary()

    @property
    def threads(self) -> int:
        """The workers' threads. With none it is 1, so that a task waits for the first worker."""
        if time.monotonic() - self._counted_at >= _SECONDS_BETWEEN_COUNTS:
            with self.reaching():
                self._threads = sum(self.client.nthreads().values())
            self._counted_at = time.monotonic()
        return max(self._threads, 1)

    @property
    def threads_a_run(self) -> float:
        return self._fraction() * self.threads / max(len(self.runs), 1)

    @property
    def slots(self) -> int:
        """A run's share of a task for each thread, and of one behind it if tasks are short.

        A party that shares has twice that, since its tasks also wait for others' to end. Where
        sharing shortens its tasks it has twice as many again: on a busy machine they would else all
        end before its driver sent more, and its turns would go to a user with many drivers.
        """
        threads = min(2 * self._fraction(), 1) * self.threads / max(len(self.runs), 1)
        if self._is_large:
            return math.ceil(threads)
        return math.ceil((4 if self._fraction() < 1 else 2) * threads)

    @property
    def task_seconds(self) -> float:
        if self._is_large:
            return max(self.threads / _MOST_TASKS_A_SECOND, _LEAST_SECONDS_A_LARGE_TASK)
        is_shared = self._fraction() < 1 or len(self.runs) > 1
        return self._seconds_a_shared_task if is_shared else _SECONDS_A_TASK

    @property
    def _is_large(self) -> bool:
        """Whether the cluster would end short tasks faster than one process can take them in."""
        return self.threads > _MOST_TASKS_A_SECOND * _SECONDS_A_TASK

    def is_compiling(self, future: Future[Any]) -> bool:
        """Whether a task's worker is compiling."""
        return future.key in _compiling.get(self.client, ())

    def submit(
        self, work: Callable[[str], Answer], in_flight: int, runs_apart: bool = False
    ) -> Future[tuple[Answer, float]]:
        """Sends work that takes its worker's address. The key is unique, so twins share nothing."""
        calls_functions = self._terms and self._terms.lane == FUNCTIONS_LANE
        key = f"{PREFIX_WITH_FUNCTIONS if calls_functions else _PREFIX}-{uuid.uuid4().hex}"
        self._due_at = max(self._due_at, FairShare._now)
        # The tasks that are in flight will move it on by about as much as the last one did.
        due_at = self._due_at + in_flight * self._last_step
        with self.reaching():
            _listen_for_compiling(self.client)
            return self.client.submit(
                attendance.attend, work, self._terms, runs_apart, due_at, key=key, priority=-due_at
            )

    def result_of(
        self, future: Future[tuple[Answer, float]], in_flight: Iterable[Future[Any]] = ()
    ) -> Answer:
        """A finished task's answer or its own error, which is never taken for a lost scheduler.

        The answers of any others `in_flight` that have finished come in the same round trip, which
        on a busy machine takes longer than a task.
        """
        finished = [each for each in (future, *in_flight) if each.status == "finished"]
        self._keep_pace(len(finished))
        if future not in self._fetched:
            self._fetch(finished)
        try:
            with self.reaching():
                error = future.exception() if future.status == "error" else None
                if not error:
                    fetched = self._fetched.pop(future, None)
                    answer, FairShare._now = fetched or _unless_taken_back(future.result)
                    return answer
            raise error
        finally:
            future.release()

    def _keep_pace(self, answers_waiting: int) -> None:
        """Lengthens shared tasks while their answers pile up, as when the driver gets little time.

        It would else send fewer than its share, and its turns would go to a user with many drivers.
        """
        is_behind = answers_waiting > max(self.slots * len(self.runs) / 2, 2)
        seconds = self._seconds_a_shared_task * (_LENGTHENING if is_behind else _SHORTENING)
        self._seconds_a_shared_task = min(max(seconds, _SECONDS_A_SHARED_TASK), _SECONDS_A_TASK)

    def _fetch(self, finished: list[Future[Any]]) -> None:
        wanted = [future for future in finished if future not in self._fetched]
        if len(wanted) < 2:
            return
        try:
            with self.reaching():
                answers = _unless_taken_back(partial(self.client.gather, wanted))
        except ClusterUnreachable:
            raise
        except Exception:
            # One was lost or ran again meanwhile, and its own future will tell of that.
            return
        self._fetched.update(zip(wanted, answers, strict=True))

    def charge(self, seconds: float) -> None:
        """Notes that a task has just ended, and took that long."""
        now, self._heard_at = FairShare._now, time.monotonic()
        already = min(seconds, self._seconds_in_advance)
        self._seconds_in_advance -= already
        self._on_use(seconds - already)
        self._last_step = min(seconds / (self._fraction() * self.threads), _MOST_SECONDS_OWED)
        self._due_at = min(self._due_at + self._last_step, now + _MOST_SECONDS_OWED)

    def note_silence(self, tasks: int) -> None:
        """Notes that none of so many tasks has ended, which after a while has one of two causes.

        They may wait behind another party's long tasks, which are asked to make way. Or they are
        long themselves, and are charged for as they go, since they may never end.
        """
        waited = time.monotonic() - self._heard_at
        if not self._terms or waited < attendance.SECONDS_OF_A_LONG_TASK:
            return
        self._heard_at = time.monotonic()
        busy_threads = min(tasks, self.threads_a_run, self._threads)
        seconds = attendance.SECONDS_OF_A_LONG_TASK * busy_threads
        self._seconds_in_advance += seconds
        self._on_use(seconds)
        # A fit is not in a job's fraction, but telling a large cluster again and again is costly.
        if self._fraction() < 1 or not self._is_large:
            tell_workers(self.client, attendance.make_way_for, self._terms.lane)

    def map(self, work: Callable[[Item], Answer], items: Sequence[Item]) -> Iterator[Answer]:
        """As the built-in, on the cluster. Raises `JobFailed` if an item kills workers."""
        unsent = deque(partial(_timed, work, item) for item in items)
        in_flight: deque[tuple[Any, Future[Any], int]] = deque()
        while unsent or in_flight:
            while unsent and len(in_flight) < self.slots:
                in_flight.append((unsent[0], self.submit(unsent.popleft(), len(in_flight)), 0))
            task, future, blames = in_flight.popleft()
            while not future.done():
                with self.reaching(), suppress(TimeoutError):
                    future.exception(timeout=attendance.SECONDS_OF_A_LONG_TASK)
                self.note_silence(1 + len(in_flight))
            try:
                answer, seconds = self.result_of(future)
            except LOSSES as loss:
                if not is_forgiven(loss, blames + 1):
                    raise JobFailed("workers died again and again; ask for less") from loss
                in_flight.appendleft((task, self.submit(task, 0, runs_apart=True), blames + 1))
                continue
            self.charge(seconds)
            yield answer

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """Turns the many errors by which dask shows a lost scheduler into `ClusterUnreachable`."""
        try:
            yield
        except Exception as error:
            is_lost = isinstance(error, OSError | futures.CancelledError)
            if self.client.status == "running" and not is_lost:
                raise
            raise ClusterUnreachable(
                "the dask scheduler stopped answering; restart it and run again"
            ) from error


def tell_workers(client: Client, function: Callable[[Item], object], argument: Item) -> None:
    """Has every worker call a function, and waits for none, since one may be frozen."""
    in_the_background(client, lambda: client.run(function, argument, on_error="ignore"))


def in_the_background(client: Client, request: Callable[[], Any]) -> None:
    """Makes a request on the client's own event loop, and ignores its answer or its failure."""

    async def make() -> None:
        with suppress(Exception):
            await request()

    if client.loop:
        client.loop.add_callback(make)


def _listen_for_compiling(client: Client) -> None:
    if client in _compiling:
        return
    keys = _compiling.setdefault(client, set())

    def hear(event: tuple[float, tuple[str, bool]]) -> None:
        _, (key, is_compiling) = event
        (keys.add if is_compiling else keys.discard)(key)

    client.subscribe_topic(attendance.COMPILING_TOPIC, hear)


def _unless_taken_back(get: Callable[[], Answer]) -> Answer:
    try:
        return get()
    except FutureCancelledError as error:
        if error.reason == FOR_SILENCE:
            raise TakenBack from None
        raise


def _timed(work: Callable[[Item], Answer], item: Item, _worker: str) -> tuple[Answer, float]:
    started = time.perf_counter()
    return work(item), time.perf_counter() - started
