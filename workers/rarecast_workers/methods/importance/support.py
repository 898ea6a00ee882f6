"""Whether a job's proposal can draw every outcome that the estimate depends on.

One that cannot is biased, with nothing in its samples to show it, so it is refused.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import SCALAR, Node, topological_order
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.measure_change.changes import uncovered
from rarecast_workers.formulas.analysis.bounds import Range, enclose
from rarecast_workers.model import Problem


class InputName(NamedTuple):
    """An entry, and the parameter that gives one of its laws. A variable's has the empty name."""

    entry: Node
    parameter: str


ReplacedLaws = Mapping[InputName, Law]
"""The laws from which one component of a mixture draws in place of the model's."""


def require_covered(field: str, components: Sequence[ReplacedLaws], problem: Problem) -> None:
    """Raises unless one component covers each law, or several together cover one lone variable."""
    replaced = sorted(
        {name for component in components for name in component},
        key=lambda name: (name.entry.label, name.parameter),
    )
    # With several draws, one may need a value from each component, and no component has them all.
    is_one_draw = len(replaced) == 1 and replaced[0].entry.shape == SCALAR
    teams = [components] if is_one_draw else [[component] for component in components]
    first_gaps = [next(_gaps_that_matter(team, replaced, problem), None) for team in teams]
    if all(first_gaps):
        assert first_gaps[0]
        raise missed_support(field, *first_gaps[0])


def missed_support(field: str, name: InputName, gap: Range) -> InvalidJob:
    """The error for a proposal that never draws the values in the gap."""
    # Adding 0 turns -0 into 0.
    low, high = (round(end, 12) + 0.0 for end in gap)
    values = f"the value {low:.6g}" if low == high else f"values from {low:.6g} to {high:.6g}"
    return InvalidJob.at(
        f"{field}.proposal.{name.entry.label}.{name.parameter}".rstrip("."),
        f"misses part of the support: it never draws {values}, which the model does and the "
        "estimate may depend on; widen it, mix it with the model's own law, or use `splitting`",
    )


def _gaps_that_matter(
    team: Sequence[ReplacedLaws], replaced: Sequence[InputName], problem: Problem
) -> Iterator[tuple[InputName, Range]]:
    """The values that no component of the team draws, and that the estimate may depend on."""
    for name in replaced:
        law = problem.main.iid_inputs_of(name.entry)[name.parameter].law
        for gap in uncovered(law, [component.get(name, law) for component in team]):
            if name.parameter or not _adds_nothing(name.entry, gap, problem):
                yield name, gap


def _adds_nothing(variable: Node, gap: Range, problem: Problem) -> bool:
    """Whether a sample surely adds nothing to any estimand, if an item of it lies in the gap."""
    program = problem.main
    ranges = {
        entry: iid_input.law.support
        for entry in program.entries
        for parameter, iid_input in program.iid_inputs_of(entry).items()
        if not parameter
    }
    return all(
        estimand.support and _is_zero(estimand.support, ranges, variable, gap)
        for estimand in problem.estimand.parts
    )


def _is_zero(formula: Node, ranges: Mapping[Node, Range], variable: Node, gap: Range) -> bool:
    low, high = ranges[variable]
    known = dict(ranges)
    if variable.shape == SCALAR:
        known[variable] = gap
    # Of a vector, one item in the gap bounds only the least and the greatest.
    for node in topological_order([formula]):
        if node.op in ("min", "max") and node.args[0] is variable:
            known[node] = (low, gap[1]) if node.op == "min" else (gap[0], high)
    return not np.any(enclose(formula, known))
