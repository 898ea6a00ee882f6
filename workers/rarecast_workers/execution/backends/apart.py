"""Runs a task in a process of its own, if it may be one that kills or silences workers."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import IO, Any, TypeVar

import cloudpickle
import psutil

from rarecast_workers.execution.supervision import (
    SECONDS_BETWEEN_LOOKS,
    WillNotStop,
    died_of_the_alarm,
    supervised_to_the_death,
)
from rarecast_workers.numerics import cancellation

Answer = TypeVar("Answer")


class ProcessDied(Exception):
    """The task's own process died, or passed the limit of memory."""


def run_apart(work: Callable[[], Answer], grace: float, most_bytes: float) -> Answer:
    """The work's answer or its error, from a new interpreter, where it is supervised."""
    started = time.monotonic()
    command = [sys.executable, "-P", "-m", __name__]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env) as child,
        ThreadPoolExecutor(1) as thread,
    ):
        assert child.stdin and child.stdout
        process = psutil.Process(child.pid)
        reply = thread.submit(_exchange, (work, grace), child.stdin, child.stdout)
        try:
            while not wait([reply], SECONDS_BETWEEN_LOOKS).done:
                cancellation.check()
                if process.memory_info().rss > most_bytes:
                    raise ProcessDied
        finally:
            kill_with_descendants(process)
    if died_of_the_alarm(child.returncode):
        raise WillNotStop(None, time.monotonic() - started)
    error, answer = reply.result()
    if error:
        raise error
    return answer


def kill_with_descendants(process: psutil.Process) -> None:
    """Descendants go first, so that a process can do this to itself."""
    with suppress(psutil.NoSuchProcess):
        for member in [*process.children(recursive=True), process]:
            with suppress(psutil.NoSuchProcess):
                member.kill()


def _exchange(request: object, to_child: IO[bytes], from_child: IO[bytes]) -> Any:
    try:
        cloudpickle.dump(request, to_child)
        to_child.flush()
        return pickle.load(from_child)  # noqa: S301 (from our own child)
    except (EOFError, OSError, pickle.UnpicklingError):
        raise ProcessDied from None


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    kill_with_descendants(psutil.Process())


def _serve_parent() -> None:
    # What the work prints must not mix with the reply.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    work, grace = pickle.load(sys.stdin.buffer)  # noqa: S301 (from our own parent)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    reply: tuple[Exception | None, Any]
    try:
        reply = None, supervised_to_the_death(work, grace)
    except Exception as error:
        reply = error, None
    with replies:
        cloudpickle.dump(reply, replies)


if __name__ == "__main__":
    _serve_parent()
