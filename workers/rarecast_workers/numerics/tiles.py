"""Instructions: loops over a tile of numbers, which are compiled apart and called by address."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from rarecast_workers.numerics.compiled import Floats, address_of, kernel
from rarecast_workers.numerics.intrinsics import call_at, start_of

# As many as `where` has. An instruction that takes fewer is padded.
OPERANDS = 3


class Tile(NamedTuple):
    """Pointers to `size` numbers of a result and of its operands, from place `start` of all."""

    start: int
    size: int
    out: Any
    a: Any
    b: Any
    c: Any


Instruction = Callable[[Tile], None]

_TILE = types.NamedTuple([types.int64] * 2 + [types.CPointer(types.float64)] * 4, Tile)
_may_fuse: set[Instruction] = set()


def fusing(instruction: Instruction) -> Instruction:
    """Lets it fuse a * b + c, as a `kernel` does. Any other rounds each product, as NumPy does."""
    _may_fuse.add(instruction)
    return instruction


@cache
def address(instruction: Instruction) -> int:
    """That of its machine code, which is compiled or loaded at the first call."""
    return address_of(instruction, _TILE, is_exact=instruction not in _may_fuse)


def run_once(instruction: Instruction, out: Floats, a: Floats, *others: Floats) -> None:
    """Runs an instruction on whole flat arrays, of which `out` is contiguous."""
    a = np.ascontiguousarray(a, float)
    if others:
        b, c = np.ascontiguousarray(others[0], float), np.ascontiguousarray(others[-1], float)
        _of_three(address(instruction), out, a, b, c)
    else:
        _of_one(address(instruction), out, a)


@kernel
def _of_one(code: int, out: Floats, a: Floats) -> None:
    call_at(code, Tile(0, out.size, start_of(out), start_of(a), start_of(a), start_of(a)))


@kernel
def _of_three(code: int, out: Floats, a: Floats, b: Floats, c: Floats) -> None:
    call_at(code, Tile(0, out.size, start_of(out), start_of(a), start_of(b), start_of(c)))
