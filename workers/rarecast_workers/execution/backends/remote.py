"""What runs on a dask worker."""

import json
import math
import pickle
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from distributed import get_worker
from distributed.worker import thread_state  # type: ignore[attr-defined]

from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_spec.job import read_job
from rarecast_workers.execution.backends.installation import numerics
from rarecast_workers.execution.checkpoints import RunKey
from rarecast_workers.execution.tasks import Done, Task
from rarecast_workers.model import Functions, Problem
from rarecast_workers.model.user_functions import with_installed
from rarecast_workers.numerics.cancellation import watching
from rarecast_workers.numerics.linear_algebra import one_thread

# As many as a service runs at once by default.
_RUNS_KEPT = 64


@dataclass(frozen=True, eq=False)
class JobPayload:
    """A job on its way to the workers, as JSON. The payloads of one run are equal."""

    run: str
    job: str
    functions: bytes
    """The user functions that are not installed, pickled, or nothing if there are none."""
    numerics: dict[str, str]
    """The sender's versions, which the worker must have too."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JobPayload) and self.run == other.run

    def __hash__(self) -> int:
        return hash(self.run)

    @property
    def size(self) -> int:
        return len(self.job) + len(self.functions)

    def in_name_only(self) -> "JobPayload":
        """One that serves only a worker which has had the whole."""
        return replace(self, job="", functions=b"")


class _PayloadNeeded(Exception):
    """The worker has only the name of a payload that is new to it."""


def mismatch(worker: str, theirs: dict[str, str], ours: dict[str, str]) -> JobFailed | None:
    """The error that names the packages in whose versions a worker differs, if there are any."""
    differences = ", ".join(
        f"{name} {theirs.get(name) or 'missing'} in place of {version}"
        for name, version in ours.items()
        if theirs.get(name) != version
    )
    if not differences:
        return None
    return JobFailed(
        f"worker {worker} has {differences}; install the same versions everywhere, and restart it"
    )


@lru_cache(maxsize=_RUNS_KEPT)
def _seconds_left(payload: JobPayload) -> dict[RunKey, float]:
    """The time that each of the job's runs had left, after its latest task here."""
    return {}


@lru_cache(maxsize=_RUNS_KEPT)
def _problem(payload: JobPayload) -> Problem:
    """The run's problem, compiled on this worker at its first task."""
    if not payload.job:
        raise _PayloadNeeded
    if error := mismatch(get_worker().address, numerics(), payload.numerics):
        raise error
    functions = with_installed(_unpickled(payload.functions))
    try:
        return Problem(read_job(json.loads(payload.job), functions), functions)
    except InvalidJob as refusal:
        raise JobFailed(
            f"worker {get_worker().address} cannot read the job ({refusal}); install the same "
            "`rarecast.functions` on every worker"
        ) from None


def _unpickled(functions: bytes) -> Functions:
    try:
        return pickle.loads(functions) if functions else {}  # noqa: S301 (dask trusts its client)
    except Exception as error:
        raise JobFailed(
            f"worker {get_worker().address} cannot load the job's functions "
            f"({type(error).__name__}: {error}); install what they import on every worker"
        ) from None


@one_thread()
def perform(payload: JobPayload, task: Task) -> Done | None:
    """Runs a task, which gives up soon after its future is released.

    Gives None if the task must be sent again with the whole of its payload.
    """
    # dask cannot stop a running task. It marks it, and throws its result away.
    dask_task = get_worker().state.tasks.get(thread_state.key)
    with watching(lambda: dask_task is not None and dask_task.state == "cancelled"):
        # A task that waited here behind another of its run has that much less time.
        left = _seconds_left(payload)
        allowed = min(task.seconds_left, left.get(task.run, math.inf))
        try:
            done = replace(task, seconds_left=allowed).perform(partial(_problem, payload))
        except _PayloadNeeded:
            return None
        left[task.run] = allowed - done.seconds
        return done
