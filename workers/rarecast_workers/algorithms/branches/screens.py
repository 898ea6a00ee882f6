"""What a model's form says of its branches. These draw nothing, so a plain model pays nothing."""

from collections.abc import Callable

from rarecast_spec.formula.graph import SCALAR, Node, topological_order
from rarecast_workers.algorithms.branches.causes import (
    heavy_sides_of,
    singled_out_in,
    states_a_rare_tail,
    unforced_causes,
)
from rarecast_workers.algorithms.branches.inputs import ModelNoise
from rarecast_workers.formulas.analysis.affine import Affine, is_linear
from rarecast_workers.formulas.analysis.items import is_itemwise
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness


def may_have_branches(problem: Problem) -> bool:
    """Whether a survey could find anything."""
    return _can_be_drawn(problem) and (
        has_steps(problem) or _has(_is_a_choice, problem) or bool(unforced_causes(problem))
    )


def has_steps(problem: Problem) -> bool:
    """Whether a law has a rare tail that stands apart, or a formula may be flat up to a jump."""
    return problem.once(
        has_steps,
        lambda: (
            _can_be_drawn(problem) and (_has(_is_a_step, problem) or states_a_rare_tail(problem))
        ),
    )


def is_a_heavy_sum(problem: Problem) -> bool:
    """Whether it seeks the tail of a sum, which one large term may reach or all may together."""
    inputs = ModelNoise.of(problem).inputs if _can_be_drawn(problem) else []
    if not any(each.draws > 1 and heavy_sides_of(each, problem) for each in inputs):
        return False
    rising = problem.estimand.importance_function
    return bool(rising and _is_a_sum(rising.score.node))


def may_have_several_regions(problem: Problem) -> bool:
    """Whether it seeks an event that is no half-space of light-tailed inputs."""
    rising = problem.estimand.importance_function
    if not rising:
        return False
    inputs = ModelNoise.of(problem).inputs
    has_heavy_terms = problem.main.layout.normals > 1 and any(
        heavy_sides_of(each, problem) for each in inputs
    )
    return has_heavy_terms or not is_linear(rising.score.node)


def _is_a_sum(formula: Node) -> bool:
    """Whether it adds up entries, or the items of vectors, whose length may be random."""
    terms = Affine.of((1, formula)).weights
    return is_linear(formula) or any(t.op == "jumps_sum" or t.shape != SCALAR for t in terms)


def _can_be_drawn(problem: Problem) -> bool:
    return bool(problem.main.entries) and not problem.main.beyond(Randomness.STOPPING_TIME)


def _has(kind: Callable[[Node, Problem], bool], problem: Problem) -> bool:
    written = [node for each in problem.estimand.parts for node in (each.output, each.condition)]
    return any(kind(node, problem) for node in topological_order(filter(None, written)))


def _is_a_choice(node: Node, problem: Problem) -> bool:
    return node.op in ("minimum", "maximum", "abs", "and", "or")


def _is_a_step(node: Node, problem: Problem) -> bool:
    """A flag that is drawn or used as a number, a `where`, a clip, or the extreme of some items."""
    if node.op in ("minimum", "maximum") and any(arg.is_constant for arg in node.args):
        return True
    if node.op in ("min", "max") and is_itemwise(node.args[0], ModelNoise.of(problem).variables):
        return True
    if (node.op == "sort" or node.op.startswith("jumps_")) and singled_out_in([node]):
        return True
    if node.is_event:
        return node.is_entry
    reads_a_flag = any(arg.is_event and not arg.is_constant for arg in node.args)
    return reads_a_flag or node.op == "where"
