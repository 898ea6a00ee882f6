"""Tells a listener when kernels are being compiled, which a first run spends seconds on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event


@contextmanager
def on_compiling(callback: Callable[[bool], object]) -> Iterator[None]:
    """A context that calls `callback(True)` as a kernel begins to compile, and `False` at its end.

    A load from the cache does not count. It hears every thread of this process, and is called on
    the one that compiles.
    """
    with event.install_listener("numba:compile", _Outermost(callback)):
        yield


class _Outermost(event.Listener):  # type: ignore[misc]
    """Passes on a kernel's start and end, but not those of the helpers that compile within it.

    numba compiles on one thread at a time, so the count needs no lock.
    """

    def __init__(self, callback: Callable[[bool], object]) -> None:
        self._callback = callback
        self._depth = 0

    def on_start(self, event: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self._callback(True)

    def on_end(self, event: object) -> None:
        # A compilation may have begun before this was listening.
        if self._depth:
            self._depth -= 1
            if not self._depth:
                self._callback(False)
