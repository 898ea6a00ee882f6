"""Lends helpers out, and holds each errand to its limits."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar

import cloudpickle
import psutil

from rarecast_service.functions import FunctionsFile
from rarecast_service.helpers import origin
from rarecast_service.helpers.link import Link, Message, Signals, run_errands
from rarecast_service.settings import Settings
from rarecast_service.store.usage import Usage
from rarecast_spec.errors import InvalidJob
from rarecast_workers.execution.supervision import (
    SECONDS_BETWEEN_LOOKS,
    WillNotStop,
    died_of_the_alarm,
)

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

# A used helper has its kernels loaded. All are kept for a while, and a few for good.
_SECONDS_IDLE = 10.0
_ALWAYS_KEPT = 2
# Kernels, matplotlib and the usual caches fit in this. A helper that holds more is not kept.
_MOST_BYTES_IDLE = 400 * 2**20


class HelperLost(Exception):
    """A helper was killed or frozen from outside, or it crashed."""


class Fault(Exception):
    """An errand raised what it should not have. The helper's traceback is a note on this."""


class Helper:
    """One process, lent to one thread at a time."""

    def __init__(self, settings: Settings, functions: bytes) -> None:
        self.signals: Signals = origin.context().RawValue(Signals)
        self.host: object = None
        """What answers the errand's questions."""
        self.meanwhile: Callable[[], object] = lambda: None
        """It is called often during an errand, and ends that if it raises."""
        self.charge: Callable[[float], object] = lambda _: None
        """It hears of the `seconds_used` as they grow."""
        self._seconds_charged = 0.0
        self._settings = settings
        self._pipe, theirs = origin.context().Pipe()
        with theirs:
            self._child = origin.Child(
                run_errands, theirs, self.signals, settings, functions, gives_way=True
            )
        self._is_busy = False
        self._cpu_seconds = self._cpu_seconds_when_lent = 0.0
        self._looked_at = self._ran_at = time.monotonic()

    @property
    def own_seconds(self) -> float:
        """Its process's CPU time since it was lent."""
        return self._cpu_seconds - self._cpu_seconds_when_lent

    @property
    def seconds_used(self) -> float:
        """That, and the time of its tasks on workers."""
        return self.own_seconds + self.signals.workers_seconds

    def charge_its_time(self) -> None:
        used = self.seconds_used
        self.charge(used - self._seconds_charged)
        self._seconds_charged = used

    def run(
        self,
        errand: Callable[Concatenate[Link, Arguments], Answer],
        *arguments: Arguments.args,
        **_: Arguments.kwargs,
    ) -> Answer:
        """The errand's answer, or its `RarecastError` or `WillNotStop`.

        Past the limit of memory it raises `InvalidJob`.
        """
        self._is_busy = True
        self._started = self._looked_at = self._ran_at = time.monotonic()
        self._send((errand, arguments))
        while (message := self._next_message()).kind == "question":
            method, question = message.content
            self._send(getattr(self.host, method)(*question))
        self._is_busy = False
        self._read_cpu_seconds()
        if message.kind == "out of memory":
            raise self._too_large()
        if message.kind == "refusal":
            raise message.content
        if message.kind == "fault":
            fault = Fault(message.content[0])
            fault.add_note(message.content[1])
            raise fault
        return message.content

    def begin_a_loan(self) -> None:
        self.signals.must_halt, self.signals.workers_seconds = False, 0.0
        self.signals.fraction, self._seconds_charged = 1.0, 0.0
        self._read_cpu_seconds()
        self._cpu_seconds_when_lent = self._cpu_seconds

    @property
    def can_be_lent(self) -> bool:
        is_ready = self._child.status not in (*origin.DEAD, psutil.STATUS_STOPPED)
        is_clean = not (self._is_busy or self.signals.is_spoilt)
        return is_ready and is_clean and self._bytes < _MOST_BYTES_IDLE

    def kill(self) -> None:
        self._child.kill()

    def close(self) -> None:
        self.kill()
        self._pipe.close()

    @property
    def _bytes(self) -> float:
        try:
            return self._child.process.memory_info().rss
        except psutil.NoSuchProcess:
            return math.nan

    def _read_cpu_seconds(self) -> None:
        with suppress(psutil.NoSuchProcess):
            self._cpu_seconds = sum(self._child.process.cpu_times()[:2])

    def _send(self, value: Any) -> None:
        try:
            self._pipe.send(value)
        except OSError:
            raise HelperLost from None

    def _next_message(self) -> Message:
        while True:
            if time.monotonic() - self._looked_at >= SECONDS_BETWEEN_LOOKS:
                self._look()
            try:
                if self._pipe.poll(SECONDS_BETWEEN_LOOKS):
                    return self._pipe.recv()
            except (EOFError, OSError):
                if died_of_the_alarm(self._child.exit_code()):
                    raise WillNotStop(None, time.monotonic() - self._started) from None
                raise HelperLost from None

    def _look(self) -> None:
        self._looked_at = now = time.monotonic()
        self._read_cpu_seconds()
        self.charge_its_time()
        if self._bytes > self._settings.max_memory_bytes:
            raise self._too_large()
        if self._child.status != psutil.STATUS_STOPPED:
            self._ran_at = now
        if now - self._ran_at > self._settings.lease_seconds:
            raise HelperLost
        self.meanwhile()

    def _too_large(self) -> InvalidJob:
        return InvalidJob.at(
            "",
            f"this takes more than the service's {self._settings.max_memory_bytes >> 20:,} MiB of "
            "memory; make it smaller, or see RARECAST_MAX_MEMORY_BYTES",
        )


