"""From one start to a local design point: min |u|^2 / 2 where a cut set's margins are 0 or more.

1. Sequential quadratic programming, with a limited-memory BFGS Hessian and a line search on an
   exact penalty. Its first step is that of Hasofer, Lind, Rackwitz and Fiessler. Its arithmetic
   grows with the dimension, where that of SciPy's SLSQP grows with its cube.
2. If that stalls, cutting planes, which find a corner that is hidden inside one margin.
3. If those fail too, as on a staircase, a search without gradients, which proves nothing.

A point is converged when the nearest point beyond its own tangent planes is itself, which is the
condition of Karush, Kuhn and Tucker. That is local: other starts must find other regions.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.cut_sets import CutSet
from rarecast_workers.explanations.design_points.constraints import Constraints, outset
from rarecast_workers.explanations.design_points.direct_search import direct_search
from rarecast_workers.explanations.design_points.limit_state import LimitState, Planes
from rarecast_workers.explanations.design_points.projection import Step, step_beyond
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.streams import Stream

# In standard deviations, as all lengths are. It leaves four digits in a point, eight in a distance.
_TOLERANCE = 1e-4
# Where errors in the differences stall the line search, a point this near is still good to report.
_STALLED_TOLERANCE = 3e-3
# A descent that comes this near to a known point would end at it.
SAME_POINT = 0.05
# Smooth problems take under 20, and each costs a gradient.
_MOST_ITERATIONS = 50
# A tangent plane says little about what lies farther off than this, or than the origin.
_LONGEST_MOVE = 4.0
# The curvature along a longer move is not that at its end.
_LONGEST_MOVE_TO_LEARN_FROM = 1.0
# The usual memory of L-BFGS.
_MOVES_REMEMBERED = 10
# Powell's damping, which keeps the Hessian positive beside a saddle.
_LEAST_CURVATURE = 0.05
# A move that must be cut to a thousandth has met a kink or a step.
_SHORTENINGS = 0.4 ** np.arange(8)
# A penalty is exact once it is above the multiplier.
_PENALTY_A_MULTIPLIER = 2.0
# How far to one side of a corner its plane is taken: well past the length of a difference.
_BESIDE_A_CORNER = 1e-3
# Stretches, the least first, that bring a converged point from the boundary into the event.
_NUDGES = np.array([0, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, -1e-6, -1e-4])
# The stops on the way from a draw to a point. The middle is the likeliest to be outside.
_STOPS_FROM_A_DRAW = (0.5, 0.25, 0.75)


class Point(NamedTuple):
    """Where a descent ended. It is inside the event."""

    u: Floats
    cut_set: CutSet
    is_converged: bool

    @property
    def distance(self) -> float:
        return _length(self.u)


def descend(
    state: LimitState, start: Floats, cut_set: CutSet, known: Sequence[Point], stream: Stream
) -> Point | None:
    """The point that a start leads to, which may be a `known` one, or None if it finds no event."""
    known = [point for point in known if point.cut_set == cut_set and point.is_converged]
    constraints, start, planes, has_hidden_parts = outset(state, start, cut_set)
    u, is_converged = _quadratic_programming(constraints, start, planes, known)
    point = _among(known, u) or _point_at(
        constraints, u if is_converged else _cutting_planes(constraints, u), known
    )
    # Gradients may lead off a step, or out of a narrow region, to another region.
    has_strayed = point is not None and (
        point.distance > _length(start) + SAME_POINT
        or (has_hidden_parts and not accounts_for(state, point, start[:, None])[0])
    )
    if point and not has_strayed:
        return point
    tries = [start] if has_strayed or has_hidden_parts else [u, start]
    if (inside := next(filter(state.holds_at, tries), None)) is None:
        return point
    u = direct_search(state, inside, stream)
    return _polished(constraints, u, known) or Point(u, cut_set, False)


def _polished(constraints: Constraints, u: Floats, known: Sequence[Point]) -> Point | None:
    """A converged point beside u. Gradients that failed from afar may do well from there."""
    end, is_converged = _quadratic_programming(constraints, u, constraints.planes_at(u), ())
    point = _point_at(constraints, end if is_converged else _cutting_planes(constraints, u), known)
    return point if point and point.distance < _length(u) + _TOLERANCE else None


def _point_at(constraints: Constraints, end: Floats | None, known: Sequence[Point]) -> Point | None:
    """The point of a search that has converged, if the event itself agrees with its margins."""
    if end is None:
        return None
    nudged = np.outer(1 + _NUDGES, end)
    if (inside := next(filter(constraints.state.holds_at, nudged), None)) is None:
        return None
    return _among(known, inside) or Point(inside, constraints.cut_set, True)


def accounts_for(state: LimitState, point: Point, draws: Floats) -> Flags:
    """Whether each draw lies beyond the point, and the straight way between them is inside."""
    accounted = point.u @ draws >= point.u @ point.u
    for stop in _STOPS_FROM_A_DRAW:
        accounted[accounted] = state.holds(
            stop * draws[:, accounted] + (1 - stop) * point.u[:, None]
        )
    return accounted


def _among(known: Sequence[Point], u: Floats) -> Point | None:
    return next((point for point in known if _length(point.u - u) < SAME_POINT), None)


def _length(u: Floats) -> float:
    return float(np.sqrt(u @ u))


class _Curvature:
    """The inverse Hessian of the Lagrangian, by the two loops of L-BFGS. It starts as I."""

    def __init__(self) -> None:
        self.pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_MOVES_REMEMBERED)

    def learn(self, move: Floats, change: Floats) -> None:
        """Takes a move, and the change that it made in the Lagrangian's gradient."""
        if _length(move) < _LONGEST_MOVE_TO_LEARN_FROM and np.isfinite(change).all():
            lack = max(_LEAST_CURVATURE - float(move @ change / (move @ move)), 0)
            self.pairs.append((move, change + lack * move))

    def __call__(self, columns: Floats) -> Floats:
        parts = []
        for move, change in reversed(self.pairs):
            parts.append(move @ columns / (move @ change))
            columns = columns - change[:, None] * parts[-1]
        for (move, change), part in zip(self.pairs, reversed(parts), strict=True):
            columns = columns + move[:, None] * (part - change @ columns / (move @ change))
        return columns


