"""Sequential quadratic programming for min |u|^2 / 2 where some margins are 0 or more.

It has a limited-memory BFGS Hessian, and a line search on an exact penalty. Its first step is that
of Hasofer, Lind, Rackwitz and Fiessler. Its arithmetic grows with the dimension, where that of
SciPy's SLSQP grows with its cube. The minimum is a local one, and a kink or a step may stall it.
"""

from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from rarecast_workers.algorithms.nearest_point.projection import Planes, Step, step_beyond
from rarecast_workers.numerics.compiled import Floats

# Where errors in the differences stall the line search, a point this near is still good to report.
_STALLED_TOLERANCE = 3e-3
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
# A margin with no slope is given this one, so that its penalty is large but finite.
_SLOPE_OF_A_FLAT_MARGIN = 1e-4


class Constraints(Protocol):
    """Some margins, as functions of a point of standard normal space."""

    def margins_at(self, u: Floats) -> Floats:
        """Their values, with -inf where the formula fails."""

    def planes_at(self, u: Floats) -> Planes:
        """Their tangent planes."""


def length(u: Floats) -> float:
    return float(np.sqrt(u @ u))


class _Curvature:
    """The inverse Hessian of the Lagrangian, by the two loops of L-BFGS. It starts as I."""

    def __init__(self) -> None:
        self.pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_MOVES_REMEMBERED)

    def learn(self, move: Floats, change: Floats) -> None:
        """Takes a move, and the change that it made in the Lagrangian's gradient."""
        if length(move) < _LONGEST_MOVE_TO_LEARN_FROM and np.isfinite(change).all():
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


def nearest_point(
    constraints: Constraints,
    u: Floats,
    planes: Planes,
    tolerance: float,
    is_known: Callable[[Floats], bool] = lambda u: False,
) -> tuple[Floats, bool]:
    """The last iterate from u, whose tangent `planes` are given, and whether it has converged.

    It has once its next step is within `tolerance`, or once it comes to a point that `is_known`.
    """
    curvature = _Curvature()
    for _ in range(_MOST_ITERATIONS):
        if not (plain := step_beyond(planes, u)):
            break
        if length(plain.move) < tolerance:
            return u + plain.move, True
        step = (curvature.pairs and step_beyond(planes, u, curvature)) or plain
        moved = _line_search(constraints, u, planes, step)
        if moved is None and step is not plain:
            curvature.pairs.clear()
            moved = _line_search(constraints, u, planes, step := plain)
        if moved is None:
            is_near = length(plain.move) < _STALLED_TOLERANCE
            return (u + plain.move if is_near else u), is_near
        if is_known(moved):
            return moved, True
        before, planes = planes, constraints.planes_at(moved)
        curvature.learn(moved - u, moved - u - step.multipliers @ (planes.slopes - before.slopes))
        u = moved
    return u, False


def _line_search(constraints: Constraints, u: Floats, planes: Planes, step: Step) -> Floats | None:
    """A point along the step at which |u|^2 / 2, with a penalty on margins below 0, is less."""
    lengths = np.linalg.norm(planes.slopes, axis=1)
    # A margin that does not bind the step must not be given away for nothing either.
    pull = max((step.multipliers * lengths).max(), length(u))
    penalties = (
        _PENALTY_A_MULTIPLIER * pull / np.where(lengths > 0, lengths, _SLOPE_OF_A_FLAT_MARGIN)
    )

    def merit(point: Floats, margins: Floats) -> float:
        return float(point @ point / 2 + penalties @ np.maximum(-margins, 0))

    to_beat = merit(u, planes.at(u))
    move = step.move * min(1, max(_LONGEST_MOVE, length(u)) / length(step.move))
    for shortening in _SHORTENINGS:
        trial = u + shortening * move
        margins = constraints.margins_at(trial)
        if merit(trial, margins) < to_beat:
            return trial
        # A good move along a curved boundary leaves it, so it is judged again once brought back.
        back = step_beyond(Planes(margins, planes.slopes), np.zeros_like(u))
        if back and length(back.move) < shortening * length(move):
            trial = trial + back.move
            if merit(trial, constraints.margins_at(trial)) < to_beat:
                return trial
    return None
