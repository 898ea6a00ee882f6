"""Reads formulas into a graph, against the names that a model defines."""

import ast
import math
import sys
from collections.abc import Callable, Collection, Mapping
from copy import copy
from functools import partial, reduce
from itertools import pairwise
from typing import Self, TypeGuard

from rarecast_spec import commas, limits, spellings
from rarecast_spec.errors import excerpt, suggest
from rarecast_spec.formula import arrays, calls, refusals, scalars, subscripts
from rarecast_spec.formula.graph import SCALAR, Graph, Matrix, Node, Shape
from rarecast_spec.formula.syntax import (
    GENERAL_REMEDY,
    FormulaError,
    MisplacedComma,
    parse,
    too_deep,
)
from rarecast_spec.simulators import PointFunction

CONSTANTS = {"pi": math.pi, "inf": math.inf}
# 512 MB. Each step of a formula of constants is kept, and may be as large as a table.
_MOST_NUMBERS_HELD = 16 * limits.MADE_CELLS

_OPERATORS: dict[type[ast.AST], str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.Not: "not",
    ast.And: "and",
    ast.Or: "or",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}

# These take more than one record of an operation.
_COMPOUND: dict[type[ast.AST], Callable[[Graph, Node, Node], Node]] = {
    ast.FloorDiv: partial(scalars.divided, "floor_divide"),
    ast.Mod: partial(scalars.divided, "remainder"),
    ast.MatMult: arrays.product,
}

_REMEDIES: dict[type[ast.AST], str] = {
    ast.BitAnd: "write `and` for `&`",
    ast.BitOr: "write `or` for `|`, and a condition as `given`",
    ast.Invert: "write `not` for `~`",
    ast.IfExp: "write `where(condition, a, b)`",
    ast.In: "write a range as `1 <= X <= 3`, and one in 200 as `1 / 200`",
    ast.Dict: "take the quotes off a distribution, which is an entry of its own",
    ast.ListComp: "formulas work on whole vectors, as in `sum(X^2)`",
    ast.GeneratorExp: "formulas work on whole vectors, as in `sum(X^2)`",
}