class HelperPool:
    """Helpers for one kind of errand. Its callers limit how many they borrow."""

    def __init__(self, settings: Settings, declared: FunctionsFile, usage: Usage) -> None:
        self._usage = usage
        self._settings = settings
        self._functions = cloudpickle.dumps(declared)
        self._idle: list[tuple[Helper, float]] = []
        """Each with the time of its return, the earliest first."""
        self._lent: set[Helper] = set()
        self._lock = threading.Lock()
        self._is_closed = False

    @contextmanager
    def lend(self, user: str, host: object, meanwhile: Callable[[], object]) -> Iterator[Helper]:
        """A helper at that user's cost, which is killed afterwards if its errand has not ended."""
        helper = self._an_idle_one() or self._a_new_one()
        helper.host, helper.meanwhile = host, meanwhile
        helper.charge = partial(self._usage.charge, user)
        helper.begin_a_loan()
        try:
            with self._lock:
                if self._is_closed:
                    raise HelperLost
                self._lent.add(helper)
            yield helper
        finally:
            helper.charge_its_time()
            helper.host, helper.meanwhile = None, lambda: None
            self._take_back(helper)

    def dismiss_the_idle(self) -> None:
        long_ago = time.monotonic() - _SECONDS_IDLE
        with self._lock:
            while len(self._idle) > _ALWAYS_KEPT and self._idle[0][1] < long_ago:
                self._idle.pop(0)[0].close()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for helper in (*(helper for helper, _ in self._idle), *self._lent):
                helper.kill()

    def _an_idle_one(self) -> Helper | None:
        with self._lock:
            while self._idle:
                # The latest used, so that a few stay warm.
                helper, _ = self._idle.pop()
                if helper.can_be_lent:
                    return helper
                helper.close()
        return None

    def _a_new_one(self) -> Helper:
        try:
            return Helper(self._settings, self._functions)
        except (EOFError, OSError, psutil.NoSuchProcess) as error:
            raise HelperLost from error

    def _take_back(self, helper: Helper) -> None:
        is_sound = helper.can_be_lent
        with self._lock:
            self._lent.discard(helper)
            if is_sound and not self._is_closed:
                self._idle.append((helper, time.monotonic()))
                return
        helper.close()
