"""Formulas that have variables of their own, such as a drift in `x` and `t`."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from rarecast_spec import spellings
from rarecast_spec.errors import excerpt
from rarecast_spec.formula.calls import BUILTINS, Call
from rarecast_spec.formula.graph import SCALAR, Node, require_scalar
from rarecast_spec.formula.refusals import remedy_for_name
from rarecast_spec.formula.scope import CONSTANTS, Scope
from rarecast_spec.formula.syntax import FormulaError, names_in, parse
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.fields import Constants, constants_in_use

# These give events, which a given's node could not say of itself.
_LOGIC = (ast.Compare, ast.BoolOp)


class LocalScope(Scope):
    """Some variables and the model's constants, on a graph of their own.

    If it `reads_entries`, a part of a formula that reads random entries and no variable, such as
    `rate` or `final(W) / 2`, is a given: one more input, whose value is drawn once a sample.
    So is a series such as `rain[t - 1]`, where there is a `step`, though it has a value for each.
    """

    def __init__(self, constants: Constants, reads_entries: bool) -> None:
        super().__init__()
        self.givens: dict[str, Node] = {}
        """The input that stands for each, by its text, in the order in which they were met."""
        self.step: str | None = None
        """The variable that counts steps, if one does."""
        self._constants = constants
        self._reads_entries = reads_entries

    def visit(self, node: ast.AST) -> Node:
        if not (isinstance(node, ast.expr) and self._is_given(node)):
            return super().visit(node)
        return self._given(node)

    def visit_Subscript(self, node: ast.Subscript) -> Node:
        if not self._is_given(node.value):
            return super().visit_Subscript(node)
        if names_in(node.slice) & (self.own_names() | self._constants.others) != {self.step}:
            raise FormulaError(
                f"{excerpt(ast.unparse(node))} picks from a random vector, which takes a constant "
                "index here or, in a `recurrence`, a formula of the step such as [t - 1]; "
                "choose among its items with where(...)"
            )
        return self._given(node)

    def _function(self, name: str) -> Call:
        if name not in BUILTINS:
            remedy = spellings.for_function(name, BUILTINS) or "use the built-in ones"
            raise FormulaError(
                f"there is no function {excerpt(name)} in a formula of a step, a move or a law, "
                f"which cannot call your own functions or simulators; {remedy}"
            )
        return super()._function(name)

    def visit_Name(self, node: ast.Name) -> Node:
        if self._is_a_constant(node.id):
            return self._copy_of(node)
        if node.id not in self.names and node.id not in CONSTANTS:
            others = self._constants.others if self._reads_entries else ()
            remedy = remedy_for_name(node.id, [*self.names, *self._constants.names, *others])
            raise FormulaError(
                f"{excerpt(node.id)} is not a variable of this formula or "
                f"{'an entry' if self._reads_entries else 'a constant'} of the model; {remedy}"
            )
        return super().visit_Name(node)

    def visit_Attribute(self, node: ast.Attribute) -> Node:
        is_a_column = isinstance(node.value, ast.Name) and self._is_a_constant(node.value.id)
        return self._copy_of(node) if is_a_column else super().visit_Attribute(node)

    def own_names(self) -> set[str]:
        """Those of its variables. Of `next.n`, that is `next`."""
        return {name.partition(".")[0] for name in self.names}

    def _given(self, part: ast.expr) -> Node:
        text = ast.unparse(part)
        # In brackets, so that no variable or field has the same name.
        return self.givens.setdefault(text, self.graph.node("input", (), SCALAR, f"({text})"))

    def _is_a_constant(self, name: str) -> bool:
        return name in self._constants.names and name not in self.own_names()

    def _copy_of(self, constant: ast.expr) -> Node:
        """A constant is copied when it is first read, since a model may have thousands."""
        return self.graph.rebuild(self._constants.visit(constant), {})

    def _is_given(self, part: ast.expr) -> bool:
        if not self._reads_entries or isinstance(part, _LOGIC):
            return False
        names = names_in(part)
        return bool(names & self._constants.others) and not names & self.own_names()


class LocalFormula(NamedTuple):
    """A formula that has variables of its own, as it was read."""

    text: str
    scope: LocalScope
    node: Node
    reads: set[str]
    """The names that it reads, save those variables."""
    givens: list[str]
    """The givens that it was the first to read."""


_recorded: ContextVar[dict[str, LocalFormula] | None] = ContextVar("recorded", default=None)


@contextmanager
def recording_local_formulas() -> Iterator[dict[str, LocalFormula]]:
    """Gathers, by field, the formulas that `read_in` reads inside."""
    formulas: dict[str, LocalFormula] = {}
    token = _recorded.set(formulas)
    try:
        yield formulas
    finally:
        _recorded.reset(token)


def local_scope(reads_entries: bool = False) -> LocalScope:
    """A new scope over the constants in use."""
    return LocalScope(constants_in_use(), reads_entries)


def read_in(scope: LocalScope, field: str, expression: float | str) -> Node:
    """The node of a local formula, which is one number a sample. An error is `field`'s fault."""
    if not isinstance(expression, str):
        return scope.graph.constant(expression)
    givens_before = len(scope.givens)
    try:
        node = require_scalar(scope.read(expression), "it")
    except FormulaError as error:
        raise fault(field, str(error)) from None
    recorded = _recorded.get()
    if recorded is not None:
        reads = names_in(parse(expression)) - scope.names.keys()
        givens = list(scope.givens)[givens_before:]
        recorded[field] = LocalFormula(expression, scope, node, reads, givens)
    return node
