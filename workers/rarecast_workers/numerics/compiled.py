"""The one way in which kernels are compiled.

numba's cache does not notice an edit to a callee in another file, so a kernel calls only
kernels of its own file.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

# `contract` fuses a * b + c and nothing more, so NaN and infinity keep their meaning. NumPy's error
# model lets a division by 0 give those, where Python's would test for it in every loop.
_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}

_CACHE_LINE_BYTES = 64
_DOUBLE_BYTES = 8


def kernel(function: Function) -> Function:
    """Compiles a function on first use, caches it on disk, and runs it without the GIL."""
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def exact_kernel(function: Function) -> Function:
    """A `kernel` that rounds each product, as NumPy does, so that a * b - b * a is 0."""
    return cast(Function, numba.njit(cache=True, **_OPTIONS | {"fastmath": False})(function))


def borrowing_kernel(function: Function) -> Function:
    """A `kernel` that makes no array, and so counts no references to those that it is given.

    In a loop with many branches and helpers, that counting can take most of the time.
    """
    return cast(Function, numba.njit(cache=True, _nrt=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A helper of kernels, merged into its caller so that the caller's loop vectorises."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def address_of(function: Callable[..., None]) -> int:
    """Compiles a function of (count, pointer, pointer), for another file's kernel to call."""
    return int(_compiled_for_c(function).address)


@cache
def _compiled_for_c(function: Callable[..., None]) -> Any:
    numbers = numba.types.CPointer(numba.float64)
    return numba.cfunc(numba.void(numba.int64, numbers, numbers), cache=True)(function)


def aligned(shape: int | tuple[int, ...]) -> Floats:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    size = shape if isinstance(shape, int) else math.prod(shape)
    raw = np.empty(size + _CACHE_LINE_BYTES // _DOUBLE_BYTES - 1)
    start = -raw.ctypes.data % _CACHE_LINE_BYTES // _DOUBLE_BYTES
    return raw[start : start + size].reshape(shape)


class Scratch:
    """A buffer that is reused from block to block, and grows when it must."""

    def __init__(self) -> None:
        self._buffer = np.empty(0)

    def take(self, size: int) -> Floats:
        """`size` numbers of undefined value, valid until the next call."""
        if size > self._buffer.size:
            # A quarter to spare, since sizes vary at random from block to block.
            self._buffer = aligned(size + size // 4)
        return self._buffer[:size]
