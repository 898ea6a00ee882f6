"""Which formula of a recurrence made one of its steps NaN, and the mend."""

from collections.abc import Mapping

import numpy as np

from rarecast_spec.catalogue.processes.recurrences import RecurrenceFormulas
from rarecast_spec.catalogue.validity import as_drawn, first_fault
from rarecast_spec.errors import FieldError
from rarecast_spec.formula.graph import Node, topological_order
from rarecast_spec.formula.subscripts import index_fault
from rarecast_workers.formulas import Routine
from rarecast_workers.numerics.compiled import Floats


def fault_of_a_step(
    formulas: RecurrenceFormulas, known: Mapping[Node, float], after: Floats
) -> FieldError:
    """The fault of a step that had these variables, and left a NaN in the state `after`."""

    def value_of(formula: Node) -> Floats:
        return Routine([formula], list(known))(np.array([*known.values()])[:, None])[0]

    state = ", ".join(f"{node.name} = {known[node]:.9g}" for node in formulas.state)
    when = f"at step {known[formulas.t]:.0f}, from {state}"
    for name, draw in formulas.draws.items():
        if draw.noise in known and draw.parameters:
            values = {field: value_of(node) for field, node in draw.parameters.items()}
            if fault := first_fault(draw.law, values):
                return FieldError(
                    f"draws.{name}.{fault.field}", as_drawn(f"{fault.message} {when}")
                )
    component = int(np.argmax(np.isnan(after)))
    field = f"next.{formulas.state[component].name}"
    formula = formulas.next_state[component]
    if not np.isnan(value_of(formula)[0]):
        return FieldError("until", "is NaN; guard it with where(condition, a, b)")
    for node in topological_order([formula]):
        if node.op == "lookup" and (message := index_fault(node, value_of(node.args[0]))):
            return FieldError(field, f"{when}, {message}")
    return FieldError(field, f"is NaN {when}; guard any root or logarithm with max(x, 0)")
