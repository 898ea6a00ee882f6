"""The gradient start: the few directions in which the formulas change, among many variables.

They span the gradients at some points, and so are an active subspace (Constantine 2015). A search
for one design point would miss a second region, whose gradient this keeps.
"""

import numpy as np

from rarecast_workers.methods.surrogate.calls import Calls
from rarecast_workers.numerics.compiled import Floats

# Long enough to outweigh a solver's rounding, as only rough directions are needed.
STEP = 0.02
# A direction with less than this share of the strongest is left to the regression's noise.
_LEAST_STRENGTH = 0.03
_MOST_DIRECTIONS = 12


def steps_from(points: Floats) -> Floats:
    """For each of them in turn, a step along each axis."""
    dimension = points.shape[1]
    return (points[:, None] + STEP * np.eye(dimension)).reshape(-1, dimension)


def unit_gradients(anchors: Calls, steps: Calls) -> Floats:
    """A row for each formula at each anchor, save those that are flat there or failed."""
    count, dimension = anchors.points.shape
    with np.errstate(all="ignore"):
        rises = steps.values.reshape(count, dimension, -1) - anchors.values[:, None]
    rises = np.nan_to_num(rises, posinf=0, neginf=0).transpose(0, 2, 1).reshape(-1, dimension)
    lengths = np.linalg.norm(rises, axis=1)
    return rises[lengths > 0] / lengths[lengths > 0, None]


def basis_of(gradients: Floats) -> Floats:
    """Orthonormal columns, the strongest first."""
    _, strengths, directions = np.linalg.svd(gradients, full_matrices=False)
    return directions[strengths > _LEAST_STRENGTH * strengths[0]][:_MOST_DIRECTIONS].T
