"""The event as a function of a point u of standard normal space.

It is read as gates over margins. Only the event itself says whether a point is inside.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import Node
from rarecast_workers.algorithms.cut_sets import CutSet, Gates
from rarecast_workers.algorithms.margins import margins_of
from rarecast_workers.algorithms.nearest_point import Planes
from rarecast_workers.model import Problem
from rarecast_workers.model.evaluator import Evaluator
from rarecast_workers.noise import GivenNormals
from rarecast_workers.numerics.compiled import Flags, Floats, Ints
from rarecast_workers.streams import Stream

# 64 MiB, for the gradients of all the margins.
_MOST_SLOPES = 2**23
# A forward difference errs by this times the curvature, and by the margin's rounding over this.
# It is longer than the usual 1e-8, as quantiles and users' solvers do not keep every digit.
_DIFFERENCE = 2e-6
# For a function that keeps only about seven digits, as one in single precision does.
_COARSE_DIFFERENCE = 2e-3
# Rounding shows as slopes that differ by this share over lengths with no common measure.
_ROUGH_SLOPES = 1e-3
_UNEVEN_LENGTHS = np.sqrt([1, 2, 3, 5, 7])


class Reading(NamedTuple):
    """Of some points, a column each. Where the formula fails, a point is outside."""

    inside: Flags
    margins: Floats
    """A row for each margin, with -inf in place of NaN."""


class LimitState:
    """Evaluates the event, or with `is_reversed` its complement, and counts the evaluations."""

    def __init__(self, problem: Problem, is_reversed: bool) -> None:
        outputs, self.gates = problem.once(
            (_read, is_reversed), lambda: _read(problem, is_reversed)
        )
        self.program = problem.program(*outputs)
        self.dimension = self.program.layout.normals
        self.is_costly = self.program.calls_user_function
        self.samples = 0
        self.difference = _DIFFERENCE
        self._lanes = self.program.lanes
        self._evaluators: dict[int, tuple[GivenNormals, Evaluator]] = {}

    def read(self, points: Floats) -> Reading:
        rows = np.empty((1 + self.gates.margins, points.shape[1]))
        for block in self._blocks(points.shape[1]):
            rows[:, block] = self._outputs(points[:, block])
        rows[np.isnan(rows)] = -np.inf
        return Reading(rows[0] == 1, rows[1:])

    def holds(self, points: Floats) -> Flags:
        return self.read(points).inside

    def holds_at(self, u: Floats) -> bool:
        return bool(self.holds(u[:, None])[0])

    def margins_at(self, u: Floats, cut_set: CutSet) -> Floats:
        return self.read(u[:, None]).margins[list(cut_set), 0]

    def allow_for_rounding(self, u: Floats) -> None:
        """Lengthens the differences if the margins near u keep too few digits for them."""
        lengths = np.array([0, _COARSE_DIFFERENCE, *(_DIFFERENCE * _UNEVEN_LENGTHS)])
        margins = self.read(np.outer(u, 1 + lengths / np.linalg.norm(u))).margins
        slopes = (margins[:, 1:] - margins[:, :1]) / lengths[1:]
        coarse, fine = slopes[:, 0], slopes[:, 1:]
        is_rough = np.ptp(fine, axis=1) > _ROUGH_SLOPES * np.abs(coarse)
        if (is_rough | (~fine.any(axis=1) & (coarse != 0))).any():
            self.difference = _COARSE_DIFFERENCE

    def planes_at(self, u: Floats, cut_set: CutSet) -> Planes:
        """The tangent planes of some margins. They are not finite where the formula fails."""
        margins = self.margins_at(u, cut_set)
        every_row = np.arange(self.dimension)
        slopes = self.slopes(u, margins, every_row, lambda at: self.read(at).margins[list(cut_set)])
        # A margin that holds by an infinite amount, as a failed rival's does, binds nothing.
        is_certain = margins == np.inf
        margins[is_certain], slopes[is_certain] = 1.0, 0.0
        return Planes(margins - slopes @ u, slopes)

    def slopes(self, u: Floats, at_u: Floats, rows: Ints, of: Callable[[Floats], Floats]) -> Floats:
        """The Jacobian of a function of points in those rows of u, by forward differences."""
        slopes = np.empty((len(at_u), len(rows)))
        for block in self._blocks(len(rows)):
            moved = rows[block]
            points = np.repeat(u[:, None], len(moved), axis=1)
            points[moved, np.arange(len(moved))] += self.difference
            slopes[:, block] = (of(points) - at_u[:, None]) / self.difference
        return slopes

    def evaluated(self, points: Floats) -> Evaluator:
        """The model at one block of points. Lanes past theirs are to be ignored."""
        count = points.shape[1]
        # Binding a program to a new width takes longer than a few idle lanes.
        lanes = count if self.is_costly else 1 << (count - 1).bit_length()
        if lanes not in self._evaluators:
            source = GivenNormals(Stream(0), lanes, self.dimension)
            self._evaluators[lanes] = source, Evaluator(self.program, source)
        source, evaluate = self._evaluators[lanes]
        source.normals[:, :count] = points
        source.normals[:, count:] = points[:, :1]
        self.samples += lanes
        evaluate()
        return evaluate

    def _outputs(self, points: Floats) -> Floats:
        try:
            return np.array(self.evaluated(points).outputs)[:, : points.shape[1]]
        except JobFailed:
            # The search goes where the model hardly does, so a failure there is not the job's.
            return np.full((1, 1), np.nan)

    def _blocks(self, count: int) -> Iterator[slice]:
        return (slice(first, first + self._lanes) for first in range(0, count, self._lanes))


def _read(problem: Problem, is_reversed: bool) -> tuple[list[Node], Gates]:
    """The event and its margins, and the gates that join those."""
    graph, event = problem.graph, problem.estimand.output
    if is_reversed:
        event = graph.apply("not", event)
    margins, gates = margins_of(event, problem, _MOST_SLOPES / max(problem.main.layout.normals, 1))
    return [event, *margins], gates
