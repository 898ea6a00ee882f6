"""Runs tasks on the workers of a dask cluster, which several runs may share."""

import json
import math
import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Collection, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

import cloudpickle
from distributed import Client, Future, KilledWorker

from rarecast_spec.errors import ClusterUnreachable, JobFailed, RarecastError
from rarecast_workers.execution.backends import remote
from rarecast_workers.execution.backends.executor import Executor, WorkersDied
from rarecast_workers.execution.backends.installation import numerics
from rarecast_workers.execution.tasks import Done, Task
from rarecast_workers.model import Functions, Problem
from rarecast_workers.model.user_functions import installed_functions
from rarecast_workers.numerics.cancellation import Cancelled

# The scheduler and the driver are one process each, and handle a few hundred tasks a second at
# most (docs/performance.md). Tasks lengthen so that a cluster ends no more than this many.
_MOST_TASKS_A_SECOND = 100
# Long beside the milliseconds that dask spends on a task, and short enough to stop promptly.
_SECONDS_A_TASK = 0.2
# Each stage of a small run waits for another run's task to end, so runs that share keep them short.
_SECONDS_A_SHARED_TASK = _SECONDS_A_TASK / 4
# A large cluster has no task waiting behind each thread, so its tasks must dwarf a round trip.
_LEAST_SECONDS_A_LARGE_TASK = 1.0
# Counting threads is a round trip to the scheduler, too slow to make for every task.
_SECONDS_BETWEEN_COUNTS = 1.0
# A run's priority falls by one as its work passes each of these, so small runs overtake long ones.
_SECONDS_OF_SMALL_RUNS = (0.25, 1.0)
# Up to this many bytes, a job with its functions is cheap enough to send again with every task.
_SMALL_PAYLOAD = 2**16


class FairShare:
    """A cluster's client and the runs on it, among which its threads are divided equally."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.lock = threading.Lock()
        """Guards `runs` and `isolated_run`."""
        self.runs: set[OnDask] = set()
        self.isolated_run: OnDask | None = None
        """The run that has the cluster to itself, to show whether its task kills workers."""
        self._threads = 0
        self._counted_at = -math.inf

    @property
    def threads(self) -> int:
        """The workers' threads. With none it is 1, so that a task waits for the first worker."""
        if time.monotonic() - self._counted_at >= _SECONDS_BETWEEN_COUNTS:
            with self.reaching():
                self._threads = sum(self.client.nthreads().values())
            self._counted_at = time.monotonic()
        return max(self._threads, 1)

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """Turns the many errors by which dask shows a lost scheduler into `ClusterUnreachable`."""
        try:
            yield
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise ClusterUnreachable(
                "the dask scheduler stopped answering; restart it and run again"
            ) from error


