"""Why a sample's formula is not a finite number, in words that lead to the mend."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rarecast_spec.catalogue.validity import as_drawn, first_fault
from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import Node
from rarecast_spec.formula.subscripts import index_fault
from rarecast_workers.model.program import Program
from rarecast_workers.numerics.compiled import Floats

# So that a failure's message stays readable on a large model.
_MOST_CHARACTERS_SHOWN = 1000
_MOST_ITEMS_SHOWN = 20

WHY_UNBOUNDED = {
    "mean": "a failed sample could move a mean by any amount",
    "expected_shortfall": "a failed sample could move a shortfall by any amount",
    "given": "it bounds no answer that has a condition",
    **dict.fromkeys(
        ("sensitivities", "design_points"), "it bounds an answer, and not what explains one"
    ),
}
"""By the key of a question, why `on_nan: bound` cannot serve it."""


class FailedFarOut(JobFailed):
    """A user's function failed where a method had pushed its samples, which may not matter."""


def failure(is_nan: bool, inputs: Mapping[str, Any], cause: str | None) -> JobFailed:
    """The error for one sample, with those random entries."""
    when = _when(inputs)
    if cause:
        return JobFailed(f"{cause}. The estimate's formula is NaN {when}")
    if is_nan:
        what, remedy = "NaN", "look for a root or logarithm of a negative number, or 0 / 0"
    else:
        what, remedy = "infinite", "look for an overflow, a division by 0, or an empty vector"
    return JobFailed(
        f"the estimate's formula is {what} {when}; {remedy}, "
        "and guard it with where(condition, a, b) or `truncate`"
    )


def of_a_call(function: str, inputs: Mapping[str, Any], error: str) -> str:
    """Why a simulator's failed call ends the job."""
    return (
        f"the simulator {function} failed {_when(inputs)}: {error.rstrip('.')}. Mend it, or write "
        "`on_nan: bound` for an interval that holds whichever way failed calls would have gone"
    )


def _when(inputs: Mapping[str, Any]) -> str:
    shown = ", ".join(f"{name} = {_brief(x)}" for name, x in inputs.items())
    return f"when {shown[:_MOST_CHARACTERS_SHOWN] or 'evaluated'}"


def cause_of_nan(program: Program, numbers_of: Callable[[Node], Floats]) -> str | None:
    """The first field to which one sample gave an invalid value, and the mend."""
    for name, (spec, parameters) in program.naming.dependents.items():
        values = {field: numbers_of(node) for field, node in parameters.items()}
        if fault := first_fault(spec, values) if values else None:
            return f"model.{name}.{fault.field}: {as_drawn(fault.message)}"
        value = program.naming.shown.get(name)
        if value and value.op == "quantile" and np.isnan(numbers_of(value)).any():
            field = "truncate" if value.law.truncate else "parameters"
            return f"model.{name}.{field}: left the law no probability, as drawn; widen or mend it"
    faults = (index_fault(node, numbers_of(node.args[0])) for node in program.naming.lookups)
    return next(filter(None, faults), None)


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        more = ", ..." if len(value) > _MOST_ITEMS_SHOWN else ""
        return f"[{', '.join(map(_brief, value[:_MOST_ITEMS_SHOWN]))}{more}]"
    return "infinite" if value is None else f"{value:.9g}"
