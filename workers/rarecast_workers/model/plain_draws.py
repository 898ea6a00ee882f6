"""A block's draws as plain data, and the room that they take as such."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Node, Paths, Vector, rows_of
from rarecast_workers.model import Evaluator

# Bulk is counted in numbers, each of which takes about 80 bytes as an object and as JSON. These
# are the measured shares of an empty list, a small dictionary with its keys, and a shared name.
_BULK_OF_A_LIST = 1.0
_BULK_OF_A_DICT = 3.5
_BULK_OF_A_NAME = 0.15
# JSON is held about three times over while it is written.
_BULK_OF_A_LETTER = 1 / 30


@dataclass
class Size:
    """What some draws hold."""

    numbers: float = 0.0
    overhead: float = 0.0
    """The memory of their lists, dictionaries and names, as a count of numbers."""

    @property
    def bulk(self) -> float:
        return self.numbers + self.overhead


def is_regular(node: Node) -> bool:
    """Whether all its draws are arrays of one shape."""
    return node.shape == SCALAR or isinstance(node.shape, Vector | Paths)


def count_regular(node: Node, draws: int, size: Size) -> None:
    """Adds that many draws of a regular node to `size`."""
    rows = node.shape.dimensions if isinstance(node.shape, Paths) else 0
    size.numbers += draws * rows_of(node)
    size.overhead += draws * (rows + (node.shape != SCALAR)) * _BULK_OF_A_LIST


def draws_of(evaluate: Evaluator, node: Node, lanes: range, size: Size) -> list[Any]:
    """Some draws of the latest block, with null for what is not finite. Adds them to `size`."""
    if not is_regular(node):
        return [_cleaned(evaluate.sample_of(node, lane), size) for lane in lanes]
    count_regular(node, len(lanes), size)
    values: Any = evaluate.all_numbers_of(node)[:, lanes.start : lanes.stop].T
    if isinstance(node.shape, Paths):
        values = values.reshape(len(lanes), node.shape.dimensions, -1)
    elif node.shape == SCALAR:
        values = values[:, 0]
    if not (is_finite := np.isfinite(values)).all():
        values = values.astype(object)
        values[~is_finite] = None
    return list(values.tolist())


def _cleaned(value: Any, size: Size) -> Any:
    """Fresh plain data, changed in place. A list's items are alike: names, numbers or rows."""
    if isinstance(value, dict):
        size.overhead += _BULK_OF_A_DICT
        for key, item in value.items():
            value[key] = _cleaned(item, size)
        return value
    if not isinstance(value, list):
        size.numbers += 1
        return value if math.isfinite(value) else None
    size.overhead += _BULK_OF_A_LIST
    first = value[0] if value else 0.0
    if isinstance(first, str):
        size.overhead += _BULK_OF_A_NAME * len(value) + _BULK_OF_A_LETTER * sum(map(len, value))
    elif isinstance(first, float | int) and math.isfinite(sum(value)):
        size.numbers += len(value)
    elif isinstance(first, list) and math.isfinite(sum(map(sum, value))):
        size.numbers += sum(map(len, value))
        size.overhead += _BULK_OF_A_LIST * len(value)
    else:
        value[:] = [_cleaned(item, size) for item in value]
    return value
