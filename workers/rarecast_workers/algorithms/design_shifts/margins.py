"""The margins of a mode as functions of the model's normals, their gradients, and design points."""

from dataclasses import dataclass

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import SCALAR
from rarecast_workers.algorithms.design_shifts.delays import Delay
from rarecast_workers.algorithms.design_shifts.modes import Mode
from rarecast_workers.algorithms.nearest_point import Planes, nearest_point, step_beyond
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import GivenNormals
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

# Longer than the usual 1e-8, as the rounding of thousands of steps adds up.
_DIFFERENCE = 1e-5
# Probes of linearity reach this many standard deviations, so that they set off any rare cause.
_WIDEST_PROBE = 8.0
_PROBES = 128
# A linear formula is linear to within rounding. This share of its spread leaves room for that.
_LEAST_BEND = 1e-7
# A shift that is off by d multiplies the variance by exp(d^2), so this costs 2%.
_TOLERANCE = 0.15
# A point lies on the event's edge, or a little short of it, so it is tested farther out.
_STRETCH = 1.05
# A search that takes longer has met an event that splitting would serve sooner.
_MOST_NANOSECONDS = 3e9
# Evaluating a path at all costs about as much as this many more paths in the same block.
_SAMPLES_OF_A_CALL = 128


class Margins:
    """Evaluates a mode at some of its `items`. Points are columns of all the model's normals."""

    def __init__(self, mode: Mode, items: Ints, problem: Problem, most_samples: float) -> None:
        # The main outputs come first, so that the normals are laid out as in the main program.
        self._program = problem.program(*problem.outputs, *mode.margins)
        self._mode = mode
        self.items = items
        self.dimension = problem.main.layout.normals
        self.delay = Delay(problem.main, mode.items)
        self.cost_of_a_gradient = self.dimension * self._program.cost
        self.samples = 0
        self._most_samples = most_samples
        self._nanoseconds = 0.0
        self._evaluators: dict[int, tuple[GivenNormals, Evaluator]] = {}

    def at(self, points: Floats, items: Ints) -> Floats:
        """An array of (margins, items, points), with NaN where the formula fails."""
        values = np.empty((len(self._mode.margins), items.size, points.shape[1]))
        for first in range(0, points.shape[1], self._program.lanes):
            block = slice(first, first + self._program.lanes)
            self._evaluate(points[:, block], items, values[:, :, block])
        return values

    def tangents(self, point: Floats, items: Ints) -> tuple[Floats, Floats]:
        """The values (margins, items) at a point, and their gradients by forward differences."""
        values = self.at(point[:, None], items)
        slopes = np.empty((*values.shape[:2], self.dimension))
        for first in range(0, self.dimension, self._program.lanes):
            moved = np.arange(first, min(first + self._program.lanes, self.dimension))
            points = np.repeat(point[:, None], moved.size, axis=1)
            points[moved, moved - first] += _DIFFERENCE
            self._evaluate(points, items, slopes[:, :, first : first + moved.size])
        slopes -= values
        slopes /= _DIFFERENCE
        return values[:, :, 0], slopes

    def are_linear(self, stream: Stream) -> bool:
        """Whether each is, at the middle of some pairs of far points, the mean of its ends."""
        ends = stream.normal(np.empty(2 * self.dimension * _PROBES)).reshape(2, -1, _PROBES)
        ends *= np.linspace(1, _WIDEST_PROBE, _PROBES)
        one, other, middle = (self.at(points, self.items) for points in (*ends, ends.mean(axis=0)))
        bends = np.abs((one + other) / 2 - middle).max(axis=2)
        return bool((bends <= _LEAST_BEND * np.abs(one - other).max(axis=2)).all())

    def design_point(self, item: int, start: Floats) -> Floats | None:
        """The point of an item's event that a search from `start` leads to, if it finds one.

        Raises `Unsuited` once the searches have had their share of the work.
        """
        if self.samples > self._most_samples:
            raise Unsuited("its search did not fit in `stop.samples`")
        if self._nanoseconds > _MOST_NANOSECONDS:
            raise Unsuited("the ways to the event are too many and unlike for its search")
        own = _OfAnItem(self, item)
        # A search that stalled may still be of use, and one beside a cliff only seems to converge.
        point, _ = nearest_point(own, start, own.planes_at(start), _TOLERANCE)
        return point if self.are_reached([point], [item])[0] else None

    def foot(self, item: int, point: Floats) -> Floats | None:
        """The origin's nearest point beyond an item's tangent planes at a point, if it has one."""
        step = step_beyond(_OfAnItem(self, item).planes_at(point), np.zeros(self.dimension))
        return step.move if step else None

    def are_reached(
        self, points: list[Floats], items: list[int], stretch: float = _STRETCH
    ) -> list[bool]:
        """Whether each point meets each margin of its own item, if it is made that much longer.

        Of several margins, one may be met only by a shorter point, as a strike below the start is.
        """
        if not points:
            return []
        factors = (stretch, 1 / stretch) if len(self._mode.margins) > 1 else (stretch,)
        values = (self.at(factor * np.transpose(points), np.array(items)) for factor in factors)
        is_met = np.any([np.diagonal(each, axis1=1, axis2=2) >= 0 for each in values], axis=0)
        return np.logical_and.reduce(is_met).tolist()

    def _evaluate(self, points: Floats, items: Ints, out: Floats) -> None:
        lanes = points.shape[1]
        if lanes not in self._evaluators:
            source = GivenNormals(Stream(0), lanes, self.dimension)
            self._evaluators[lanes] = source, Evaluator(self._program, source)
        source, evaluate = self._evaluators[lanes]
        source.normals[:] = points
        self.samples += lanes
        self._nanoseconds += (lanes + _SAMPLES_OF_A_CALL) * self._program.cost
        try:
            outputs = evaluate()[-len(self._mode.margins) :]
        except JobFailed:
            # A search may go where the model never does, and where an `sde` blows up.
            out[:] = np.nan
            return
        for margin, values, rows in zip(self._mode.margins, outputs, out, strict=True):
            rows[:] = values if margin.shape == SCALAR else values[items]


@dataclass(frozen=True)
class _OfAnItem:
    """The constraints of one item's design point."""

    margins: Margins
    item: int

    def margins_at(self, u: Floats) -> Floats:
        values = self.margins.at(u[:, None], np.array([self.item]))[:, 0, 0]
        return np.where(np.isfinite(values), values, -np.inf)

    def planes_at(self, u: Floats) -> Planes:
        values, slopes = self.margins.tangents(u, np.array([self.item]))
        return Planes(values[:, 0] - slopes[:, 0] @ u, slopes[:, 0])
