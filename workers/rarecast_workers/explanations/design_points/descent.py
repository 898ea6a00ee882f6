"""From one start to a local design point: min |u|^2 / 2 where a cut set's margins are 0 or more.

1. Sequential quadratic programming: see `algorithms.nearest_point`.
2. If that stalls, cutting planes, which find a corner that is hidden inside one margin.
3. If those fail too, as on a staircase, a search without gradients, which proves nothing.

A point is converged when the nearest point beyond its own tangent planes is itself, which is the
condition of Karush, Kuhn and Tucker. That is local: other starts must find other regions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.cut_sets import CutSet
from rarecast_workers.algorithms.nearest_point import Planes, length, nearest_point, step_beyond
from rarecast_workers.explanations.design_points.constraints import Constraints, outset
from rarecast_workers.explanations.design_points.direct_search import direct_search
from rarecast_workers.explanations.design_points.limit_state import LimitState
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.streams import Stream

# In standard deviations, as all lengths are. It leaves four digits in a point, eight in a distance.
_TOLERANCE = 1e-4
# A descent that comes this near to a known point would end at it.
SAME_POINT = 0.05
# Each round of cutting planes costs a gradient or more.
_MOST_CUTS = 25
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
        return length(self.u)


def descend(
    state: LimitState, start: Floats, cut_set: CutSet, known: Sequence[Point], stream: Stream
) -> Point | None:
    """The point that a start leads to, which may be a `known` one, or None if it finds no event."""
    known = [point for point in known if point.cut_set == cut_set and point.is_converged]
    constraints, start, planes, has_hidden_parts = outset(state, start, cut_set)
    u, is_converged = nearest_point(
        constraints, start, planes, _TOLERANCE, lambda u: _among(known, u) is not None
    )
    point = _among(known, u) or _point_at(
        constraints, u if is_converged else _cutting_planes(constraints, u), known
    )
    # Gradients may lead off a step, or out of a narrow region, to another region.
    has_strayed = point is not None and (
        point.distance > length(start) + SAME_POINT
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
    end, is_converged = nearest_point(constraints, u, constraints.planes_at(u), _TOLERANCE)
    point = _point_at(constraints, end if is_converged else _cutting_planes(constraints, u), known)
    return point if point and point.distance < length(u) + _TOLERANCE else None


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
    return next((point for point in known if length(point.u - u) < SAME_POINT), None)


def _cutting_planes(constraints: Constraints, u: Floats) -> Floats | None:
    """The corner near u, by Kelley's method: go beyond all planes so far, and add those there.

    A plane from afar may cut off part of a curved event. So a corner counts only if it stays put
    when each plane that binds is taken again beside it.
    """
    planes = constraints.planes_at(u)
    corner = None
    for _ in range(_MOST_CUTS):
        if not (step := step_beyond(planes, u)):
            return None
        u = u + step.move
        if corner is not None and length(u - corner) < _TOLERANCE:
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
