"""Runs tasks on the workers of a dask cluster, which several runs may share."""

import json
import math
import queue
import uuid
from collections import deque
from collections.abc import Collection
from functools import partial

import cloudpickle
from distributed import Future

from rarecast_spec.errors import JobFailed, RarecastError
from rarecast_workers.execution.backends import remote
from rarecast_workers.execution.backends.executor import Executor, WorkersDied
from rarecast_workers.execution.backends.installation import numerics
from rarecast_workers.execution.backends.sharing import LOSSES, FairShare, is_forgiven
from rarecast_workers.execution.supervision import WillNotStop
from rarecast_workers.execution.tasks import Done, Task
from rarecast_workers.model import Functions, Problem
from rarecast_workers.model.user_functions import installed_functions
from rarecast_workers.numerics.cancellation import Cancelled

# Up to this many bytes, a job with its functions is cheap enough to send again with every task.
_SMALL_PAYLOAD = 2**16
# A process takes a few seconds to start. If a blamed task was this long, so will its fellows be,
# and they may as well not risk another worker.
_SECONDS_WORTH_A_PROCESS = 20.0

_Future = Future[tuple[Done | None, float]]


class OnDask(Executor):
    """Runs one run's tasks on a dask cluster, within a `FairShare` of it.

    When a worker dies, dask blames every task that was sent to it. So a task that is blamed too
    often runs again in a process of its own, and only if that dies too does its run fail.
    """

    is_remote = True

    def __init__(self, fair_share: FairShare) -> None:
        self._fair_share = fair_share
        self._in_flight: dict[_Future, Task] = {}
        self._finished: queue.SimpleQueue[_Future] = queue.SimpleQueue()
        self._unsent: deque[Task] = deque()
        self._blames: dict[int, int] = {}
        """By a task's id, how often it was given up for the death or the silence of workers."""
        self._all_run_apart = False
        self._needing_payload: set[int] = set()
        """The ids of the tasks that came to a worker which had not had the payload."""

    @property
    def threads(self) -> int:
        return math.ceil(self._fair_share.threads_a_run)

    @property
    def slots(self) -> int:
        return self._fair_share.slots

    @property
    def task_seconds(self) -> float:
        return self._fair_share.task_seconds

    @property
    def is_compiling(self) -> bool:
        return any(map(self._fair_share.is_compiling, self._in_flight))

    def open(self, problem: Problem) -> None:
        job, functions = json.dumps(problem.job.as_data()), _pickled(problem.functions)
        party, run = self._fair_share.party, uuid.uuid4().hex
        self._payload = remote.JobPayload(party, run, job, functions, numerics())
        self._fair_share.runs.add(self)

    def submit(self, task: Task) -> None:
        self._unsent.append(task)

    def wait(self, timeout: float) -> tuple[Task, Done] | None:
        while self._unsent:
            self._send(self._unsent.popleft())
        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            self._fair_share.note_silence(len(self._in_flight))
            return None
        task = self._in_flight.pop(future, None)
        if not task:
            return None
        done = self._outcome(task, future)
        if not done:
            self._unsent.append(task)
            return None
        if self._blames.pop(id(task), None) and done.seconds > _SECONDS_WORTH_A_PROCESS:
            self._all_run_apart = True
        self._fair_share.charge(done.seconds)
        return task, done

    def drop(self, tasks: Collection[Task]) -> None:
        if not tasks:
            return
        self._unsent = deque(task for task in self._unsent if task not in tasks)
        for future in [future for future, task in self._in_flight.items() if task in tasks]:
            self._blames.pop(id(self._in_flight.pop(future)), None)
            future.release()

    def close(self) -> None:
        self._fair_share.runs.discard(self)
        for future in self._in_flight:
            future.release()
        self._in_flight.clear()
        self._unsent.clear()
        self._blames.clear()

    def _outcome(self, task: Task, future: _Future) -> Done | None:
        """What became of a task, or None if it must be sent again."""
        try:
            done = self._fair_share.result_of(future, self._in_flight)
        except Cancelled:
            return None
        except WillNotStop as stuck:
            return Done([], stuck.seconds, stuck.seconds, None, stuck.activity or task.activity)
        except LOSSES as loss:
            blames = self._blames.pop(id(task), 0) + 1
            if not is_forgiven(loss, blames):
                raise WorkersDied(task) from loss
            self._blames[id(task)] = blames
            return None
        except RarecastError:
            raise
        except Exception as error:
            raise self._version_mismatch() or error from error
        if not done:
            self._needing_payload.add(id(task))
        return done

    def _send(self, task: Task) -> None:
        work = partial(remote.perform, self._payload_for(task), task)
        future = self._fair_share.submit(work, len(self._in_flight), self._runs_apart(task))
        self._in_flight[future] = task
        future.add_done_callback(self._finished.put)

    def _runs_apart(self, task: Task) -> bool:
        return self._all_run_apart or id(task) in self._blames

    def _payload_for(self, task: Task) -> remote.JobPayload:
        """A large one goes with a task only when a worker asks for it.

        If tasks depended on it, dask would queue them where it is, and leave other workers idle.
        And it would be lost for good if all the workers died.
        """
        is_needed = self._runs_apart(task) or id(task) in self._needing_payload
        self._needing_payload.discard(id(task))
        is_small = self._payload.size < _SMALL_PAYLOAD
        return self._payload if is_small or is_needed else self._payload.in_name_only()

    def _version_mismatch(self) -> JobFailed | None:
        """The error that names a worker with other versions than ours, if there is one.

        It asks by dask's own means, since such a worker may not understand our tasks.
        """
        with self._fair_share.reaching():
            versions = self._fair_share.client.get_versions(packages=list(numerics()))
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