def _quadratic_programming(
    constraints: Constraints, u: Floats, planes: Planes, known: Sequence[Point]
) -> tuple[Floats, bool]:
    """The last iterate, and whether it has converged."""
    curvature = _Curvature()
    for _ in range(_MOST_ITERATIONS):
        if not (plain := step_beyond(planes, u)):
            break
        if _length(plain.move) < _TOLERANCE:
            return u + plain.move, True
        step = (curvature.pairs and step_beyond(planes, u, curvature)) or plain
        moved = _line_search(constraints, u, planes, step)
        if moved is None and step is not plain:
            curvature.pairs.clear()
            moved = _line_search(constraints, u, planes, step := plain)
        if moved is None:
            is_near = _length(plain.move) < _STALLED_TOLERANCE
            return (u + plain.move if is_near else u), is_near
        if _among(known, moved):
            return moved, True
        before, planes = planes, constraints.planes_at(moved)
        curvature.learn(moved - u, moved - u - step.multipliers @ (planes.slopes - before.slopes))
        u = moved
    return u, False


def _line_search(constraints: Constraints, u: Floats, planes: Planes, step: Step) -> Floats | None:
    """A point along the step at which |u|^2 / 2, with a penalty on margins below 0, is less."""
    lengths = np.linalg.norm(planes.slopes, axis=1)
    # A margin that does not bind the step must not be given away for nothing either.
    pull = max((step.multipliers * lengths).max(), _length(u))
    penalties = _PENALTY_A_MULTIPLIER * pull / np.where(lengths > 0, lengths, _TOLERANCE)

    def merit(point: Floats, margins: Floats) -> float:
        return float(point @ point / 2 + penalties @ np.maximum(-margins, 0))

    to_beat = merit(u, planes.at(u))
    move = step.move * min(1, max(_LONGEST_MOVE, _length(u)) / _length(step.move))
    for shortening in _SHORTENINGS:
        trial = u + shortening * move
        margins = constraints.margins_at(trial)
        if merit(trial, margins) < to_beat:
            return trial
        # A good move along a curved boundary leaves it, so it is judged again once brought back.
        back = step_beyond(Planes(margins, planes.slopes), np.zeros_like(u))
        if back and _length(back.move) < shortening * _length(move):
            trial = trial + back.move
            if merit(trial, constraints.margins_at(trial)) < to_beat:
                return trial
    return None


def _cutting_planes(constraints: Constraints, u: Floats) -> Floats | None:
    """The corner near u, by Kelley's method: go beyond all planes so far, and add those there.

    A plane from afar may cut off part of a curved event. So a corner counts only if it stays put
    when each plane that binds is taken again beside it.
    """
    planes = constraints.planes_at(u)
    corner = None
    for _ in range(_MOST_ITERATIONS // 2):
        if not (step := step_beyond(planes, u)):
            return None
        u = u + step.move
        if corner is not None and _length(u - corner) < _TOLERANCE:
            return u
        binding = planes.only(step.multipliers > 0)
        if not len(binding.heights):
            return None
        lengths = np.linalg.norm(binding.slopes, axis=1)
        if constraints.margins_at(u).min() < -_TOLERANCE * lengths.min():
            planes = Planes.joined([binding, constraints.planes_at(u)])
            continue
        # Each of these directions crosses one plane and keeps to the others.
        sides = np.linalg.pinv(binding.slopes / lengths[:, None]).T
        planes = Planes.joined(
            [constraints.planes_at(u - _BESIDE_A_CORNER * side) for side in sides]
        )
        corner = u
    return None
