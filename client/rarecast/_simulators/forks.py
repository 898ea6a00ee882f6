"""Makes a call in a copy of this process, which can be killed as a thread cannot.

`multiprocessing` would not serve: it refuses to start a process from a dask worker.
"""

import json
import os
import signal
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import IO, NoReturn

from rarecast._simulators import processes
from rarecast._simulators.solver import PointFailed
from rarecast_spec.errors import JobFailed
from rarecast_spec.simulators import Reply


def in_a_fork(answer: Callable[[], Reply], check: Callable[[], None]) -> Reply:
    """What `answer` returns or raises there, unless `check` raises first."""
    try:
        with tempfile.TemporaryFile() as record:
            ended = processes.run(lambda: _start(answer, record), check)
            record.seek(0)
            written = record.read()
    except OSError as error:
        raise JobFailed(f"cannot start the process that a `timeout` needs: {error}") from None
    if ended.status or not written:
        raise PointFailed(f"its process {ended.how}")
    match json.loads(written):
        case {"point_failed": message}:
            raise PointFailed(message)
        case {"job_failed": message}:
            raise JobFailed(message)
        case reply:
            return Reply(tuple(reply["outputs"]), reply["error"])


def _start(answer: Callable[[], Reply], record: IO[bytes]) -> tuple["_Fork", list[IO[bytes]]]:
    # Or the fork would print again what waits in them.
    _flush_streams()
    # Nothing is sent on it: it closes with the fork, which wakes the parent at once.
    reading, writing = os.pipe()
    try:
        pid = os.fork()
        if not pid:
            _live_as_the_fork(answer, record)
    except OSError:
        os.close(reading)
        raise
    finally:
        os.close(writing)
    return _Fork(pid), [os.fdopen(reading, "rb")]


def _live_as_the_fork(answer: Callable[[], Reply], record: IO[bytes]) -> NoReturn:
    """It must never return into its parent's work, nor run its parent's exit handlers."""
    status = 1
    try:
        os.setsid()
        # A signal to the fork must not be taken for one to its parent.
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        record.write(json.dumps(_outcome_of(answer)).encode())
        record.flush()
        _flush_streams()
        status = 0
    finally:
        os._exit(status)


def _outcome_of(answer: Callable[[], Reply]) -> dict[str, object]:
    try:
        return answer()._asdict()
    except PointFailed as failure:
        return {"point_failed": str(failure)}
    except JobFailed as fault:
        return {"job_failed": str(fault)}


def _flush_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


class _Fork:
    """A `Process`."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._status: int | None = None

    def poll(self) -> int | None:
        self._reap(os.WNOHANG)
        return self._status

    def wait(self) -> int:
        self._reap(0)
        assert self._status is not None
        return self._status

    def kill(self) -> None:
        if self.poll() is None:
            os.kill(self.pid, signal.SIGKILL)

    def _reap(self, options: int) -> None:
        if self._status is not None:
            return
        try:
            pid, status = os.waitpid(self.pid, options)
        except ChildProcessError:  # SIGCHLD is ignored, so the system keeps no status.
            pid, status = self.pid, 0
        if pid:
            self._status = os.waitstatus_to_exitcode(status)
