"""Lets long work notice that nobody wants its result any more, or that its time has run out.

Whoever starts the work sets `watching` or `time_limit`, and the work calls `check`. Every draw of
random numbers and every step of a model does, so only a long loop with neither needs its own.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ContextDecorator, contextmanager
from dataclasses import dataclass

from rarecast_workers.numerics import clock

# Short beside the second or two within which work must stop.
_SECONDS_BETWEEN_TRIES = 0.05


class Cancelled(Exception):
    """The task was dropped while it ran."""


@dataclass(frozen=True)
class Activity(ContextDecorator):
    """Some work that may be slow.

    As a context, it takes the blame if time runs out inside it, and its time goes on a `timesheet`.
    """

    doing: str
    """It completes "time ran out while"."""
    kind: str | None = None
    """The `type` or `name` by which a job asks for it, which tells the entries that it serves."""

    def __enter__(self) -> None:
        _watch.activities.append(self)
        if _watch.timesheet is not None:
            _watch.timesheet[self] -= clock.now()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        _watch.activities.pop()
        if _watch.timesheet is not None:
            _watch.timesheet[self] += clock.now()
        if isinstance(error, OutOfTime) and not error.activity:
            error.activity = self


class OutOfTime(Exception):
    """The work passed its `time_limit`."""

    activity: Activity | None = None
    """The innermost that it was busy with."""

    @classmethod
    def during(cls, activity: Activity) -> "OutOfTime":
        error = cls()
        error.activity = activity
        return error


class _Watch(threading.local):
    """What would end this thread's work, and where its time goes."""

    def __init__(self) -> None:
        self.is_unwanted: Callable[[], bool] | None = None
        self.deadline = math.inf
        self.timesheet: defaultdict[Activity, float] | None = None
        self.activities: list[Activity] = []
        self.on_new_deadline: Callable[[], object] = lambda: None

    def set_deadline(self, deadline: float) -> None:
        self.deadline = deadline
        self.on_new_deadline()


_watch = _Watch()


class Onlooker:
    """Shows another thread the time limit and the activity of the thread that made it."""

    def __init__(self) -> None:
        self._seen = vars(_watch)

    def tell(self, on_new_deadline: Callable[[], object]) -> None:
        """Has that thread call this whenever its time limit changes."""
        self._seen["on_new_deadline"] = on_new_deadline

    @property
    def seconds_overdue(self) -> float:
        return clock.now() - self._seen["deadline"]

    @property
    def activity(self) -> Activity | None:
        """The innermost."""
        return next(iter(self._seen["activities"][-1:]), None)


@contextmanager
def watching(is_unwanted: Callable[[], bool]) -> Iterator[None]:
    """A context in which `check`, on this thread, asks `is_unwanted`."""
    before = _watch.is_unwanted
    _watch.is_unwanted = is_unwanted
    try:
        yield
    finally:
        _watch.is_unwanted = before


def watcher() -> Callable[[], bool]:
    """What `check`, on this thread, now asks."""
    return _watch.is_unwanted or (lambda: False)


@contextmanager
def only_watching(is_unwanted: Callable[[], bool]) -> Iterator[None]:
    """As `watching`, with any time limit lifted too."""
    before = _watch.deadline
    _watch.set_deadline(math.inf)
    try:
        with watching(is_unwanted):
            yield
    finally:
        _watch.set_deadline(before)


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """A context in which `check`, on this thread, allows that many seconds of the `clock`."""
    before = _watch.deadline
    _watch.set_deadline(min(before, clock.now() + seconds))
    try:
        yield
    finally:
        _watch.set_deadline(before)


@contextmanager
def timesheet() -> Iterator[Mapping[Activity, float]]:
    """A context that adds up the seconds of each `Activity` on this thread, to read at its end."""
    before = _watch.timesheet
    _watch.timesheet = defaultdict(float)
    try:
        yield _watch.timesheet
    finally:
        _watch.timesheet = before


def check() -> None:
    """Raises `Cancelled` or `OutOfTime` if this thread's work must end. It is cheap."""
    is_unwanted = _watch.is_unwanted
    if is_unwanted and is_unwanted():
        raise Cancelled
    if clock.now() > _watch.deadline:
        raise OutOfTime


def seconds_left() -> float:
    """How long this thread's work may still take."""
    return _watch.deadline - clock.now()


@contextmanager
def holding(lock: "threading.Lock") -> Iterator[None]:
    """Holds a lock, and goes on checking while another thread's long work has it."""
    while not lock.acquire(timeout=_SECONDS_BETWEEN_TRIES):
        check()
    try:
        yield
    finally:
        lock.release()
