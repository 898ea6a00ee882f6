"""The record that says all there is to know about one operation of a formula."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from rarecast_spec.formula.node import Node
from rarecast_spec.formula.operations.intervals import Range
from rarecast_spec.formula.shapes import SCALAR, Matrix, PerJump, Scalar, Shape, Vector, times_of
from rarecast_spec.formula.syntax import FormulaError

if TYPE_CHECKING:
    from rarecast_spec.formula.graph import Graph


class Inequality(NamedTuple):
    """`sign` x (the first argument - the second) is above 0, or also at 0 unless `strict`."""

    sign: float
    strict: bool


class Margins(NamedTuple):
    """The scores of an event and of its complement.

    Each is 0 or more where its own event holds, and 0 or less where it does not.
    """

    inside: Node
    outside: Node

    def swapped(self) -> Margins:
        return Margins(self.outside, self.inside)


class Growth(NamedTuple):
    """How a result behaves as the arguments grow without bound."""

    turns: bool
    """Whether it changes its form where its two arguments are equal, and nowhere else."""
    is_slow: Callable[[Node, float], bool]
    """Whether the node grows no faster than the given power of its arguments."""


MarginsOf = Callable[[Node], Margins]
Weights = list[tuple[Node, Any]]
"""Some arguments, each with an array that has a weight for each row."""


@dataclass(frozen=True, kw_only=True)
class Operation:
    """One operation, and its rules. No field has a default, so no rule is lost by oversight.

    None is always safe, and each field says what it costs. Where a rule takes `*something`, it
    gets one for each argument of the node. `evaluate`, `is_event` and `decimals` then also get one
    for each of its `tables`, and so does a `shape` that is not `broadcast`.
    """

    name: str
    """What `Node.op` holds."""

    parameters: tuple[str, ...] | None
    """What a message calls its arguments. None if their number varies."""

    shape: Callable[..., Shape] | None
    """(*args) -> the result's shape, or a `FormulaError`.

    None if the arguments do not settle it: whoever makes the node then gives the shape.
    """

    evaluate: Callable[..., Any] | None
    """(*arrays) -> the result in plain NumPy, with a vector's items along the first axis.

    This is the operation's meaning. It folds constants, and the workers run it unless they have
    a faster kernel. NaN in gives NaN out, unless that argument is not needed. None if it cannot
    be said on arrays: the workers must then have a step for it.
    """

    cost: Callable[[Node, float], float]
    """(node, numbers in its result) -> the passes over one number that a sample takes."""

    is_event: Callable[..., bool] | None
    """(*args) -> whether the result is always 1 or 0. None: it never counts as an event."""

    decimals: Callable[..., int | None] | None
    """(*decimals) -> the result's decimals. None: its ties are left to floating point."""

    rounds_arguments: bool
    """Whether it jumps at exact values, so that its arguments must be rounded to their decimals."""

    derivative: Callable[..., Node] | None
    """(graph, node, *slopes) -> the node's slope. None: differentiating through it is refused."""

    bounds: Callable[..., Range] | None
    """(node, *ranges) -> a range that holds every result.

    None: it may be anything, which leaves a rate with no bound to thin by, and a proposal with no
    excuse for a gap in its support.
    """

    linear: Callable[[Node, Any], Weights | None] | None
    """(node, weights of its rows) -> the same weighted sum, in terms of its arguments.

    None, as the rule or as its answer: tilting and conditioning see no sum through it.
    """

    inverse: Callable[[float], float] | None
    """y -> the x at which a strictly rising function of one number is y, or NaN if there is none.

    None: f(a sum) > c is not recognised as an event about the sum.
    """

    inequality: Inequality | None
    """Which order it tests, if it is <, <=, > or >=."""

    score: Callable[[Graph, Node, MarginsOf], Margins] | None
    """(graph, node, the margins of any argument) -> the margins of a node that is an event.

    None: the score is the indicator less 1/2, which gives splitting nothing to climb.
    """

    support: Callable[..., Node | None] | None
    """(graph, node, *supports) -> an event outside which the node is 0. None stands for unknown.

    None: the mean of such a formula has no rare event for a method to seek.
    """

    growth: Growth | None
    """None: it is refused on the maximum of a run that is never finished."""

    @property
    def is_elementwise(self) -> bool:
        return self.shape is broadcast

    def decimals_from(self, args: Sequence[Node]) -> int | None:
        return self.decimals(*(arg.decimals for arg in args)) if self.decimals else None


def broadcast(*args: Node) -> Shape:
    """The shape of an elementwise operation: a single number is repeated along a vector."""
    if matrix := next((arg.shape for arg in args if isinstance(arg.shape, Matrix)), None):
        return _along_a_matrix(matrix, args)
    common: Shape = SCALAR
    for arg in args:
        if not isinstance(arg.shape, Scalar | Vector | PerJump):
            raise FormulaError(f"{arg.label} is {arg.shape}; {arg.shape.remedy(arg.label)}")
        # Of two equal vectors, keep the one that knows its times.
        if common == SCALAR or (common == arg.shape and not times_of(common)):
            common = arg.shape
        elif arg.shape not in (SCALAR, common):
            raise FormulaError(
                f"cannot combine {common} with {arg.shape}; reduce or slice one of them"
            )
    return common


def _along_a_matrix(matrix: Matrix, args: Sequence[Node]) -> Shape:
    """As in NumPy, a vector is repeated for each row."""
    for arg in args:
        if not arg.is_constant:
            raise FormulaError(
                f"a matrix is constant, so it combines item by item only with constants; "
                f"{matrix.remedy('A')}"
            )
        if arg.shape not in (SCALAR, matrix, Vector(matrix.columns)):
            raise FormulaError(
                f"cannot combine {matrix} with {arg.shape}; take a number, a like matrix or "
                f"a vector of {matrix.columns}, or write a product with `@`"
            )
    return matrix


def reduction(vector: Node) -> Shape:
    """The shape of an operation that makes one number of a vector."""
    return SCALAR
