"""The step that every search by gradients takes: to the nearest point beyond some planes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from rarecast_workers.numerics.compiled import Flags, Floats

CLEARANCE = 1e-8
"""How far beyond each plane a step aims, so that a strict inequality holds and a flag is on."""
# Parallel planes make the dual singular. This much on its diagonal costs less than the clearance.
_RIDGE = 1e-11
# A step that is still this far short of a plane shows that the planes leave no room.
_SHORTFALL = 1e-4


class Planes(NamedTuple):
    """Some margins made linear: `heights` + `slopes` u, with a row for each."""

    heights: Floats
    slopes: Floats

    def at(self, u: Floats) -> Floats:
        return self.heights + self.slopes @ u

    def only(self, rows: Flags | list[int]) -> "Planes":
        return Planes(self.heights[rows], self.slopes[rows])

    @classmethod
    def joined(cls, planes: Sequence["Planes"]) -> "Planes":
        return cls(*(np.concatenate(field) for field in zip(*planes, strict=True)))


class Step(NamedTuple):
    move: Floats
    multipliers: Floats
    """Lagrange's, one for each plane: above 0 for those that bind."""


def step_beyond(
    planes: Planes, u: Floats, inverse_hessian: Callable[[Floats], Floats] = np.asarray
) -> Step | None:
    """The p that minimises u'p + p'Bp / 2 with u + p beyond every plane, if there is one.

    With B = I, u + p is the nearest such point to the origin. The dual of this quadratic programme
    has a variable for each plane, not for each dimension, and is a non-negative least squares.
    """
    lengths = np.linalg.norm(planes.slopes, axis=1)
    margins = planes.at(u)
    tilted = lengths > 0
    if not (np.isfinite(margins).all() and tilted.any() and (margins[~tilted] >= 0).all()):
        return None
    normals = planes.slopes[tilted] / lengths[tilted, None]
    gaps = CLEARANCE - margins[tilted] / lengths[tilted]
    pulls, inward = inverse_hessian(normals.T), inverse_hessian(u[:, None])[:, 0]
    try:
        root = np.linalg.cholesky(normals @ pulls + _RIDGE * np.eye(len(gaps)))
        target = linalg.solve_triangular(root, gaps + normals @ inward, lower=True)
        weights, _ = optimize.nnls(root.T, target)
    except (ValueError, RuntimeError):
        return None
    move = pulls @ weights - inward
    if (gaps - normals @ move).max() > _SHORTFALL:
        return None
    multipliers = np.zeros(len(lengths))
    multipliers[tilted] = weights / lengths[tilted]
    return Step(move, multipliers)
