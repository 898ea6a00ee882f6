"""Formulas as a graph of operations, in which each distinct value stands once.

Nodes and shapes can be imported from here too, since whoever has a graph needs them.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rarecast_spec.formula.decimals import decimals_of
from rarecast_spec.formula.node import (
    Attributes,
    Node,
    PathFunctional,
    Position,
    Tables,
    Value,
    require_scalar,
    rows_of,
    topological_order,
)
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_spec.formula.operations.arithmetic import round_to
from rarecast_spec.formula.shapes import (
    SCALAR,
    JumpPath,
    Matrix,
    Paths,
    PerJump,
    Record,
    Shape,
    Vector,
    times_of,
)

__all__ = [
    "SCALAR",
    "Graph",
    "JumpPath",
    "Matrix",
    "Node",
    "PathFunctional",
    "Paths",
    "PerJump",
    "Record",
    "Shape",
    "Vector",
    "evaluate",
    "require_scalar",
    "rows_of",
    "topological_order",
]


class Graph:
    """Makes nodes: checks their shapes, folds constants and shares what is repeated."""

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}
        self._preferred: dict[Node, Node] = {}
        self.numbers_held = 0
        """By all its constants."""
        self.continuous_extremes: dict[tuple[str, Node], Node] = {}
        """The `min` and `max` of each path that knows them between the times of its grid."""
        self.steps_taken: dict[Node, Node] = {}
        """The steps that a path takes, for each recurrence whose state shows that it stopped."""

    def node(
        self,
        op: str,
        args: Iterable[Node],
        shape: Shape,
        attributes: Attributes = None,
        is_event: bool = False,
        decimals: int | None = None,
    ) -> Node:
        """A node as it is described, neither checked nor folded.

        `is_event` and `decimals` say what the operation's own rules cannot know.
        """
        args = tuple(args)
        # 0.0 and -0.0 are equal as keys, but not as divisors.
        key = (op, args, shape, bool(times_of(shape)), repr(attributes))
        if key not in self._nodes:
            operation = OPERATIONS[op]
            operands = args + attributes.constants if isinstance(attributes, Tables) else args
            if decimals is None:
                decimals = operation.decimals_from(operands)
            if operation.is_event:
                is_event = is_event or operation.is_event(*operands)
            if isinstance(attributes, Value):
                self.numbers_held += np.size(attributes.numbers)
            number = len(self._nodes)
            self._nodes[key] = Node(number, op, args, shape, attributes, is_event, decimals)
        made = self._nodes[key]
        return self._preferred.get(made, made)

    def prefer(self, better: Node, to: Node) -> None:
        """From now on, makes one node in place of another that always has the same value."""
        self._preferred[to] = better

    def constant(self, value: Any) -> Node:
        """A number, or a vector or a matrix of numbers, which is copied."""
        array = np.array(value, dtype=float, order="C")
        is_event = bool(((array == 0) | (array == 1)).all())
        axes = array.shape
        shape = Matrix(*axes) if axes[1:] else Vector(axes[0]) if axes else SCALAR
        return self.node("constant", (), shape, Value(array), is_event, decimals_of(array))

    def parameter(self, name: str) -> Node:
        """A named number of the model, kept as a symbol where it would be folded."""
        return self.node("parameter", (), SCALAR, name)

    def apply(
        self,
        op: str,
        *operands: Node | float,
        tables: Sequence[Node] = (),
        written: str | None = None,
    ) -> Node:
        """An operation that has a `shape` rule. Of constants, it gives a constant."""
        operation = OPERATIONS[op]
        assert operation.shape, f"the shape of `{op}` does not follow from its arguments"
        args = [arg if isinstance(arg, Node) else self.constant(arg) for arg in operands]
        shape = operation.shape(*args, *(() if operation.is_elementwise else tables))
        if operation.rounds_arguments:
            args = [self.exact(arg) for arg in args]
        if not (operation.evaluate and all(arg.is_constant for arg in args)):
            return self.node(op, args, shape, Tables(tuple(tables), written) if tables else None)
        args += tables
        with np.errstate(all="ignore"):
            value = operation.evaluate(*(np.asarray(arg.value) for arg in args))
            decimals = operation.decimals_from(args)
            if decimals and (operation.is_elementwise or shape != SCALAR):
                value = round_to(value, 10.0**decimals)
        return self.constant(value)

    def rows(self, whole: Node, first: int, shape: Shape) -> Node:
        """The item or the slice of a vector that begins at row `first` and has this shape."""
        if whole.op == "list" and shape == SCALAR:
            return whole.args[first]
        if not whole.is_constant:
            return self.node("rows", [whole], shape, Position(first))
        return self.constant(_select(whole.value, first, shape))

    def exact(self, node: Node) -> Node:
        """The node, rid of the rounding error that sums of exact decimals pick up."""
        if not node.decimals or node.op in ("constant", "input", "exact"):
            return node
        scale = self.constant(10.0**node.decimals)
        return self.node("exact", (node, scale), node.shape)

    def rebuild(self, formula: Node, replacements: Mapping[Node, Node]) -> Node:
        """A formula of this graph or another, made here with some of its nodes replaced.

        What becomes constant is folded, as if the formula had been written that way.
        """
        made = dict(replacements)
        for node in topological_order([formula], replacements):
            if node not in replacements:
                made[node] = self.like(node, [made[arg] for arg in node.args])
        return made[formula]

    def like(self, node: Node, args: list[Node]) -> Node:
        """The same operation on other arguments."""
        if node.is_view:
            return self.rows(args[0], node.position, node.shape)
        shape_of = OPERATIONS[node.op].shape
        if shape_of and (node.attributes is None or node.tables):
            return self.apply(node.op, *args, tables=node.tables, written=node.written)
        shape = shape_of(*args) if shape_of else node.shape
        return self.node(node.op, args, shape, node.attributes, node.is_event, node.decimals)


def _select(items: Any, first: int, shape: Shape) -> Any:
    return items[first : first + shape.size] if isinstance(shape, Vector) else items[first]


def evaluate(formula: Node, known: Mapping[Node, Any]) -> Any:
    """A formula of some numbers in plain NumPy, for tables and checks rather than for samples.

    Each of `known` is an array of values of one number, and the formula is taken at each.
    """
    values = dict(known)
    sample_axes = (1,) * max(map(np.ndim, known.values()), default=0)
    with np.errstate(all="ignore"):
        for node in topological_order([formula], known):
            if node not in known:
                values[node] = _value_of(node, [values[arg] for arg in node.args], sample_axes)
    return values[formula]


def _value_of(node: Node, args: list[Any], sample_axes: tuple[int, ...]) -> Any:
    if node.is_constant:
        value = np.asarray(node.value)
        return value.reshape(-1, *sample_axes) if value.ndim else value
    if node.is_view:
        return _select(args[0], node.position, node.shape)
    function = OPERATIONS[node.op].evaluate
    assert function, f"`{node.op}` has no meaning on arrays"
    return function(*args, *(table.value for table in node.tables))