class Scope(ast.NodeVisitor):
    """Named values, and the formulas over them.

    `user_functions` names the user's functions, or maps the names to them, which tells a
    simulator's outputs. None stands for not known yet: any call passes.
    """

    def __init__(self, user_functions: Collection[str] | None = ()) -> None:
        self.graph = Graph()
        self.names: dict[str, Node] = {}
        self.unusable: dict[str, str] = {}
        """Names that exist and that no formula can read, each with the reason."""
        self._user_functions = user_functions

    def extended(self) -> Self:
        """A scope on the same graph, whose new names this one does not see."""
        scope = copy(self)
        scope.names = dict(self.names)
        return scope

    def declare(self, name: str, shape: Shape = SCALAR, decimals: int | None = None) -> Node:
        """A variable that is local to some formulas, such as `x` or a chain's component."""
        self.names[name] = self.graph.node("input", (), shape, name, decimals=decimals)
        return self.names[name]

    def read(self, text: str) -> Node:
        """The node of a formula. Raises `FormulaError`."""
        tree = parse(text)
        try:
            return self.visit(tree)
        except RecursionError:
            raise too_deep() from None
        except MisplacedComma as error:
            number = commas.with_a_comma(text)
            raise FormulaError(commas.complaint_about(number) if number else str(error)) from None

    def vector(self, items: list[Node]) -> Node:
        """A list of numbers as a vector, or of constant vectors as a matrix."""
        return arrays.listed(self.graph, items)

    def visit(self, node: ast.AST) -> Node:
        if self.graph.numbers_held > _MOST_NUMBERS_HELD:
            raise FormulaError(
                f"the model's constants come to more than {_MOST_NUMBERS_HELD:,} numbers; "
                "work long columns out in the table itself"
            )
        value: Node = super().visit(node)
        return value

    def generic_visit(self, node: ast.AST) -> Node:
        remedy = _REMEDIES.get(type(node), GENERAL_REMEDY)
        raise FormulaError(f"{excerpt(ast.unparse(node))} is not part of a formula; {remedy}")

    def visit_Tuple(self, node: ast.Tuple) -> Node:
        raise MisplacedComma(
            f"{excerpt(ast.unparse(node))} is several things; put a list in square brackets, "
            "and join events with `and` or `or`"
        )

    def visit_Constant(self, node: ast.Constant) -> Node:
        if isinstance(node.value, bool | None):
            raise FormulaError(
                f"`{node.value}` is no number; {refusals.remedy_for_name(str(node.value), [])}"
            )
        if not isinstance(node.value, int | float):
            return self.generic_visit(node)
        if abs(node.value) > sys.float_info.max:
            raise FormulaError("a number is too large to hold; write `inf` if you mean that")
        return self.graph.constant(float(node.value))

    def visit_Name(self, node: ast.Name) -> Node:
        if node.id in self.unusable:
            raise FormulaError(self.unusable[node.id])
        if node.id in self.names:
            return self.names[node.id]
        if node.id in CONSTANTS:
            return self.graph.constant(CONSTANTS[node.id])
        remedy = refusals.remedy_for_name(node.id, list(self.names))
        raise FormulaError(f"{excerpt(node.id)} is not an entry of the model; {remedy}")

    def visit_Attribute(self, node: ast.Attribute) -> Node:
        if not isinstance(node.value, ast.Name):
            if node.attr == "T":
                return subscripts.transposed(self.graph, self.visit(node.value))
            is_a_call = isinstance(node.value, ast.Call) and self.visit(node.value).op == "call"
            if is_a_call:
                return self._output_of(self.visit(node.value), node.attr)
            return self.generic_visit(node)
        dotted = f"{node.value.id}.{node.attr}"
        if dotted in self.unusable:
            raise FormulaError(self.unusable[dotted])
        if dotted in self.names:
            return self.names[dotted]
        known = (*self.names, *self.unusable)
        if alike := [name for name in known if name.startswith(f"{node.value.id}.")]:
            raise FormulaError(f"there is no {excerpt(dotted)}; {suggest(dotted, alike)}")
        if node.value.id not in known and (remedy := spellings.for_name(dotted, ())):
            raise FormulaError(f"there is no {excerpt(dotted)}; {remedy}")
        whole = self.visit(node.value)
        if whole.op == "call":
            return self._output_of(whole, node.attr)
        return subscripts.component(self.graph, whole, node.attr)

    def _output_of(self, call: Node, output: str) -> Node:
        """y.stress, where y is a call of a simulator. Any name passes until that is known."""
        if not isinstance(self._user_functions, Mapping):
            return call
        outputs = self._outputs_of(call.name)
        if not outputs:
            raise FormulaError(
                f"{call.name} gives one number, with no name; take out `.{output}`, or declare it "
                "as a `Simulator` with `outputs`"
            )
        if output not in outputs:
            remedy = suggest(output, outputs)
            raise FormulaError(f"{call.name} has no output {excerpt(output)}; {remedy}")
        return self.graph.rows(call, outputs.index(output), SCALAR) if outputs[1:] else call

    def _outputs_of(self, name: str) -> tuple[str, ...]:
        known = self._user_functions if isinstance(self._user_functions, Mapping) else {}
        function = known.get(name)
        return (function.outputs or ()) if isinstance(function, PointFunction) else ()

    def visit_List(self, node: ast.List) -> Node:
        return self.vector([self.visit(item) for item in node.elts])

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Node:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.UAdd):
            return operand
        return self.graph.apply(_operation(node.op), operand)

    def visit_BinOp(self, node: ast.BinOp) -> Node:
        # A long sum is a deep tree: walk down its left side without recursion.
        chain = [node]
        while isinstance(chain[-1].left, ast.BinOp):
            chain.append(chain[-1].left)
        value = self.visit(chain[-1].left)
        for link in reversed(chain):
            if compound := _COMPOUND.get(type(link.op)):
                value = compound(self.graph, value, self.visit(link.right))
            else:
                value = self.graph.apply(_operation(link.op), value, self.visit(link.right))
        return value

    def visit_BoolOp(self, node: ast.BoolOp) -> Node:
        return reduce(partial(self.graph.apply, _operation(node.op)), map(self.visit, node.values))

    def visit_Compare(self, node: ast.Compare) -> Node:
        """a < b < c is a < b and b < c."""
        sides = pairwise(self.visit(side) for side in (node.left, *node.comparators))
        links = (self.graph.apply(_operation(op), *next(sides)) for op in node.ops)
        return reduce(partial(self.graph.apply, "and"), links)

    def visit_Subscript(self, node: ast.Subscript) -> Node:
        written = ast.unparse(node)
        if isinstance(node.slice, ast.Tuple):
            return self._part_of_a_matrix(self.visit(node.value), node.slice.elts, written)
        if _is_a_plain_index(node) and _is_a_plain_index(inner := node.value):
            # A[I][j] is A[I, j], for which no row need be made, and I may be a vector.
            whole, row = self.visit(inner.value), self.visit(inner.slice)
            if isinstance(whole.shape, Matrix) and not row.is_constant:
                return subscripts.cell(self.graph, whole, row, self.visit(node.slice), written)
            first = subscripts.index(self.graph, whole, row, ast.unparse(inner))
            return self._part_of(first, node.slice, written)
        return self._part_of(self.visit(node.value), node.slice, written)

    def _part_of_a_matrix(self, matrix: Node, places: list[ast.expr], written: str) -> Node:
        if not (isinstance(matrix.shape, Matrix) and len(places) == 2):
            raise FormulaError(
                f"only a matrix takes two indices, and nothing takes more; {excerpt(written)} "
                f"is of {matrix.shape}, so write X[i], X[i][j], or X[[i, j]] for several items"
            )
        row, column = places
        if isinstance(column, ast.Slice):
            columns = self._part_of(subscripts.transposed(self.graph, matrix), column, written)
            return self._part_of(subscripts.transposed(self.graph, columns), row, written)
        if isinstance(row, ast.Slice):
            rows = subscripts.transposed(self.graph, self._part_of(matrix, row, written))
            part = self._part_of(rows, column, written)
            is_a_matrix = isinstance(part.shape, Matrix)
            return subscripts.transposed(self.graph, part) if is_a_matrix else part
        return subscripts.cell(self.graph, matrix, self.visit(row), self.visit(column), written)

    def _part_of(self, whole: Node, place: ast.expr, written: str) -> Node:
        if not isinstance(place, ast.Slice):
            return subscripts.index(self.graph, whole, self.visit(place), written)
        if place.step:
            raise FormulaError("a slice takes no step; write X[i:j]")
        ends = (self.visit(end) if end else None for end in (place.lower, place.upper))
        return subscripts.sliced(self.graph, whole, *ends)

    def visit_Call(self, node: ast.Call) -> Node:
        if not isinstance(node.func, ast.Name):
            raise refusals.of_a_call(node.func, self.names)
        name = node.func.id
        if node.keywords:
            raise refusals.of_named_arguments(name, node)
        return self._function(name)(self.graph, [self.visit(arg) for arg in node.args])

    def _function(self, name: str) -> calls.Call:
        if self._user_functions is None:
            return calls.BUILTINS.get(name) or partial(calls.user_function, name, 1)
        # The user's come first, so that a new built-in breaks no old job.
        if name in self._user_functions:
            return partial(calls.user_function, name, len(self._outputs_of(name)))
        if name not in calls.BUILTINS:
            raise refusals.of_a_function(name, self.names, list(self._user_functions))
        return calls.BUILTINS[name]


def _is_a_plain_index(node: ast.expr) -> TypeGuard[ast.Subscript]:
    return isinstance(node, ast.Subscript) and not isinstance(node.slice, ast.Slice | ast.Tuple)


def _operation(operator: ast.AST) -> str:
    if type(operator) not in _OPERATORS:
        remedy = _REMEDIES.get(type(operator), GENERAL_REMEDY)
        raise FormulaError(f"formulas have no such operator; {remedy}")
    return _OPERATORS[type(operator)]
