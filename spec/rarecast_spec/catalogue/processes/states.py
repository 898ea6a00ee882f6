"""What the processes that step share: a state of named numbers, and formulas that read givens."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, Field, StrictStr

from rarecast_spec import limits
from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.formula.decimals import decimals_of
from rarecast_spec.formula.graph import SCALAR, Node
from rarecast_spec.formula.syntax import check_name
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.local import LocalScope, local_scope, read_in
from rarecast_spec.parsing.varying import DrawnReal, Varying

Name = Annotated[StrictStr, AfterValidator(check_name)]
Components = Annotated[dict[Name, DrawnReal], Field(min_length=1, max_length=limits.COMPONENTS)]

Inputs = Mapping[str, Node]
"""The model's nodes that a process is built on, keyed as `EntryBuilder.inputs` keys them.

There are none while its fields are being checked.
"""


def named_inputs(spec: RandomSpec, args: Sequence[Node], series: Iterable[str] = ()) -> Inputs:
    """Those nodes, from the arguments of the process's own."""
    names = [*spec.varying, *(f"({formula})" for formula in (*spec.givens, *series))]
    return dict(zip(names, args, strict=True))


def scope_given(inputs: Inputs) -> LocalScope:
    """A scope whose formulas may read other entries. A given keeps its entry's lattice."""
    scope = local_scope(reads_entries=True)
    for name, node in inputs.items():
        if name.startswith("("):
            given = scope.graph.node("input", (), SCALAR, name, decimals=node.decimals)
            scope.givens[name[1:-1]] = given
    return scope


def decimals_at_start(field: str, value: Any, inputs: Inputs) -> int | None:
    """The decimals of a component's first value, which may be drawn."""
    if not isinstance(value, Varying):
        return decimals_of(value)
    return inputs[field].decimals if field in inputs else None


def read_until(scope: LocalScope, formula: str | None) -> Node:
    """The event that stops a path. With no formula, it never holds."""
    until = read_in(scope, "until", formula or 0.0)
    if not until.is_event:
        raise fault("until", "is a number, not an event; compare it, as in `n == 0`")
    return until
