"""The buffers and values of one program for one size of block."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Node, rows_of
from rarecast_spec.simulators import PointFunction
from rarecast_workers.formulas import instructions
from rarecast_workers.formulas.machine import TILE, Instructions, Operand
from rarecast_workers.numerics.compiled import Floats, aligned
from rarecast_workers.numerics.tiles import OPERANDS, Instruction

Functions = Mapping[str, Callable[..., Any] | PointFunction]


class Workspace:
    """Hands out (rows, lanes) buffers. To stay in cache, it reuses those no longer read."""

    def __init__(self, lanes: int, steps: list[Callable[[], object]], functions: Functions) -> None:
        self.lanes = lanes
        self._steps = steps
        self.functions = functions
        self.names: Mapping[str, Node] = {}
        """Those by which a failed call shows its arguments."""
        self.values: dict[Node, Any] = {}
        self.normal_scores: dict[Node, Floats] = {}
        """The normals behind each variable that a score looks through."""
        self._owned: dict[Node, list[Floats]] = defaultdict(list)
        self._spare: dict[int, list[Floats]] = defaultdict(list)
        self._constants: dict[tuple[Node, int], Floats] = {}
        self._tiles = cycle(aligned((OPERANDS, TILE)))

    def then(self, step: Callable[[], object]) -> None:
        """Adds a step, to run after those that are there."""
        self._steps.append(step)

    def buffer(self, owner: Node) -> Floats:
        """A buffer of the owner's shape, which is the owner's until it is released."""
        spare = self._spare[rows_of(owner)]
        buffer = spare.pop() if spare else aligned((rows_of(owner), self.lanes))
        self._owned[owner].append(buffer)
        return buffer

    def release(self, owner: Node) -> None:
        buffers = self._owned.pop(owner, [])
        self._spare[rows_of(owner)] += buffers
        if latest := self._latest():
            for buffer in buffers:
                latest.forget(buffer)

    def filled(self, node: Node, like: Node) -> Floats:
        """The node's value, repeated to the full shape of `like`."""
        value = self.values[node]
        rows = rows_of(like)
        if node.is_constant:
            if (node, rows) not in self._constants:
                self._constants[node, rows] = aligned((rows, self.lanes))
                self._constants[node, rows][:] = value
            return self._constants[node, rows]
        if rows_of(node) == rows:
            return value
        buffer = self.buffer(like)
        self.copy(buffer, value)
        return buffer

    def operand(self, node: Node, like: Node) -> Operand:
        """The node's value, for the next instruction, whose result has the shape of `like`.

        A number or a constant vector is repeated to that shape a tile at a time, and so in cache.
        """
        if node.is_constant and node.shape == SCALAR:
            return Operand.constant(node.value)
        if rows_of(like) == 1 or (node.shape != SCALAR and not node.is_constant):
            return Operand.of(self.filled(node, like))
        repeat = instructions.repeat_rows if node.is_constant else instructions.repeat_lanes
        tile = Operand.whole(next(self._tiles))
        given = [Operand.whole(self.values[node]), Operand.constant(self.lanes)]
        self._open(rows_of(like) * self.lanes).add(repeat, given, tile)
        return tile

    def instruct(
        self, instruction: Instruction, operands: Sequence[Operand], out: Floats | Operand
    ) -> None:
        """Adds an instruction. It joins the latest step if that is instructions of its size."""
        if isinstance(out, Operand):
            self._open(self.lanes).add(instruction, operands, out)
        else:
            self._open(out.size).add(instruction, operands, Operand.of(out))

    def sum_in_passing(self, vector: Node) -> Floats | None:
        """A row that the latest instructions add the vector up in, if they are what computes it."""
        values, latest = self.values[vector], self._latest()
        if not (latest and latest.is_open and latest.writes(values)):
            return None
        # Not a spare row, which those instructions may still be reading.
        total = aligned((1, self.lanes))
        given = [Operand.of(values), Operand.constant(self.lanes)]
        latest.add(instructions.add_rows, given, Operand.whole(total))
        return total

    def _latest(self) -> Instructions | None:
        last = self._steps[-1] if self._steps else None
        return last if isinstance(last, Instructions) else None

    def _open(self, size: int) -> Instructions:
        latest = self._latest()
        if not (latest and latest.is_open and latest.size == size):
            latest = Instructions(size)
            self.then(latest)
        return latest

    def copy(self, target: Floats, source: Floats) -> None:
        self.then(lambda: np.copyto(target, source))

    def row(self, node: Node) -> Floats:
        """A scalar's value in every lane, as a flat array."""
        return self.filled(node, node)[0]
