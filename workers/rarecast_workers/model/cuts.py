"""Where a variable with varying parameters passes a value, in terms of the normal behind it."""

from rarecast_spec.catalogue.conditional import quantile_of, score_at
from rarecast_spec.formula.graph import Node, Vector, topological_order
from rarecast_workers.model.problem import Problem

JUST_BELOW = 1e-9
"""A law's value is read this far below an edge, in normal scores, to be clear of its rounding."""


def made_from_normals(problem: Problem) -> dict[Node, Node]:
    """Each `quantile` node and each flag with a cut, by the entry that draws its normals."""

    def find() -> dict[Node, Node]:
        program = problem.main
        quantiles = [node for node in program.nodes if node.op == "quantile"]
        return {_entry_of(node.args[0]): node for node in (*program.naming.flags, *quantiles)}

    return problem.once(made_from_normals, find)


def cut_of(problem: Problem, entry: Node, bound: float) -> Node:
    """The normal past which the variable that is made from that entry is above a typical bound."""
    variable = made_from_normals(problem)[entry]
    if variable.op != "quantile":
        return variable.args[1]
    return problem.once((cut_of, entry, bound), lambda: _cut(problem, variable, bound))


def _cut(problem: Problem, variable: Node, bound: float) -> Node:
    """Where a mixture's components or a list's values are drawn, the bound moves with them.

    It is then the value, in each sample, that has the rank which it has in a typical one. A fixed
    bound would fall among the usual values, or past the rare ones, in many samples.
    """
    graph, law = problem.graph, variable.law
    drawn = dict(zip(law.varying, variable.args[1:], strict=True))
    moving = {field: node for field, node in drawn.items() if _places_values(field, node)}
    if not moving:
        return score_at(graph, variable, graph.constant(bound))
    typical = {field: _typical(problem, node) for field, node in drawn.items()}
    at_typical = quantile_of(graph, law, graph.constant(0), typical)
    rank = _typical(problem, score_at(graph, at_typical, graph.constant(bound)))
    if typical | moving == drawn:
        return rank
    just_below = graph.apply("subtract", rank, JUST_BELOW)
    return score_at(graph, variable, quantile_of(graph, law, just_below, typical | moving))


def _places_values(field: str, parameter: Node) -> bool:
    """Whether it is random, and says where a component or an atom lies and not how likely it is."""
    is_a_weight = field.rpartition(".")[2].startswith(("weights", "probabilities"))
    is_random = any(node.is_entry for node in topological_order([parameter]))
    return field.startswith(("components", "values")) and is_random and not is_a_weight


def _typical(problem: Problem, formula: Node) -> Node:
    values = problem.typical(formula)
    return problem.graph.constant(values if isinstance(formula.shape, Vector) else values[0])


def _entry_of(normals: Node) -> Node:
    return normals.args[0] if normals.op == "path_jumps" else normals
