"""What a sample's earlier noise decides about its later: a vector's length, and a tail's edge.

A proposal may draw its rows one after another, each given those before. So it can force a cause
exactly where that begins in each sample, and leave alone the items that a sample never reads.
"""

import numpy as np

from rarecast_spec.formula.graph import Node, PerJump, topological_order
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_workers.algorithms.proposals.forced.draws import Draws, GivenDraws
from rarecast_workers.model import Evaluator, Problem, Program
from rarecast_workers.model.cuts import cut_of
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.processes import Randomness
from rarecast_workers.processes.capabilities import CountedDraws, PoissonMarks
from rarecast_workers.streams import Stream

# These read nothing of a Poisson process but what `Draws` hold of it.
_READ_NO_TIMES = ("path_count", "path_final", "path_jumps")


def follows_from_draws(formula: Node, program: Program) -> bool:
    """Whether `Draws` alone decide it, and at no price in calls of a user's function."""
    for node in topological_order([formula]):
        if node.op == "call" or (node.is_entry and not _is_in_the_draws(node, program)):
            return False
        # The last items of a long vector are drawn afresh, so they may reach only later items.
        reads_items = any(isinstance(arg.shape, PerJump) for arg in node.args)
        if reads_items and not OPERATIONS[node.op].is_elementwise:
            return False
        reads_a_process = any(program.lists.get(arg) for arg in node.args) and not reads_items
        if reads_a_process and node.op not in _READ_NO_TIMES:
            return False
    return True


def _is_in_the_draws(entry: Node, program: Program) -> bool:
    if any(isinstance(each, PoissonMarks) for each in program.iid_inputs_of(entry).values()):
        return True
    return program.entries[entry].randomness(program.readers[entry]) is Randomness.NORMALS


def counts_in(program: Program) -> dict[Node, Node]:
    """For each vector of random length whose length follows from the draws, that count."""
    return {
        entry: each.count
        for entry in program.entries
        for each in program.iid_inputs_of(entry).values()
        if isinstance(each, CountedDraws) and follows_from_draws(each.count, program)
    }


class Lookahead:
    """Evaluates those on given draws. It holds buffers, so it belongs to one thread."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._program = program = problem.main
        self._counts = problem.once(counts_in, lambda: counts_in(program))
        self._evaluators: dict[tuple[Node, int], tuple[GivenDraws, Evaluator]] = {}

    def unread(self, draws: Draws) -> Flags | None:
        """The normals behind items that lie past their vector's end, if the model has such."""
        if not self._counts:
            return None
        unread = np.zeros(draws.normals.shape, dtype=bool)
        for entry, count in self._counts.items():
            own = unread[self._program.normals[entry]]
            own[:] = np.arange(len(own))[:, None] >= self._values(count, draws, 1)
        return unread

    def edges(self, rows: slice, bound: float, draws: Draws) -> Floats:
        """For some rows of one entry, the normal past which each value is above a bound.

        It has a row for each of those or one for all, and a column for each lane or one for all.
        """
        entry, own = self._entry_at(rows.start)
        cut = cut_of(self._problem, entry, bound)
        if any(node.is_entry for node in topological_order([cut])):
            edges = self._values(cut, draws, own.stop - own.start)
        else:
            edges = self._problem.typical(cut)[:, None]
        return edges[rows.start - own.start : rows.stop - own.start] if len(edges) > 1 else edges

    def _entry_at(self, row: int) -> tuple[Node, slice]:
        program = self._program
        return next(
            (entry, rows)
            for entry, rows in program.normals.items()
            if rows.start <= row < rows.stop and not program.entries[entry].borrows_normals
        )

    def _values(self, formula: Node, draws: Draws, rows: int) -> Floats:
        """A column a lane. A vector of random length is cut or padded to that many rows."""
        # A power of 2, so that few evaluators are ever made.
        lanes = 1 << (draws.lanes - 1).bit_length()
        if (formula, lanes) not in self._evaluators:
            source = GivenDraws(Stream(0), lanes, len(draws.normals))
            self._evaluators[formula, lanes] = (
                source,
                Evaluator(self._program, source, only=formula),
            )
        source, evaluate = self._evaluators[formula, lanes]
        source.give(draws)
        evaluate()
        return evaluate.columns_of(formula, rows)[:, : draws.lanes]
