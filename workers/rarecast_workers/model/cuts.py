"""Where a variable with varying parameters passes a value, in terms of the normal behind it."""

from rarecast_spec.catalogue.conditional import score_at
from rarecast_spec.formula.graph import Node
from rarecast_workers.model.problem import Problem


def made_from_normals(problem: Problem) -> dict[Node, Node]:
    """Each `quantile` node and each flag with a cut, by the entry that draws its normals."""

    def find() -> dict[Node, Node]:
        program = problem.main
        quantiles = [node for node in program.nodes if node.op == "quantile"]
        return {_entry_of(node.args[0]): node for node in (*program.naming.flags, *quantiles)}

    return problem.once(made_from_normals, find)


def cut_of(problem: Problem, entry: Node, bound: float) -> Node:
    """The normal past which the variable that is made from that entry is above the bound."""
    variable = made_from_normals(problem)[entry]
    if variable.op != "quantile":
        return variable.args[1]
    return problem.once(
        (cut_of, entry, bound),
        lambda: score_at(problem.graph, variable, problem.graph.constant(bound)),
    )


def _entry_of(normals: Node) -> Node:
    return normals.args[0] if normals.op == "path_jumps" else normals
