"""Caches whose keys or values may be as large as a job's data, and so must not outlive the job.

A law does not know its job, so all are emptied when any job is dropped. Another that is still
running then makes its few items again, with the same digits.
"""

import weakref
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_clearers: list[Callable[[], None]] = []


def job_cache(most: int) -> Callable[[Function], Function]:
    """As `lru_cache`, for a function of a module."""

    def decorate(function: Function) -> Function:
        cached = lru_cache(maxsize=most)(function)
        _clearers.append(cached.cache_clear)
        return cast(Function, cached)

    return decorate


def empty_after(owner: object) -> None:
    """Empties them all once nothing refers to `owner`."""
    weakref.finalize(owner, _empty)


def _empty() -> None:
    for clear in _clearers:
        clear()
