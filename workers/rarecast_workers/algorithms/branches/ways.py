"""The ways to an event: its logic multiplied out, so that each needs one set of margins.

All that is logic over single variables stays whole, as one decision diagram to each way.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import Node, rows_of, topological_order
from rarecast_spec.formula.text import text_of
from rarecast_workers.algorithms.branches.branch import Branch
from rarecast_workers.algorithms.branches.inputs import ModelNoise
from rarecast_workers.algorithms.branches.peaks import may_peak_at_any_time
from rarecast_workers.algorithms.branches.symmetry import LikeItems
from rarecast_workers.algorithms.proposals.forced import Cut
from rarecast_workers.distributions.rare_tails import score_at
from rarecast_workers.formulas.analysis.gates import Gate, Logic, all_of, any_of, inputs_first
from rarecast_workers.formulas.analysis.items import is_itemwise, item_of
from rarecast_workers.formulas.analysis.logic import Margin, logic_of, margin_of
from rarecast_workers.formulas.analysis.look_through import past_its_score
from rarecast_workers.model import Problem

# Each way is climbed apart, and costs every later sample a density.
_MOST_WAYS_CLIMBED = 1024
# Like items are climbed as one, so more may be listed.
_MOST_WAYS = 2**13

_Ways = dict[frozenset[Node], tuple[tuple[Node, ...], Logic]]
"""For each set of margins: those in a fixed order, and the logic that must hold beside them."""


class _Way(NamedTuple):
    margins: tuple[Node, ...]
    logic: Logic
    is_at_one_time: bool = False


def ways_to(event: Node, problem: Problem) -> list[Branch] | None:
    """Branches whose union is the event, or None if there would be too many."""
    noise = ModelNoise.of(problem)
    logic = logic_of(problem.graph, event, noise.variables, partial(_threshold, problem))
    ways = _multiplied_out(logic)
    if ways is None:
        return None
    branches = []
    for margins, beside, is_at_one_time in _with_each_item(ways, problem):
        item, like_items = _item_singled_out(margins, noise)
        if not item:
            branch = _branch(margins, beside, event, problem)
            branches.append(replace(branch, like_items=like_items, is_at_one_time=is_at_one_time))
        if len(branches) > _MOST_WAYS_CLIMBED:
            return None
    return [_named_for(event, branches[0], problem)] if len(branches) == 1 else branches


def as_one_way(event: Node, problem: Problem) -> Branch:
    """The branch that climbs the event's own score."""
    branch = _branch((margin_of(problem.graph, event).node,), True, event, problem)
    return _named_for(event, branch, problem)


def _named_for(event: Node, branch: Branch, problem: Problem) -> Branch:
    return replace(branch, words=(f"`{text_of(event, problem.names)}`",))


def _with_each_item(ways: _Ways, problem: Problem) -> Iterator[_Way]:
    """Each way and, if a margin hides a vector's extreme, the same with each item in its place.

    Where the margin rises with a maximum, those make up the way. Where not, they find little.
    """
    graph, noise = problem.graph, ModelNoise.of(problem)
    for margins, logic in ways.values():
        yield _Way(margins, logic)
        for node in topological_order(margins):
            if node.op not in ("min", "max"):
                continue
            vector, size = node.args[0], rows_of(node.args[0])
            is_of_variables = is_itemwise(vector, noise.variables)
            if is_of_variables or may_peak_at_any_time(node, margins, problem):
                for row in range(1 if noise.like_items(size) else size):
                    item = {node: item_of(graph, vector, row)}
                    of_the_item = tuple(graph.rebuild(margin, item) for margin in margins)
                    yield _Way(of_the_item, logic, is_at_one_time=not is_of_variables)


def _item_singled_out(margins: tuple[Node, ...], noise: ModelNoise) -> tuple[int, LikeItems | None]:
    """The one item of some like vectors that the margins are about, or else the first of none."""
    views = [view for margin in margins for view in noise.items_read_by(margin)]
    items = {(rows_of(view.args[0]), view.position) for view in views}
    if len(items) != 1:
        return 0, None
    ((size, item),) = items
    like_items = noise.like_items(size) if size > 1 else None
    return item if like_items else 0, like_items


def _threshold(problem: Problem, variable: Node, item: int, side: float, bound: float) -> Logic:
    graph, noise = problem.graph, ModelNoise.of(problem)
    z = score_at(noise.variables[variable], side, bound)
    if math.isinf(z):
        return side * z < 0
    if not variable.args:
        return Cut(noise.first_row(variable) + item, z, side > 0)
    # Under a copula, its score is no row of the noise, and must be climbed.
    return Margin(past_its_score(graph, variable, item, side, z))


def _multiplied_out(logic: Logic) -> _Ways | None:
    mixed: dict[Logic, _Ways] = {}

    def ways_of(part: Logic) -> _Ways:
        return mixed.get(part, {} if part is False else {frozenset(): ((), part)})

    for part in inputs_first(logic):
        if isinstance(part, Margin):
            mixed[part] = {frozenset(part): ((part.node,), True)}
        elif isinstance(part, Gate) and any(each in mixed for each in part.inputs):
            inputs = [ways_of(each) for each in part.inputs]
            if (math.prod if part.needs_all else sum)(map(len, inputs)) > _MOST_WAYS:
                return None
            mixed[part] = _all_of(inputs) if part.needs_all else _any_of(inputs)
    return ways_of(logic)


def _any_of(inputs: list[_Ways]) -> _Ways:
    merged: _Ways = {}
    for ways in inputs:
        for key, (margins, logic) in ways.items():
            _, before = merged.get(key, (margins, False))
            merged[key] = margins, any_of([before, logic])
    return merged


def _all_of(inputs: list[_Ways]) -> _Ways:
    combinations = []
    for chosen in product(*(ways.values() for ways in inputs)):
        margins = tuple(dict.fromkeys(node for each, _ in chosen for node in each))
        combinations.append({frozenset(margins): (margins, all_of(each for _, each in chosen))})
    return _any_of(combinations)


def _branch(margins: tuple[Node, ...], logic: Logic, event: Node, problem: Problem) -> Branch:
    noise = ModelNoise.of(problem)
    anywhere = Branch.anywhere(noise.space.coordinates)
    reads = np.logical_or.reduce([anywhere.reads, *map(noise.read_by, margins)])
    holds_fixed = anywhere.holds_fixed.copy()
    holds_fixed[[part.row for part in inputs_first(logic) if isinstance(part, Cut)]] = True
    words = [f"`{text_of(margin, problem.names)} > 0`" for margin in margins]
    if logic is not True:
        words.insert(0, f"the discrete part of `{text_of(event, problem.names)}`")
    return Branch(tuple(words), reads, holds_fixed, anywhere.tilt, logic, margins=margins)
