"""How a dask worker runs a job's task, and what it keeps of the job between tasks."""

import ctypes
import gc
import json
import math
import pickle
import threading
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import psutil

from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_spec.job import read_job
from rarecast_workers.execution.backends.installation import numerics
from rarecast_workers.execution.checkpoints import RunKey
from rarecast_workers.execution.tasks import Done, Task
from rarecast_workers.model import Functions, Problem
from rarecast_workers.model.user_functions import with_installed
from rarecast_workers.numerics.linear_algebra import one_thread

# More than a service runs at once by default, with a job for each of many more users.
_RUNS_KEPT = 128
# Collecting takes a tenth of a second, which a stream of small jobs should not pay again and again.
_BYTES_WORTH_COLLECTING = 2**25


@dataclass(frozen=True)
class JobPayload:
    """A job on its way to the workers, as JSON."""

    party: str
    """The name by which `forget` knows it."""
    run: str
    job: str
    functions: bytes
    """The user functions that are not installed, pickled, or nothing if there are none."""
    numerics: dict[str, str]
    """The sender's versions, which the worker must have too."""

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


@dataclass
class _Kept:
    """What a worker has of one run."""

    party: str
    problem: Problem | None = None
    seconds_left: dict[RunKey, float] = field(default_factory=dict)
    """The time that each of the job's runs had left, after its latest task here."""
    growth: int = 0
    """The bytes by which the worker has grown during its tasks."""


_kept: dict[str, _Kept] = {}
"""By run, with the latest used last."""
_keeping = threading.Lock()


def _kept_for(payload: JobPayload) -> _Kept:
    with _keeping:
        kept = _kept.pop(payload.run, _Kept(payload.party))
        _kept[payload.run] = kept
        if len(_kept) > _RUNS_KEPT:
            del _kept[next(iter(_kept))]
    return kept


def forget(parties: Collection[str]) -> None:
    """Frees the models of jobs that have ended, whose tables may take gigabytes."""
    with _keeping:
        ended = [run for run, kept in _kept.items() if kept.party in parties]
        growth = max((_kept.pop(run).growth for run in ended), default=0)
    if growth > _BYTES_WORTH_COLLECTING:
        gc.collect()
        # glibc keeps freed blocks of up to 32 MB for itself.
        with suppress(AttributeError, OSError, TypeError):
            ctypes.CDLL(None).malloc_trim(0)


def _bytes_held() -> int:
    return psutil.Process().memory_info().rss


def _problem(worker: str, payload: JobPayload, kept: _Kept) -> Problem:
    """The run's problem, compiled on this worker at its first task."""
    if kept.problem:
        return kept.problem
    if not payload.job:
        raise _PayloadNeeded
    if error := mismatch(worker, numerics(), payload.numerics):
        raise error
    functions = with_installed(_unpickled(worker, payload.functions))
    try:
        kept.problem = Problem(read_job(json.loads(payload.job), functions), functions)
    except InvalidJob as refusal:
        raise JobFailed(
            f"worker {worker} cannot read the job ({refusal}); install the same "
            "`rarecast.functions` on every worker"
        ) from None
    return kept.problem


def _unpickled(worker: str, functions: bytes) -> Functions:
    try:
        return pickle.loads(functions) if functions else {}  # noqa: S301 (dask trusts its client)
    except Exception as error:
        raise JobFailed(
            f"worker {worker} cannot load the job's functions "
            f"({type(error).__name__}: {error}); install what they import on every worker"
        ) from None


@one_thread()
def perform(payload: JobPayload, task: Task, worker: str) -> Done | None:
    """Runs a task. Gives None if it must be sent again with the whole of its payload."""
    kept = _kept_for(payload)
    # A task that waited here behind another of its run has that much less time.
    allowed = min(task.seconds_left, kept.seconds_left.get(task.run, math.inf))
    bytes_before = _bytes_held()
    try:
        done = replace(task, seconds_left=allowed).perform(partial(_problem, worker, payload, kept))
    except _PayloadNeeded:
        return None
    finally:
        kept.growth += _bytes_held() - bytes_before
    kept.seconds_left[task.run] = allowed - done.seconds
    return done
