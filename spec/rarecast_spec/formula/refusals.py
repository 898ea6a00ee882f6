"""The refusals of names and calls that a formula cannot have, each with its mend."""

import ast
from collections.abc import Collection

from rarecast_spec import spellings
from rarecast_spec.errors import choose_from, excerpt
from rarecast_spec.formula.calls import BUILTINS
from rarecast_spec.formula.syntax import FormulaError, names_in

_WHERE_TO_LOOK = (
    "see Formulas in the manual for the built-in ones, or give your own by `functions` "
    "or --functions"
)


def remedy_for_name(name: str, known: list[str]) -> str:
    """The mend for a name that a formula reads, and that is not among the `known` ones."""
    others = f", or {choose_from(known)}" if known else ""
    return spellings.for_name(name, known) or f"define it in `model`{others}"


def of_a_function(name: str, entries: Collection[str], own: list[str]) -> FormulaError:
    """That of a name which is neither a built-in function nor one of the user's `own`."""
    remedy = spellings.for_function(name, [*BUILTINS, *own])
    if name in entries:
        as_an_entry = (
            f"of the entry `{name}`, write a product with `*`, an item as `{name}[0]`, "
            f"or a path's value as `at({name}, t)`"
        )
        remedy = f"{as_an_entry}; or else {remedy}" if remedy else as_an_entry
    remedy = remedy or _WHERE_TO_LOOK + (f"; of yours, {choose_from(own)}" if own else "")
    return FormulaError(f"there is no function {excerpt(name)}; {remedy}")


def of_a_call(called: ast.expr, entries: Collection[str]) -> FormulaError:
    """That of a call of anything but a name, as in `np.exp(X)`, `X.sum()` or `2(X + 1)`."""
    written = ast.unparse(called)
    if not isinstance(called, ast.Attribute):
        return FormulaError(f"{excerpt(written)} is no function; write a product with `*`")
    is_a_method = not names_in(called.value).isdisjoint(entries)
    if is_a_method and called.attr in BUILTINS:
        remedy = "write " + excerpt(f"{called.attr}({ast.unparse(called.value)})")
    else:
        name = called.attr if is_a_method else written
        remedy = spellings.for_function(name, BUILTINS) or _WHERE_TO_LOOK
    return FormulaError(f"there is no function {excerpt(written)}; {remedy}")


def of_named_arguments(name: str, call: ast.Call) -> FormulaError:
    remedy = None if name in BUILTINS else spellings.for_function(name, BUILTINS)
    remedy = remedy or "give the arguments in order, with no names"
    return FormulaError(f"{excerpt(ast.unparse(call))} names an argument; {remedy}")
