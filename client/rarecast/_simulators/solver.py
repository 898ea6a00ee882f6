"""What each kind of simulator provides, and what it is told of a call."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

from rarecast_spec.simulators import Arguments, Reply

# Short beside the second or two within which cancelled work must stop.
SECONDS_BETWEEN_CHECKS = 0.05


class PointFailed(Exception):
    """This call gave no answer, though one at another point may. The message says why."""


class Call(NamedTuple):
    """One point, and the terms on which its answer is wanted."""

    arguments: Arguments
    outputs: tuple[str, ...] | None
    timeout: float | None
    check: Callable[[], None]


class Solver(Protocol):
    """The thing that a `Simulator` calls. Its `str` names it in messages."""

    def fingerprint(self) -> str:
        """Short text that changes with whatever decides its answers."""

    def answer(self, call: Call) -> Reply:
        """Raises `PointFailed`, or `JobFailed` for a fault that is not about the point."""


def time_limited(check: Callable[[], None], timeout: float | None) -> Callable[[], None]:
    """A check that also raises `PointFailed`, once that many seconds have passed from now."""
    deadline = time.monotonic() + (timeout or math.inf)

    def limited() -> None:
        check()
        if time.monotonic() > deadline:
            raise PointFailed(f"timed out after {timeout:g} s")

    return limited
