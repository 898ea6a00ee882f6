"""Lays a graph out as steps, and makes formulas of local variables into functions."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from rarecast_spec.formula.graph import Node, rows_of, topological_order
from rarecast_workers.formulas import instructions
from rarecast_workers.formulas.machine import Instructions
from rarecast_workers.formulas.steps import step_for
from rarecast_workers.formulas.workspace import Functions, Workspace
from rarecast_workers.numerics.compiled import Floats, aligned

# Counts are rounded up to a power of 2, and to this, so that few sets of buffers are ever made.
_FEWEST_LANES = 32


def lay_out(
    space: Workspace, outputs: Sequence[Node], leaves: Mapping[Node, Callable[[], Any]]
) -> None:
    """Adds the steps that compute `outputs`. Each of `leaves` is asked for its own value.

    Of the leaves, only an entry has its arguments computed first.
    """
    given = {node for node in leaves if not node.is_entry}
    nodes = topological_order(outputs, given)
    finished = _finished_after([node for node in nodes if node not in given], outputs)
    for node in nodes:
        space.values[node] = leaves[node]() if node in leaves else step_for(node.op)(space, node)
        for spent in finished[node]:
            space.release(spent)


def _finished_after(nodes: Sequence[Node], outputs: Sequence[Node]) -> dict[Node, list[Node]]:
    """For each node, those whose buffers nothing after it reads."""
    last_reader: dict[Node, Node | None] = {}
    for reader, read in [*((node, node.args) for node in nodes), (None, outputs)]:
        for node in read:
            while node.is_view:
                node = node.args[0]
            last_reader[node] = reader
    finished = defaultdict(list)
    for node, reader in last_reader.items():
        if reader:
            finished[reader].append(node)
    return finished


class Routine:
    """Scalar `outputs` as a function of `inputs`, for any number of samples.

    It holds buffers, so it belongs to one thread.
    """

    def __init__(
        self, outputs: Sequence[Node], inputs: Sequence[Node], functions: Functions | None = None
    ) -> None:
        self._outputs = outputs
        self._inputs = inputs
        self._functions = functions or {}
        self._by_lanes: dict[int, tuple[Floats, Callable[[], object], Floats]] = {}

    def __call__(self, values: Floats) -> Floats:
        """From the inputs' rows to a row for each output, valid until the next call."""
        count = values.shape[1]
        lanes = max(1 << (count - 1).bit_length(), _FEWEST_LANES)
        if lanes not in self._by_lanes:
            self._by_lanes[lanes] = self._bind(lanes)
        given, run, results = self._by_lanes[lanes]
        given[:, :count] = values
        if self._functions:
            if not count:
                return results[:, :0]
            # Spare lanes repeat a real sample, for which a simulator is called only once.
            given[:, count:] = values[:, :1]
        run()
        return results[:, :count]

    def _bind(self, lanes: int) -> tuple[Floats, Callable[[], object], Floats]:
        """The buffer of the inputs, what runs the steps, and the buffer of the results."""
        ends = np.cumsum([0, *map(rows_of, self._inputs)])
        given = aligned((int(ends[-1]), lanes))
        results = aligned((len(self._outputs), lanes))
        given.fill(0)
        steps: list[Callable[[], object]] = []
        space = Workspace(lanes, steps, self._functions)
        leaves = {node: given[ends[n] : ends[n + 1]].view for n, node in enumerate(self._inputs)}
        lay_out(space, self._outputs, leaves)
        for row, node in zip(results, self._outputs, strict=True):
            if node.is_constant:
                row.fill(node.value)
            else:
                space.instruct(instructions.copy, [space.operand(node, node)], row)
        # Compiled code raises no floating-point warning, and silencing NumPy's takes as long.
        if len(steps) == 1 and isinstance(steps[0], Instructions):
            return given, steps[0], results
        return given, partial(_run_quietly, steps), results


def _run_quietly(steps: Sequence[Callable[[], object]]) -> None:
    with np.errstate(all="ignore"):
        for step in steps:
            step()
