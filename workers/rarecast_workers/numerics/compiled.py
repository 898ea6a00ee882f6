"""The one way in which kernels are compiled.

numba's cache does not notice an edit to a callee in another file. So a kernel calls only helpers of
its own file or of `_SHARED_SOURCES`, and any other by its address. The cache only saves time: a
kernel runs even if it cannot be cached.

A first run waits for every kernel that it calls, so write them as plain loops. numba compiles each
NumPy function in one apart, and takes over a second for the assignment of an array to a slice.
"""

import hashlib
import logging
import math
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numpy.typing import NDArray

from rarecast_workers.numerics.pipeline import Pipeline

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

# `contract` fuses a * b + c and nothing more, so NaN and infinity keep their meaning. NumPy's error
# model lets a division by 0 give those, where Python's would test for it in every loop.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": Pipeline,
}
# These shape the machine code of every kernel, so an edit to one outdates the whole cache.
_SHARED_SOURCES = ("compiled.py", "pipeline.py", "intrinsics.py", "packs.py", "tiles.py")

CACHE_LINE_BYTES = 64
_DOUBLE_BYTES = 8

_called_by_address: list[Any] = []
"""Keeps the machine code behind each address alive."""

_log = logging.getLogger(__name__)
_first_warning = threading.Lock()
"""Taken by the process's one warning, and never released."""


def kernel(function: Function) -> Function:
    """Compiles a function on first use, caches it on disk, and runs it without the GIL."""
    return _cached(function)


def exact_kernel(function: Function) -> Function:
    """A `kernel` that rounds each product, as NumPy does, so that a * b - b * a is 0."""
    return _cached(function, fastmath=False)


def borrowing_kernel(function: Function) -> Function:
    """A `kernel` that makes no array, and so counts no references to those that it is given.

    In a loop with many branches and helpers, that counting can take most of the time.
    """
    return _cached(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A helper of kernels, merged into its caller so that the caller's loop vectorises."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def address_of(function: Callable[..., None], *arguments: Any, is_exact: bool) -> int:
    """Compiles a function for some numba types, so that any kernel can call it by its address."""
    options = {"fastmath": False} if is_exact else {}
    compiled: Any = _cached(function, no_cpython_wrapper=True, **options)
    compiled.compile(arguments)
    _called_by_address.append(compiled)
    result = compiled.overloads[arguments]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _cached(function: Function, **options: Any) -> Function:
    """numba's dispatcher for a function, given a cache if there is a folder for one."""
    compiled = numba.njit(**_OPTIONS | options)(function)
    try:
        compiled._cache = _BestEffortCache(function)
    except (OSError, RuntimeError) as error:
        _warn_once(error)
    return cast(Function, compiled)


def _warn_once(reason: object) -> None:
    if _first_warning.acquire(blocking=False):
        _log.warning(
            "compiled kernels cannot be saved (%s), so each new process will compile them again; "
            "set NUMBA_CACHE_DIR to a folder that can be written and has room",
            reason,
        )


@cache
def _digest_of_shared_sources() -> bytes:
    sources = (Path(__file__).with_name(name).read_bytes() for name in _SHARED_SOURCES)
    return hashlib.sha256(b"".join(sources)).digest()


class _BestEffortCache(FunctionCache):  # type: ignore[misc]
    """A function's cache, to which a failed save is only a warning."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _digest_of_shared_sources()
        self._cache_file = _CacheFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """As numba's, which first imports all of its compiler. Machine code needs none of that."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _warn_once(f"{self.cache_path}: {error.strerror or error}")


class _CacheFiles(IndexDataCacheFile):  # type: ignore[misc]
    """A function's index and data files, in numba's format. A damaged one counts as missing."""

    def save(self, key: Any, data: Any) -> None:
        """Writes the data under a new name, and only then the index.

        numba writes the index first and reuses names, so a save that failed halfway would pass off
        an older version's machine code as this one's.
        """
        index = self._load_index()
        index[key] = self._data_name(secrets.randbits(64))
        for path in Path(self._cache_path).glob(f"{Path(self._index_name).stem}.*.nbc"):
            if path.name not in index.values():
                with suppress(OSError):
                    path.unlink()
        self._save_data(index[key], data)
        self._save_index(index)

    def _load_index(self) -> dict[Any, str]:
        # A damaged pickle can raise almost anything.
        with suppress(Exception):
            return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        with suppress(Exception):
            return super()._load_data(name)
        return None


def aligned(shape: int | tuple[int, ...]) -> Floats:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    size = shape if isinstance(shape, int) else math.prod(shape)
    raw = np.empty(size + CACHE_LINE_BYTES // _DOUBLE_BYTES - 1)
    start = -raw.ctypes.data % CACHE_LINE_BYTES // _DOUBLE_BYTES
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
