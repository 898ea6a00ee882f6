"""Reads formulas into a graph, against the names that a model defines."""

import ast
import math
import sys
from collections.abc import Collection
from copy import copy
from functools import partial, reduce
from itertools import pairwise
from typing import Self

from rarecast_spec.errors import excerpt, suggest
from rarecast_spec.formula import calls, subscripts
from rarecast_spec.formula.graph import SCALAR, Graph, Node, Shape, topological_order
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_spec.formula.syntax import FormulaError, parse, too_deep

CONSTANTS = {"pi": math.pi, "inf": math.inf}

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

_REMEDIES: dict[type[ast.AST], str] = {
    ast.BitAnd: "write `and` for `&`",
    ast.BitOr: "write `or` for `|`",
    ast.Invert: "write `not` for `~`",
    ast.Mod: "write `a - b * floor(a / b)` for `a % b`",
    ast.FloorDiv: "write `floor(a / b)` for `a // b`",
    ast.MatMult: "write `sum(a * b)` for `a @ b`",
    ast.IfExp: "write `where(condition, a, b)`",
    ast.Tuple: "write a decimal with a point, and a number with no commas",
}
_GENERAL_REMEDY = "use numbers, names, + - * / ^, comparisons, and, or, not, calls and X[i]"


class Scope(ast.NodeVisitor):
    """Named values, and the formulas over them.

    `user_functions` names the user's functions. None stands for not known yet: any call passes.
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

    def vector(self, items: list[Node]) -> Node:
        """A list of numbers, each a constant or a formula of parameters that are not yet folded."""
        if not items or not all(item.shape == SCALAR and _is_fixed(item) for item in items):
            raise FormulaError("a list holds one or more constant numbers, as in [1, 2, 3]")
        vector = self.graph.constant([item.value if item.is_constant else 0 for item in items])
        for row, item in enumerate(items):
            if not item.is_constant:
                is_here = self.graph.constant([other == row for other in range(len(items))])
                vector = self.graph.apply("where", is_here, item, vector)
        return vector

    def generic_visit(self, node: ast.AST) -> Node:
        remedy = _REMEDIES.get(type(node), _GENERAL_REMEDY)
        raise FormulaError(f"{excerpt(ast.unparse(node))} is not part of a formula; {remedy}")

    def visit_Constant(self, node: ast.Constant) -> Node:
        if isinstance(node.value, bool) or not isinstance(node.value, int | float):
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
        remedy = suggest(node.id, self.names)
        raise FormulaError(f"{excerpt(node.id)} is not an entry of the model; {remedy}")

    def visit_Attribute(self, node: ast.Attribute) -> Node:
        if not isinstance(node.value, ast.Name):
            return self.generic_visit(node)
        dotted = f"{node.value.id}.{node.attr}"
        if dotted in self.unusable:
            raise FormulaError(self.unusable[dotted])
        if alike := [name for name in self.names if name.startswith(f"{node.value.id}.")]:
            if dotted not in alike:
                raise FormulaError(f"there is no {excerpt(dotted)}; {suggest(dotted, alike)}")
            return self.names[dotted]
        return subscripts.component(self.graph, self.visit(node.value), node.attr)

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
        whole = self.visit(node.value)
        if not isinstance(node.slice, ast.Slice):
            return subscripts.index(self.graph, whole, self.visit(node.slice))
        if node.slice.step:
            raise FormulaError("a slice takes no step; write X[i:j]")
        ends = (self.visit(end) if end else None for end in (node.slice.lower, node.slice.upper))
        return subscripts.sliced(self.graph, whole, *ends)

    def visit_Call(self, node: ast.Call) -> Node:
        if not isinstance(node.func, ast.Name) or node.keywords:
            return self.generic_visit(node)
        return self._function(node.func.id)(self.graph, [self.visit(arg) for arg in node.args])

    def _function(self, name: str) -> calls.Call:
        if self._user_functions is None:
            return calls.BUILTINS.get(name) or partial(calls.user_function, name)
        # The user's come first, so that a new built-in breaks no old job.
        if name in self._user_functions:
            return partial(calls.user_function, name)
        if name not in calls.BUILTINS:
            remedy = suggest(name, [*calls.BUILTINS, *self._user_functions])
            raise FormulaError(f"there is no function {excerpt(name)}; {remedy}")
        return calls.BUILTINS[name]


def _is_fixed(formula: Node) -> bool:
    """Whether it is a constant, or will be once its parameters are given values."""
    return all(
        node.op in ("constant", "parameter") or node.is_view or OPERATIONS[node.op].evaluate
        for node in topological_order([formula])
    )


def _operation(operator: ast.AST) -> str:
    if type(operator) not in _OPERATORS:
        remedy = _REMEDIES.get(type(operator), _GENERAL_REMEDY)
        raise FormulaError(f"formulas have no such operator; {remedy}")
    return _OPERATORS[type(operator)]