class OnDask(Executor):
    """Runs one run's tasks on a dask cluster.

    Runs get equal shares of the tasks in flight, and those that have had little work go first.

    When a worker dies, dask blames every task that was sent to it. So a task that is blamed too
    often runs again with nothing beside it, and only if it is blamed once more does its run fail.
    """

    is_remote = True

    def __init__(self, fair_share: FairShare) -> None:
        self._fair_share = fair_share
        self._client = fair_share.client
        self._in_flight: dict[Future[Done | None], Task] = {}
        self._finished: queue.SimpleQueue[Future[Done | None]] = queue.SimpleQueue()
        self._unsent: deque[Task] = deque()
        self._suspects: deque[Task] = deque()
        """The tasks that dask blamed for the deaths of workers, each waiting to run alone."""
        self._isolated_task: Task | None = None
        self._needing_payload: set[int] = set()
        """The ids of the tasks that came to a worker which had not had the payload."""
        self._seconds_used = 0.0

    @property
    def threads(self) -> int:
        return math.ceil(self._fair_share.threads / max(len(self._fair_share.runs), 1))

    @property
    def slots(self) -> int:
        """This run's share of a task for each thread, and of one behind it if tasks are short."""
        tasks_a_thread = 1 if self._is_large else 2
        return math.ceil(
            tasks_a_thread * self._fair_share.threads / max(len(self._fair_share.runs), 1)
        )

    @property
    def task_seconds(self) -> float:
        if self._is_large:
            return max(self._fair_share.threads / _MOST_TASKS_A_SECOND, _LEAST_SECONDS_A_LARGE_TASK)
        return _SECONDS_A_TASK if len(self._fair_share.runs) <= 1 else _SECONDS_A_SHARED_TASK

    @property
    def _is_large(self) -> bool:
        """Whether the cluster would end short tasks faster than one process can take them in."""
        return self._fair_share.threads > _MOST_TASKS_A_SECOND * _SECONDS_A_TASK

    def open(self, problem: Problem) -> None:
        job, functions = json.dumps(problem.job.as_data()), _pickled(problem.functions)
        self._payload = remote.JobPayload(uuid.uuid4().hex, job, functions, numerics())
        with self._fair_share.lock:
            self._fair_share.runs.add(self)

    def submit(self, task: Task) -> None:
        self._unsent.append(task)

    def wait(self, timeout: float) -> tuple[Task, Done] | None:
        self._send_what_may_go()
        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        task = self._in_flight.pop(future, None)
        if not task:
            return None
        try:
            with self._fair_share.reaching():
                done = future.result()
        except Cancelled:
            self._unsent.append(task)
        except KilledWorker as error:
            if task is self._isolated_task:
                raise WorkersDied(task) from error
            self._suspects.append(task)
        except RarecastError:
            raise
        except Exception as error:
            raise self._version_mismatch() or error from error
        else:
            if done:
                self._seconds_used += done.seconds
                return task, done
            self._needing_payload.add(id(task))
            self._unsent.append(task)
        finally:
            future.release()
        return None

    def drop(self, tasks: Collection[Task]) -> None:
        if not tasks:
            return
        self._unsent = deque(task for task in self._unsent if task not in tasks)
        self._suspects = deque(task for task in self._suspects if task not in tasks)
        for future in [future for future, task in self._in_flight.items() if task in tasks]:
            del self._in_flight[future]
            future.release()

    def close(self) -> None:
        with self._fair_share.lock:
            self._fair_share.runs.discard(self)
            if self._fair_share.isolated_run is self:
                self._fair_share.isolated_run = None
        for future in self._in_flight:
            future.release()
        self._in_flight.clear()
        self._unsent.clear()
        self._suspects.clear()

    def _send_what_may_go(self) -> None:
        """Sends the unsent tasks, unless some run has suspects to try.

        Then every run holds its tasks back, and once none is in flight the suspects go one by one.
        """
        fair_share = self._fair_share
        with fair_share.lock:
            if self._suspects and not fair_share.isolated_run:
                fair_share.isolated_run = self
            if fair_share.isolated_run is self and not any(
                run._in_flight for run in fair_share.runs
            ):
                self._isolated_task = self._suspects.popleft() if self._suspects else None
                if self._isolated_task:
                    self._send(self._isolated_task)
                else:
                    fair_share.isolated_run = None
            while self._unsent and not fair_share.isolated_run:
                self._send(self._unsent.popleft())

    def _send(self, task: Task) -> None:
        key = _key("rarecast_chunks")
        payload = self._payload_for(task)
        priority = sum(self._seconds_used < most for most in _SECONDS_OF_SMALL_RUNS)
        with self._fair_share.reaching():
            future = self._client.submit(remote.perform, payload, task, key=key, priority=priority)
        self._in_flight[future] = task
        future.add_done_callback(self._finished.put)

    def _payload_for(self, task: Task) -> remote.JobPayload:
        """A large one goes with a task only when a worker asks for it.

        If tasks depended on it, dask would queue them where it is, and leave other workers idle.
        And it would be lost for good if all the workers died.
        """
        is_needed = task is self._isolated_task or id(task) in self._needing_payload
        self._needing_payload.discard(id(task))
        is_small = self._payload.size < _SMALL_PAYLOAD
        return self._payload if is_small or is_needed else self._payload.in_name_only()

    def _version_mismatch(self) -> JobFailed | None:
        """The error that names a worker with other versions than ours, if there is one.

        It asks by dask's own means, since such a worker may not understand our tasks.
        """
        with self._fair_share.reaching():
            versions = self._client.get_versions(packages=list(numerics()))
        assert isinstance(versions, dict)
        ours = {name: versions["client"]["packages"][name] for name in numerics()}
        for address, worker in versions["workers"].items():
            if error := remote.mismatch(address, worker["packages"], ours):
                return error
        return None


def _pickled(functions: Functions) -> bytes:
    """Those that are not installed. dask's own pickling would send a file's siblings by name."""
    installed = installed_functions()
    own = {name: each for name, each in functions.items() if installed.get(name) is not each}
    try:
        return cloudpickle.dumps(own) if own else b""
    except Exception as error:
        raise JobFailed(
            f"the job's functions cannot be sent to workers ({type(error).__name__}: {error}); "
            "open files, locks and connections inside a function, and not beside it"
        ) from error


def _key(prefix: str) -> str:
    """A task's key, unique so that twin jobs share no task.

    The prefix is constant, since the scheduler keeps a record of every one.
    """
    return f"{prefix}-{uuid.uuid4().hex}"
