"""Where a formula is NaN, as formulas that never are."""

from rarecast_spec.formula.graph import Graph, Node
from rarecast_spec.formula.operations import OPERATIONS


def failing_part(formula: Node) -> Node:
    """A part that is NaN exactly where the formula is, so that `y > 3` and `y < 0` share `y`."""
    while formula.op in ("not", "exact") or OPERATIONS[formula.op].inequality:
        random, *others = (arg for arg in formula.args if not arg.is_constant)
        if others:
            break
        formula = random
    return formula


def is_nan(graph: Graph, formula: Node) -> Node:
    """That event. A comparison with NaN is itself NaN, so it takes an operation that skips one."""
    part = failing_part(formula)
    is_a_number = graph.apply("max_skipping_nan", graph.apply("equal", part, part), 0)
    return graph.apply("less", is_a_number, 1)
