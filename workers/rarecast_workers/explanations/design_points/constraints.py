"""What one descent must keep to: a cut set's margins, and the steps on which its start stands.

A flag in a sum, as in `5 * A + X > 6`, gives its margin no slope, so a descent would switch it off
and leave its region. So each flag that the start needs is held at the edge of its step. Variables
with many steps are not, since the step of a random start would seldom be the best.
"""

from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.cut_sets import CutSet
from rarecast_workers.algorithms.nearest_point import Planes
from rarecast_workers.explanations.design_points.direct_search import pulled_in
from rarecast_workers.explanations.design_points.limit_state import LimitState
from rarecast_workers.numerics.compiled import Flags, Floats, Ints
from rarecast_workers.processes.capabilities import HasMarginal

# A flag, or a state such as intact, damaged or lost.
_MOST_STEPS = 4


class Constraints(NamedTuple):
    state: LimitState
    cut_set: CutSet
    held: Planes
    """One for each coordinate that must stay beyond the edge of its step."""

    def margins_at(self, u: Floats) -> Floats:
        return np.concatenate([self.state.margins_at(u, self.cut_set), self.held.at(u)])

    def planes_at(self, u: Floats) -> Planes:
        return Planes.joined([self.state.planes_at(u, self.cut_set), self.held])


class Outset(NamedTuple):
    constraints: Constraints
    u: Floats
    planes: Planes
    has_hidden_parts: bool
    """Whether the start needs a coordinate with no slope that is not held: a step or a corner."""


def outset(state: LimitState, u: Floats, cut_set: CutSet) -> Outset:
    def is_met(point: Floats) -> bool:
        return bool((state.margins_at(point, cut_set) >= 0).all())

    planes = state.planes_at(u, cut_set)
    is_flat = ~planes.slopes.any(axis=0)
    held: Ints = np.empty(0, dtype=np.int64)
    has_hidden_parts = False
    if is_flat.any() and is_met(u):
        has_few_steps = _has_few_steps(state)
        stepped = np.flatnonzero(is_flat & has_few_steps)
        if stepped.size:
            u = pulled_in(is_met, u, stepped)
            held = stepped[u[stepped] != 0]
            # Clear of the edge, so that no difference crosses it.
            u[held] += 2 * state.difference * np.sign(u[held])
            planes = state.planes_at(u, cut_set)
        has_hidden_parts = not is_met(np.where(is_flat & ~has_few_steps, 0, u))
    outward = np.zeros((len(held), len(u)))
    outward[np.arange(len(held)), held] = np.sign(u[held])
    edges = Planes(-np.abs(u[held]), outward)
    constraints = Constraints(state, cut_set, edges)
    return Outset(constraints, u, Planes.joined([planes, edges]), has_hidden_parts)


def _has_few_steps(state: LimitState) -> Flags:
    """For each coordinate, whether it alone decides a variable that has few values."""
    has_few = np.zeros(state.dimension, dtype=bool)
    for entry, node, _ in state.program.having(HasMarginal):
        atoms = None if node.args else entry.law_of_an_item().atoms()
        if atoms and len(atoms[0]) <= _MOST_STEPS:
            has_few[state.program.normals[node]] = True
    return has_few
