"""An event as a union of half-spaces in the model's variables, where it is one.

The longest path of a project network is the greatest of some sums, and so is the fullest window of
a scan. Such a formula is built from sums, `max`, `abs` and `min` with a minus sign.
"""

import math
from functools import cache

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Node, evaluate, rows_of, topological_order
from rarecast_spec.formula.node import is_number
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_workers.formulas.analysis.affine import Affine, excess_of
from rarecast_workers.formulas.analysis.score import comparison_in
from rarecast_workers.model import Problem
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import HasMarginal, has

# 64 MiB of coefficients, which is a scan over 2,900 items.
_MOST_COEFFICIENTS = 2**23
# Each costs every sample an exponential.
_MOST_HALF_SPACES = 4096
# A vector is evaluated at so many points at once that each of its steps stays in cache.
_NUMBERS_AT_ONCE = 2**16

_SIDE_OF_EXTREME = {"max": 1, "maximum": 1, "min": -1, "minimum": -1}


class _NoUnion(Exception):
    """The event is not such a union, or has too many parts."""


def half_spaces(problem: Problem) -> Floats | None:
    """A row (a, c) for each half-space a . x + c >= 0, where x has an item for each normal."""
    program, event = problem.main, problem.estimand.output
    if not any(node.op in ("or", "abs", *_SIDE_OF_EXTREME) for node in program.nodes):
        return None
    if not all(has(entry, HasMarginal) and not n.args for n, entry in program.entries.items()):
        return None
    try:
        rows = _Reader(problem).of_event(event)
    except (_NoUnion, RecursionError):
        return None
    return rows if np.isfinite(rows).all() else None


class _Reader:
    """Reads a formula as the greatest of some affine functions, a row each."""

    def __init__(self, problem: Problem) -> None:
        self._graph = problem.graph
        self._columns = problem.main.normals
        self._width = problem.main.layout.normals + 1
        self._greatest = cache(self._read_greatest)

    def of_event(self, event: Node) -> Floats:
        """An event that is a vector stands for any of its items."""
        if event.op in ("or", "max", "maximum") and all(arg.is_event for arg in event.args):
            return self._together([self.of_event(arg) for arg in event.args])
        if event.shape == SCALAR and (excess := excess_of(event)):
            return self._of_sum(excess)
        if not (comparison := comparison_in(event)):
            raise _NoUnion
        (left, right), sign, _ = comparison
        if is_number(left):
            left, right, sign = right, left, -sign
        if not is_number(right):
            return self._greatest(self._graph.apply("subtract", left, right), sign)
        rows = self._greatest(left, sign).copy()
        rows[:, -1] -= sign * right.value
        return rows

    def _read_greatest(self, node: Node, sign: float) -> Floats:
        """Of `sign` times a number, or times any item of a vector."""
        cancellation.check()
        if _SIDE_OF_EXTREME.get(node.op) == sign or node.op == "list":
            return self._together([self._greatest(arg, sign) for arg in node.args])
        if node.op == "abs" and sign > 0:
            return self._together([self._greatest(node.args[0], side) for side in (1, -1)])
        if node.shape != SCALAR:
            return sign * self._of_linear_items(node)
        total = Affine.of((sign, node))
        if node in total.weights and not node.is_entry:
            raise _NoUnion
        return self._of_sum(total)

    def _of_sum(self, total: Affine) -> Floats:
        """A sum of extremes has a row for each way to take one from each."""
        rows = np.zeros((1, self._width))
        rows[0, -1] = total.constant
        for node, weights in total.weights.items():
            if node.is_entry:
                rows[:, self._columns[node]] += weights
            elif node.shape == SCALAR:
                cases = abs(weights[0]) * self._greatest(node, math.copysign(1, weights[0]))
                self._require_room(len(rows) * len(cases))
                rows = (rows[:, None] + cases).reshape(-1, self._width)
            else:
                raise _NoUnion
        return rows

    def _of_linear_items(self, vector: Node) -> Floats:
        """From its values at the origin, and one step from there along each coordinate."""
        nodes = topological_order([vector])
        if not all(node.is_entry or node.is_constant or _is_linear(node) for node in nodes):
            raise _NoUnion
        self._require_room(rows_of(vector))
        rows = np.empty((rows_of(vector), self._width))
        step = max(_NUMBERS_AT_ONCE // self._width, 1)
        for start in range(0, self._width, step):
            cancellation.check()
            points = np.eye(self._width - 1, min(step, self._width - start), -start)
            known = {
                node: points[columns.start if node.shape == SCALAR else columns]
                for node, columns in self._columns.items()
            }
            rows[:, start : start + step] = evaluate(vector, known)
        rows[:, :-1] -= rows[:, -1:]
        return rows

    def _together(self, parts: list[Floats]) -> Floats:
        self._require_room(sum(map(len, parts)))
        return np.vstack(parts)

    def _require_room(self, count: int) -> None:
        if count > _MOST_HALF_SPACES or count * self._width > _MOST_COEFFICIENTS:
            raise _NoUnion


def _is_linear(node: Node) -> bool:
    """Whether it is linear in its arguments, and NumPy can evaluate it."""
    operation = OPERATIONS[node.op]
    if not (operation.linear and (operation.evaluate or node.is_view)):
        return False
    with np.errstate(all="ignore"):
        return operation.linear(node, np.ones(rows_of(node))) is not None
