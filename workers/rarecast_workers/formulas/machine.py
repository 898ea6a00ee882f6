"""One kernel that runs a list of elementwise `instructions`.

A row of NumPy calls pays for a trip through Python, and one through the cache, for each of them.
Here all instructions run on one small tile before the next.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rarecast_workers.formulas import instructions
from rarecast_workers.formulas.shortening import Line, Passing, Place, shortened
from rarecast_workers.numerics import tiles
from rarecast_workers.numerics.compiled import Floats, Ints, aligned, kernel
from rarecast_workers.numerics.intrinsics import call_at, floats_at
from rarecast_workers.numerics.tiles import OPERANDS, Instruction, Tile

# A tile of an operand is 2 KiB, so that a dozen or so of them stay in the first-level cache.
TILE = 256
_BYTES = np.dtype(np.float64).itemsize


def packed(tables: Sequence[Any]) -> Floats:
    """An operation's tables as its last operand: the size of the first, then each in turn."""
    return np.hstack([np.size(tables[0]), *tables])


class Operand(NamedTuple):
    """Numbers in `buffer`, from its start plus so many bytes for each place and each time step."""

    buffer: Floats
    bytes_a_place: int = _BYTES
    bytes_a_step: int = 0

    @classmethod
    def of(cls, buffer: Floats) -> "Operand":
        assert buffer.flags.c_contiguous and buffer.dtype == np.float64
        return cls(buffer)

    @classmethod
    def whole(cls, buffer: Floats) -> "Operand":
        """An operand that is the same at every place: a tile, or a table."""
        return cls.of(buffer)._replace(bytes_a_place=0)

    @classmethod
    def constant(cls, value: float) -> "Operand":
        return cls(_tile_of(float(value).hex()), 0)

    @classmethod
    def by_step(cls, rows: Floats) -> "Operand":
        """An operand that has a row for each time step; or, for `fill` alone, a number."""
        return cls(rows, _BYTES if rows.ndim > 1 else 0, rows.strides[0])


@lru_cache(maxsize=1024)
def _tile_of(digits: str) -> Floats:
    """A tile full of one number, which comes as text so that 0.0 and -0.0 are different keys."""
    tile = aligned(TILE)
    tile.fill(float.fromhex(digits))
    return tile


class Instructions:
    """A step that works on `size` numbers in a row of each operand. `out` overlaps no other."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.is_open = True
        """Whether more may join it. A total is complete only after the last tile, so none can."""
        # The code holds bare addresses, so these keep their buffers alive.
        self._listed: list[tuple[Instruction, Operand, Sequence[Operand]]] = []
        self._tiles: list[Floats] = []
        self._last_to_write: dict[int, int] = {}
        self._passing: set[int] = set()
        self._code: Ints | None = None

    def add(self, instruction: Instruction, operands: Sequence[Operand], out: Operand) -> None:
        self._last_to_write[id(out.buffer)] = len(self._listed)
        self._listed.append((instruction, out, operands))
        self.is_open = instruction is not instructions.add_rows
        self._code = None

    def writes(self, buffer: Floats) -> bool:
        return id(buffer) in self._last_to_write

    def forget(self, buffer: Floats) -> None:
        """Says that nothing later reads what it last wrote there, which can then stay in a tile."""
        if self.writes(buffer):
            self._passing.add(self._last_to_write.pop(id(buffer)))
            self._code = None

    def __call__(self, first_step: int = 0, steps: int = 1) -> None:
        if self._code is None:
            self._code = self._assembled(shortened(self._lines()))
        _run(self._code, self.size, first_step, steps)

    def _lines(self) -> list[Line]:
        """The instructions, with a place for each buffer and a number for each passing value."""
        # NumPy is slow to give an address, and most buffers are named several times.
        buffers = {id(x.buffer): x.buffer for _, out, rest in self._listed for x in (out, *rest)}
        addresses = {key: buffer.ctypes.data for key, buffer in buffers.items()}
        passing_at: dict[int, Passing] = {}

        def place_of(operand: Operand) -> Place | Passing:
            address = addresses[id(operand.buffer)]
            return passing_at.get(address, (address, operand.bytes_a_place, operand.bytes_a_step))

        lines = []
        for number, (instruction, out, operands) in enumerate(self._listed):
            read = [place_of(each) for each in operands]
            if number in self._passing:
                passing_at[addresses[id(out.buffer)]] = number
            else:
                passing_at.pop(addresses[id(out.buffer)], None)
            lines.append(Line(instruction, place_of(out), read))
        return lines

    def _assembled(self, lines: Sequence[Line]) -> Ints:
        """The code for `_run`. A passing value has a tile until the line that last reads it."""
        last_reader = {each: line for line in lines for each in line.operands}
        tile_of: dict[Place | Passing, Place] = {}
        spare: list[Place] = []
        rows = []
        for line in lines:
            if isinstance(line.out, Passing):
                tile_of[line.out] = spare.pop() if spare else self._new_tile()
            unused = [line.out] * (OPERANDS - len(line.operands))
            row: list[Any] = [tiles.address(line.instruction)]
            for each in (line.out, *line.operands, *unused):
                row += tile_of[each] if isinstance(each, Passing) else each
            rows.append(row)
            for each in line.operands:
                if each in tile_of and last_reader[each] is line:
                    spare.append(tile_of.pop(each))
        return np.array(rows, dtype=np.int64)

    def _new_tile(self) -> Place:
        self._tiles.append(aligned(TILE))
        return self._tiles[-1].ctypes.data, 0, 0


@kernel
def _run(code: Ints, size: int, first_step: int, steps: int) -> None:
    """Runs all the instructions on each tile, for each time step.

    A row of `code` is an instruction's address, and then a `Place` for its result and each operand.
    """
    for start in range(0, size, TILE):
        count = TILE if start + TILE < size else size - start
        for step in range(first_step, first_step + steps):
            for n in range(code.shape[0]):
                out = floats_at(code[n, 1] + start * code[n, 2] + step * code[n, 3])
                a = floats_at(code[n, 4] + start * code[n, 5] + step * code[n, 6])
                b = floats_at(code[n, 7] + start * code[n, 8] + step * code[n, 9])
                c = floats_at(code[n, 10] + start * code[n, 11] + step * code[n, 12])
                call_at(code[n, 0], Tile(start, count, out, a, b, c))
