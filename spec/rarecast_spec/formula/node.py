"""One value in a formula's graph, and the order in which values are computed."""

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rarecast_spec.formula.shapes import SCALAR, Paths, Shape, Vector
from rarecast_spec.formula.syntax import FormulaError


class Value:
    """What a constant holds. Its `repr` is short at any size, and is the same only for equals."""

    def __init__(self, array: NDArray[np.float64]) -> None:
        array.flags.writeable = False
        self.numbers = array if array.ndim else float(array)
        self._key = hashlib.sha256(array.data).hexdigest() if array.ndim else repr(self.numbers)

    def __repr__(self) -> str:
        return self._key


class Tables(NamedTuple):
    """The constants that an operation takes whole, such as the matrix of `A @ X`.

    They are no arguments, so that nothing takes them for values to be matched item by item.
    """

    constants: tuple["Node", ...]
    written: str | None
    """How the user wrote the node, where a message could not say it otherwise."""

    def __repr__(self) -> str:
        return repr([self.written, *((each.shape, each.attributes) for each in self.constants)])


class Position(NamedTuple):
    """A row of a vector, a step of a grid, or the number of a jump."""

    at: int


class Slice(NamedTuple):
    """Some jumps of a process, chosen as Python slices a list."""

    start: int | None
    stop: int | None


class PathFunctional(NamedTuple):
    """One number that is read from a run too long to keep, such as its maximum or its count."""

    name: str
    """`final.n` is written final(C.n)."""
    argument: Any = None
    """The level of `overflow_time`, the time of `at`, or the box of `count`."""

    @property
    def label(self) -> str:
        """What a scenario calls it. One component may be read at several times."""
        return f"{self.name}({self.argument:.12g})" if self.name.startswith("at.") else self.name


class LawOf(NamedTuple):
    """The law of a `quantile` or a `score_at`."""

    spec: Any
    """A `Distribution`, whose varying parameters are the node's arguments after the first."""


Attributes = Value | Tables | Position | Slice | PathFunctional | LawOf | str | None
"""What an operation needs besides its arguments. Text is a name: see `Node.name`."""


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """One value. A `Graph` makes each only once, so equal values are the same object."""

    number: int
    """Its place in the order of creation, which is after all its arguments."""
    op: str
    """The name of its record in `operations.OPERATIONS`."""
    args: tuple["Node", ...]
    shape: Shape
    attributes: Attributes
    is_event: bool
    """Whether it is always 1 or 0."""
    decimals: int | None
    """How many decimals write it exactly, if that is known."""

    @property
    def is_constant(self) -> bool:
        return self.op == "constant"

    @property
    def is_entry(self) -> bool:
        """Whether it is a random entry of the model, which a process draws."""
        return self.op == "entry"

    @property
    def is_view(self) -> bool:
        """Whether it is an item or a slice of a vector, and so shares that vector's numbers."""
        return self.op == "rows"

    @property
    def value(self) -> Any:
        """A constant's number, or the read-only array of a vector or a matrix."""
        assert isinstance(self.attributes, Value)
        return self.attributes.numbers

    @property
    def tables(self) -> tuple["Node", ...]:
        """The constants that its operation takes whole, if any."""
        return self.attributes.constants if isinstance(self.attributes, Tables) else ()

    @property
    def written(self) -> str | None:
        """The user's own text for it, if that was kept."""
        return self.attributes.written if isinstance(self.attributes, Tables) else None

    @property
    def name(self) -> str:
        """The name of an entry, a variable, a parameter, a component or a user's function."""
        assert isinstance(self.attributes, str)
        return self.attributes

    @property
    def position(self) -> int:
        """The row, step or jump that it selects."""
        assert isinstance(self.attributes, Position)
        return self.attributes.at

    @property
    def law(self) -> Any:
        """The spec of the law that it is a quantile or a score of."""
        assert isinstance(self.attributes, LawOf)
        return self.attributes.spec

    @property
    def functional(self) -> PathFunctional | None:
        """What it reads of a `Record`, if it reads one."""
        return self.attributes if isinstance(self.attributes, PathFunctional) else None

    @property
    def first_row(self) -> int | None:
        """Where it begins within its argument, if it is a view."""
        return self.position if self.is_view else None

    @property
    def label(self) -> str:
        """What a message calls it."""
        return self.name if self.op in ("entry", "input", "parameter") else "..."


def rows_of(node: Node) -> int:
    """How many numbers one sample of it is, where that is fixed."""
    if isinstance(node.shape, Paths):
        return node.shape.dimensions * node.shape.path.size
    return node.shape.size if isinstance(node.shape, Vector) else 1


def is_number(node: Node) -> bool:
    """Whether it is a constant, and not a vector."""
    return node.is_constant and node.shape == SCALAR


def require_scalar(node: Node, needed_by: str) -> Node:
    if node.shape != SCALAR:
        raise FormulaError(
            f"{needed_by} needs one number a sample, not {node.shape}; "
            f"{node.shape.remedy(node.label)}"
        )
    return node


def topological_order(outputs: Iterable[Node], known: Collection[Node] = ()) -> list[Node]:
    """The outputs and all that they are computed from, each after its arguments.

    What the `known` nodes are computed from is left out.
    """
    reached = set(outputs)
    waiting = list(reached)
    while waiting:
        node = waiting.pop()
        new = set(() if node in known else node.args) - reached
        reached |= new
        waiting.extend(new)
    return sorted(reached, key=lambda node: node.number)
