"""More points for a nonlinear path, where its own draws show that the proposal is thin.

Noise can carry such a path to the event by ways that are near no design point, as when it sets out
early and lingers. A draw that went so has a large weight. The tangent plane there says which noise
mattered, and its foot is a shift toward more of the same.
"""

import numpy as np

from rarecast_workers.algorithms.design_shifts.margins import Margins
from rarecast_workers.algorithms.design_shifts.shifts import ShiftMixture
from rarecast_workers.algorithms.nearest_point import length
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import Stream

# Each round reaches a little farther from the design points than the last.
_ROUNDS = 3
# 16 MiB of draws a round.
_NUMBERS_A_ROUND = 2**21
_MOST_DRAWS = 8192
# A draw is a stray if its weight is this many times the mean. That of a plane's draws is under 30.
_WEIGHT_OF_A_STRAY = 50
# Each takes a gradient, so a round follows as many as this time allows, and this number at most.
_NANOSECONDS_A_ROUND = 5e7
_MOST_STRAYS = 32


def with_strays(points: Floats, margins: Margins, stream: Stream) -> Floats:
    """The points, and those of the strays. None is nearer than the best, to be outweighed by it."""
    nearest = np.linalg.norm(points, axis=1).min()
    most = min(int(_NANOSECONDS_A_ROUND / margins.cost_of_a_gradient) + 1, _MOST_STRAYS)
    z = np.empty((margins.dimension, min(_NUMBERS_A_ROUND // margins.dimension, _MOST_DRAWS)))
    for _ in range(_ROUNDS):
        mixture = ShiftMixture.around(points)
        mixture.draw(stream, z)
        is_inside = margins.at(z, margins.items).min(axis=0) >= 0
        terms = mixture.ratios(z) * is_inside.any(axis=0)
        heaviest = np.argsort(-terms, kind="stable")[:most]
        strays = heaviest[terms[heaviest] > _WEIGHT_OF_A_STRAY * terms.mean()]
        first_passages = margins.items[is_inside[:, strays].argmax(axis=0)].tolist()
        feet = [margins.foot(*each) for each in zip(first_passages, z.T[strays], strict=True)]
        found = [u * max(nearest / length(u), 1) for u in feet if u is not None and u.any()]
        if not found:
            break
        points = np.vstack([points, found])
    return points
