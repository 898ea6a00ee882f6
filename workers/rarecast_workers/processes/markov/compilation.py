"""A chain as `Code`: for each move, the instructions that make it and that follow from it."""

import math
from collections.abc import Collection, Iterable
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities.markov import COST, MoveFormulas
from rarecast_workers.processes.markov.direct_method import BRANCHES, Code, Op
from rarecast_workers.processes.markov.registers import Assembler, Instruction, can_assemble
from rarecast_workers.processes.markov.tallies import PathLayout

# 24 MB. Past this most moves change most rates, which lockstep works out faster.
_MOST_INSTRUCTIONS = 1_000_000
_OF_EXTREMES = {"min": Op.MINIMUM, "max": Op.MAXIMUM}


class Compiled(NamedTuple):
    """Threads may share it, if each runs it on its own copy of the `registers`."""

    code: Code
    registers: Floats

    @property
    def instructions_a_move(self) -> float:
        return float(np.diff(self.code.firsts)[:-1].mean())

    @property
    def instructions_a_path(self) -> int:
        """Those that start it."""
        return int(np.diff(self.code.firsts)[-1])


def compiled(layout: PathLayout) -> Compiled | None:
    """None if a formula has an operation that the kernel lacks, or the code would be too long."""
    dynamics = layout.dynamics
    formulas = [dynamics.until, dynamics.cost_rate]
    for move in dynamics.moves:
        formulas += [move.rate, move.cost, *move.changes.values()]
    return _Compiler(layout, formulas).compiled() if can_assemble(formulas) else None


