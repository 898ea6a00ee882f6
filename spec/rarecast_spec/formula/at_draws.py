"""A formula's value in a few draws that were kept as plain data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Node, Vector, evaluate, rows_of, topological_order
from rarecast_spec.formula.operations import OPERATIONS


def values_at(formula: Node, draws: Mapping[Node, Sequence[Any]]) -> list[Any]:
    """From equally many draws of some nodes. Nothing if it needs more than those and NumPy."""
    if not draws or not (formula.shape == SCALAR or isinstance(formula.shape, Vector)):
        return []
    draws = {**draws, **_totals(formula, draws)}
    # The last axis of every array runs over the draws.
    known = {}
    for node in topological_order([formula], draws):
        if node in draws:
            if not all(_is_whole(node, draw) for draw in draws[node]):
                return []
            values = np.array(draws[node], float).reshape(-1, rows_of(node)).T
            known[node] = values[0] if node.shape == SCALAR else values
        elif node.is_constant:
            known[node] = node.value[:, None] if np.ndim(node.value) else np.asarray(node.value)
        elif not (node.is_view or OPERATIONS[node.op].evaluate):
            return []
    return [] if formula.is_constant else np.array(evaluate(formula, known), float).T.tolist()


def _totals(formula: Node, draws: Mapping[Node, Sequence[Any]]) -> dict[Node, list[float]]:
    """The sums that it takes of drawn vectors of random length, such as a year's claims."""
    sums = (node for node in topological_order([formula], draws) if node.op == "jumps_sum")
    return {
        node: [np.array(draw["values"], float).sum() for draw in draws[node.args[0]]]
        for node in sums
        if node.args[0] in draws
    }


def _is_whole(node: Node, draw: Any) -> bool:
    """A method may end a path early, and a jump path or a chain is no array at all."""
    if isinstance(draw, Mapping) or np.size(draw) != rows_of(node):
        return False
    return (node.shape == SCALAR) == (np.ndim(draw) == 0)
