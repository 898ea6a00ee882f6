"""Runs tasks on the workers of a dask cluster."""

import json
import queue
import time
import uuid
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import lru_cache

from distributed import Client, Future, KilledWorker

from rarecast_spec.errors import ClusterUnreachable, JobFailed
from rarecast_spec.job import read_job
from rarecast_workers.execution.executor import Executor
from rarecast_workers.execution.tasks import Done, Task
from rarecast_workers.linear_algebra import one_thread
from rarecast_workers.model import Functions, Problem

_TASKS_A_THREAD = 2
_SECONDS_BETWEEN_COUNTS = 1.0


@dataclass(frozen=True, eq=False)
class _Parcel:
    """A job on its way to the workers, as JSON. Parcels of one run are equal."""

    run: str
    job: str
    functions: Functions

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Parcel) and self.run == other.run

    def __hash__(self) -> int:
        return hash(self.run)


@lru_cache(maxsize=32)
def _problem(parcel: _Parcel) -> Problem:
    return Problem(read_job(json.loads(parcel.job), parcel.functions.keys()), parcel.functions)


@one_thread()
def _perform(parcel: _Parcel, task: Task) -> Done:
    return task.perform(_problem(parcel))


def _hold(parcel: _Parcel) -> _Parcel:
    return parcel


class OnDask(Executor):
    task_seconds = 0.2

    def __init__(self, client: Client) -> None:
        self._client = client
        self._in_flight: dict[Future[Done], Task] = {}
        self._finished: queue.SimpleQueue[Future[Done]] = queue.SimpleQueue()
        self._threads, self._counted_at = 0, -_SECONDS_BETWEEN_COUNTS

    @property
    def slots(self) -> int:
        """A task for each thread and one behind it. With no workers, tasks wait for the first."""
        if time.monotonic() - self._counted_at >= _SECONDS_BETWEEN_COUNTS:
            try:
                self._threads = sum(self._client.nthreads().values())
            except (OSError, RuntimeError) as error:
                raise _lost_cluster() from error
            self._counted_at = time.monotonic()
        return _TASKS_A_THREAD * max(self._threads, 1)

    def open(self, problem: Problem) -> None:
        self._finished = queue.SimpleQueue()
        parcel = _Parcel(uuid.uuid4().hex, json.dumps(problem.job.as_data()), problem.functions)
        # A task rather than scattered data, so that it outlives the workers that hold it.
        self._parcel = self._client.submit(_hold, parcel, key=_key("rarecast_job"))

    def submit(self, task: Task) -> None:
        future = self._client.submit(_perform, self._parcel, task, key=_key("rarecast_chunks"))
        self._in_flight[future] = task
        future.add_done_callback(self._finished.put)

    def wait(self, timeout: float) -> tuple[Task, Done] | None:
        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        try:
            return self._in_flight.pop(future), future.result()
        except KilledWorker as error:
            raise JobFailed(
                "workers died again and again while they ran this job; give them more memory"
            ) from error
        except CancelledError as error:
            raise _lost_cluster() from error
        finally:
            future.release()

    def close(self) -> None:
        for future in self._in_flight:
            future.release()
        self._parcel.release()
        self._in_flight.clear()


def _key(prefix: str) -> str:
    """Unique, so that twin jobs share no task; the scheduler keeps a record of every prefix."""
    return f"{prefix}-{uuid.uuid4().hex}"


def _lost_cluster() -> ClusterUnreachable:
    return ClusterUnreachable("the dask scheduler stopped answering; restart it and run again")