class _Compiler:
    """The rates, their sums, `until` and `cost_rate` are kept up to date, with all their parts.

    A move's cost and targets are worked out only when it is made.
    """

    def __init__(self, layout: PathLayout, formulas: list[Node]) -> None:
        self._layout, self._dynamics = layout, layout.dynamics
        dynamics, step = layout.dynamics, layout.step
        self._first_row = step.state_rows.start
        variables = [*dynamics.state, *dynamics.givens]
        self._rows = {node: row for row, node in enumerate(variables, self._first_row)}
        self._assembler = assembler = Assembler(formulas, self._rows, step.rows)
        self._until, self._cost_rate = map(assembler.register_of, formulas[:2])
        self._total_rate, self._levels = self._tree()
        self._kept = self._needed_for([self._total_rate, self._until, self._cost_rate], ())

    def compiled(self) -> Compiled | None:
        assembler, layout = self._assembler, self._layout
        upkeep = np.array([assembler.making[each] for each in self._kept], dtype=np.uint32)
        reads, kept, parts, size = self._components_read(), set(self._kept), [], 0
        for move in self._dynamics.moves:
            changed = [self._rows[component] - self._first_row for component in move.changes]
            own = np.array(self._making(move, kept), dtype=np.uint32).reshape(-1, upkeep.shape[1])
            parts.append(np.vstack([own, upkeep[reads[changed].any(axis=0)]]))
            if (size := size + len(parts[-1])) > _MOST_INSTRUCTIONS:
                return None
        parts.append(upkeep)
        extremes = [
            (row, self._first_row + tally.component)
            for tally, row in layout.tallies.items()
            if tally.time is None
        ]
        timed = sorted(
            (tally.time, row, self._first_row + tally.component)
            for tally, row in layout.tallies.items()
            if tally.time is not None
        )
        code = Code(
            instructions=np.vstack(parts),
            firsts=np.cumsum([0, *map(len, parts)]),
            levels=np.array(self._levels),
            tables=np.concatenate([[], *assembler.tables]),
            at_times=np.array([*(time for time, *_ in timed), math.inf]),
            at_rows=np.array([rows for _, *rows in timed], dtype=np.int64).reshape(-1, 2),
            extremes=np.array(extremes, dtype=np.int64).reshape(-1, 2),
            rows=layout.step.rows,
            clock_row=layout.clock_row,
            total_rate=self._total_rate,
            until=self._until,
            cost_rate=self._cost_rate,
            horizon=float(layout.horizon),
            steps=float(layout.steps),
        )
        return Compiled(code, np.array(assembler.values))

    def _tree(self) -> tuple[int, list[int]]:
        """Adds the tree of the rates, and returns its root and its levels."""
        assembler, width = self._assembler, len(self._dynamics.moves)
        nodes = math.ceil(width / BRANCHES)
        levels: list[int] = []
        children = assembler.reserve(nodes * BRANCHES)
        for leaf, move in enumerate(self._dynamics.moves, children):
            assembler.add(*self._into(leaf, assembler.register_of(move.rate)))
        while not levels or width > 1:
            width, nodes = nodes, math.ceil(nodes / BRANCHES)
            sums, totals = assembler.reserve(width * BRANCHES), assembler.reserve(nodes * BRANCHES)
            for node in range(width):
                first = children + node * BRANCHES
                adding = Instruction(Op.SUMS, totals + node, first, sums + node * BRANCHES)
                assembler.add(adding, range(first, first + BRANCHES))
            children, levels = totals, [sums, *levels]
        return children, levels

    def _into(self, out: int, register: int) -> tuple[Instruction, Collection[int]]:
        """What works out a register's value in another, and what that reads. It saves a copy."""
        assembler = self._assembler
        if register in assembler.making:
            return assembler.making[register]._replace(out=out), assembler.operands[register]
        return assembler.product(out, [register]), [register]

    def _needed_for(self, registers: Iterable[int], known: Collection[int]) -> list[int]:
        """In order, those that must be worked out to give these."""
        operands, needed, waiting = self._assembler.operands, set(), list(registers)
        while waiting:
            register = waiting.pop()
            if register in operands and register not in needed and register not in known:
                needed.add(register)
                waiting += operands[register]
        return sorted(needed)

    def _components_read(self) -> Floats:
        """A row a component, and a column for each register that is kept up to date."""
        components = range(len(self._dynamics.state))
        bits = {self._first_row + component: 1 << component for component in components}
        for register in self._kept:
            operands = self._assembler.operands[register]
            bits[register] = reduce(or_, (bits.get(operand, 0) for operand in operands))
        return np.array([[bits[each] >> place & 1 for each in self._kept] for place in components])

    def _making(self, move: MoveFormulas, kept: Collection[int]) -> list[Instruction]:
        """All that reads the old state comes first, save what a component reads of itself."""
        assembler = self._assembler
        cost = assembler.register_of(move.cost)
        targets = {self._rows[old]: assembler.register_of(new) for old, new in move.changes.items()}
        shifted = {self._rows[old] for old, new in move.changes.items() if _is_a_shift(old, new)}
        others = {row: target for row, target in targets.items() if row not in shifted}
        before = [assembler.making[r] for r in self._needed_for([cost, *others.values()], kept)]
        if not (move.cost.is_constant and move.cost.value == 0):
            before.append(assembler.product(COST, [cost], COST))
        setting = [self._into(row, targets[row])[0] for row in sorted(shifted)]
        for row, target in others.items():
            if target in targets:
                before.append(assembler.product(spare := assembler.reserve(1), [target]))
                target = spare
            before.append(Instruction(Op.GUARD, 0, target, d=row - self._first_row))
            setting.append(assembler.product(row, [target]))
        extremes = [
            Instruction(_OF_EXTREMES[tally.kind], row, row, self._first_row + tally.component)
            for tally, row in self._layout.tallies.items()
            if tally.time is None and self._first_row + tally.component in targets
        ]
        return [*before, *setting, *extremes]


def _is_a_shift(component: Node, target: Node) -> bool:
    """Whether it is n + c or n - c, which reads nothing else and is never NaN."""
    if target.op not in ("add", "subtract") or component not in target.args:
        return False
    return any(arg.is_constant and math.isfinite(arg.value) for arg in target.args)
