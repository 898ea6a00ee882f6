"""Sees a call's process through to its end, and leaves nothing of it behind."""

import json
import os
import selectors
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, NamedTuple, Protocol

from rarecast._simulators import sessions
from rarecast._simulators.solver import SECONDS_BETWEEN_CHECKS

# Of each stream. A last line with thousands of outputs fits.
_BYTES_KEPT = 2**20
# What a pipe holds.
_BYTES_A_READ = 2**16
# After the exit, output may still be on its way through a `tee`. A straggler holds a pipe for ever.
_SECONDS_TO_DRAIN = 0.5
# A process exits just after its pipes close, so the wait for that starts short and doubles.
_FIRST_PAUSE = 1e-4


class Process(Protocol):
    """The leader of a new session, with as much of `subprocess.Popen` as is needed."""

    pid: int

    def poll(self) -> int | None: ...

    def wait(self) -> int: ...

    def kill(self) -> None: ...


Start = Callable[[], tuple[Process, Sequence[IO[bytes]]]]
"""Starts a process, and gives the pipes on which it writes."""


class Ended(NamedTuple):
    status: int
    """Its exit status, or minus the signal that killed it."""
    tails: list[bytes]
    """The last lines that it wrote on each pipe."""

    @property
    def how(self) -> str:
        if self.status >= 0:
            return f"exited with status {self.status}"
        names = {each.value: each.name for each in signal.Signals}
        return f"was killed by {names.get(-self.status, f'signal {-self.status}')}"


def run(start: Start, check: Callable[[], None], folder: str | None = None) -> Ended:
    """Waits for a process until `check` raises. The `folder` goes too if Rarecast is killed."""
    with _started(start, folder) as (process, pipes), _Tails(pipes) as tails:
        pause = _FIRST_PAUSE
        while (status := process.poll()) is None:
            check()
            if tails.are_open:
                tails.read(SECONDS_BETWEEN_CHECKS)
            else:
                time.sleep(pause)
                pause = min(2 * pause, SECONDS_BETWEEN_CHECKS)
        drained_at = time.monotonic() + _SECONDS_TO_DRAIN
        while tails.are_open and time.monotonic() < drained_at:
            tails.read(SECONDS_BETWEEN_CHECKS)
        return Ended(status, [tails.of(pipe) for pipe in pipes])


@contextmanager
def _started(start: Start, folder: str | None) -> Iterator[tuple[Process, Sequence[IO[bytes]]]]:
    with ExitStack() as afterwards:
        with _keeper.starting:
            _keeper.wake()
            process, pipes = start()
            afterwards.callback(_end, process, pipes)
            _keeper.tell(process.pid, True, folder)
        yield process, pipes


def _end(process: Process, pipes: Sequence[IO[bytes]]) -> None:
    sessions.end(process.pid)
    # A fork may not have its session yet.
    process.kill()
    process.wait()
    _keeper.tell(process.pid, False, None)
    for pipe in pipes:
        pipe.close()


class _Tails(selectors.PollSelector):
    """Reads some pipes as they fill, and keeps only the end of each."""

    def __init__(self, pipes: Sequence[IO[bytes]]) -> None:
        super().__init__()
        self._kept = {self.register(pipe, selectors.EVENT_READ).fd: bytearray() for pipe in pipes}

    @property
    def are_open(self) -> bool:
        return bool(self.get_map())

    def read(self, seconds: float) -> None:
        for key, _ in self.select(seconds):
            if chunk := os.read(key.fd, _BYTES_A_READ):
                self._kept[key.fd] += chunk
                del self._kept[key.fd][:-_BYTES_KEPT]
            else:
                self.unregister(key.fd)

    def of(self, pipe: IO[bytes]) -> bytes:
        kept = bytes(self._kept[pipe.fileno()])
        # The end of a line that was cut could pass for a number.
        return kept if len(kept) < _BYTES_KEPT else kept.partition(b"\n")[2]


class _Keeper:
    """This process's link to the one that ends its calls if it dies."""

    def __init__(self) -> None:
        self.starting = threading.Lock()
        """Held to start a process, or one call's fork could hold another's pipes open."""
        self._process: subprocess.Popen[bytes] | None = None

    def wake(self) -> None:
        if self._process is None or self._process.poll() is not None:
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", sessions.__file__],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

    def tell(self, session: int, is_running: bool, folder: str | None) -> None:
        if self._process and self._process.stdin:
            with suppress(BrokenPipeError):
                self._process.stdin.write(f"{json.dumps([session, is_running, folder])}\n".encode())

    def disown(self) -> None:
        """In a fork, whose copy of the pipe would hide its parent's death from the keeper."""
        if self._process and self._process.stdin:
            self._process.stdin.close()
            # It learns that the keeper is no child of this process, and so does not warn of it.
            self._process.poll()
        self._process = None
        self.starting = threading.Lock()


_keeper = _Keeper()
os.register_at_fork(after_in_child=_keeper.disown)
