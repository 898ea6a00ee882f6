"""What a run needs to know of a simulator. `rarecast.Simulator` is the one that users make."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

Arguments = Sequence[Any]
"""One point: a float for each number, and an array for each vector."""


class Reply(NamedTuple):
    """How one call ended."""

    outputs: tuple[float, ...]
    """One for each of the simulator's outputs, with NaN for any that it did not give."""
    error: str | None = None
    """Why it failed, which it did if any output is NaN."""


class PointFunction(ABC):
    """A function that takes one point at a time, and whose calls are worth keeping."""

    seconds: float
    """About what a call costs. It is declared and not timed, so that choices repeat."""
    outputs: tuple[str, ...] | None
    """The names of its outputs, or None if it gives one number."""
    _declares_its_version: bool
    """Whether its `_identity` is its user's word, and not a fingerprint."""

    @property
    @abstractmethod
    def _identity(self) -> str:
        """Text that differs between simulators that could give different replies."""

    @abstractmethod
    def _reply_to(self, arguments: Arguments, check: Callable[[], None]) -> Reply:
        """Makes one call. Raises `JobFailed` only for a fault that is not about this point.

        While it waits it calls `check`, which raises if the call must be given up.
        """
