"""Proves that a formula is 0 over a box of inputs, by interval arithmetic."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from rarecast_spec.formula.graph import Node, ancestry
from rarecast_spec.formula.operations import ELEMENTWISE
from rarecast_workers.formulas import rows_of

Range = tuple[float, float]
ANYTHING = (-math.inf, math.inf)
_RISING = {"exp", "expm1", "log", "log1p", "sqrt", "tanh", "floor", "ceil", "normal_cdf"}
_RISING_IN_BOTH = {"add", "minimum", "maximum"}


def is_zero(formula: Node, ranges: Mapping[Node, Range], holding: tuple[Node, Range]) -> bool:
    """With each entry in its range, and at least one item of an entry in the range `holding`."""
    known: dict[Node, Range] = {}
    with np.errstate(all="ignore"):
        for node in ancestry([formula]):
            low, high = _range(node, known, ranges, holding)
            known[node] = (low if low == low else -math.inf, high if high == high else math.inf)
    return known[formula] == (0, 0)


def _range(
    node: Node, known: dict[Node, Range], ranges: Mapping[Node, Range], holding: tuple[Node, Range]
) -> Range:
    op, args = node.op, [known[arg] for arg in node.args]
    held, (least, most) = holding
    if node.is_constant:
        return float(np.min(node.detail)), float(np.max(node.detail))
    if op == "entry":
        return holding[1] if node is held and rows_of(node) == 1 else ranges.get(node, ANYTHING)
    if op in ("min", "max") and node.args[0] is held:
        return (args[0][0], most) if op == "min" else (least, args[0][1])
    if op in ("min", "max", "mean", "rows"):
        return args[0]
    if op == "sum":
        return args[0][0] * rows_of(node.args[0]), args[0][1] * rows_of(node.args[0])
    if op in _RISING | _RISING_IN_BOTH | {"round"}:
        return float(ELEMENTWISE[op](*(a[0] for a in args))), float(
            ELEMENTWISE[op](*(a[1] for a in args))
        )
    if rule := _RULES.get(op):
        return rule(*args)
    return (0, 1) if node.is_event else ANYTHING


def _product(a: Range, b: Range) -> Range:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def _size(a: Range) -> Range:
    return max(a[0], -a[1], 0), max(-a[0], a[1])


def _power(a: Range, b: Range) -> Range:
    if not 0 < b[0] == b[1] or (a[0] < 0 and b[0] % 2):
        return ANYTHING
    low, high = np.power(_size(a), b[0])
    return low, high


def _truth(a: Range) -> Range:
    return _size(a)[0] > 0, _size(a)[1] > 0


def _where(condition: Range, a: Range, b: Range) -> Range:
    always, ever = _truth(condition)
    return a if always else b if not ever else (min(a[0], b[0]), max(a[1], b[1]))


_RULES: dict[str, Callable[..., Range]] = {
    "subtract": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "negative": lambda a: (-a[1], -a[0]),
    "multiply": _product,
    "divide": lambda a, b: _product(a, (1 / b[1], 1 / b[0])) if _size(b)[0] else ANYTHING,
    "abs": _size,
    "power": _power,
    "greater": lambda a, b: (a[0] > b[1], a[1] > b[0]),
    "greater_equal": lambda a, b: (a[0] >= b[1], a[1] >= b[0]),
    "less": lambda a, b: (a[1] < b[0], a[0] < b[1]),
    "less_equal": lambda a, b: (a[1] <= b[0], a[0] <= b[1]),
    "equal": lambda a, b: (0, a[0] <= b[1] and b[0] <= a[1]),
    "and": lambda a, b: _where(a, _truth(b), (0, 0)),
    "or": lambda a, b: _where(a, (1, 1), _truth(b)),
    "not": lambda a: _where(a, (0, 0), (1, 1)),
    "where": _where,
}
