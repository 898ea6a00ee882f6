"""Calls that hint at a region which the belief lacks, and where that region would begin.

A Gaussian process takes one odd call for a bump, though it may be the tip of a second way to fail.
So a lead is followed as FORM would: along its own gradient to the nearest point of its edge.
"""

from dataclasses import dataclass

import numpy as np

from rarecast_workers.methods.surrogate.calls import Calls
from rarecast_workers.methods.surrogate.gradients import STEP
from rarecast_workers.methods.surrogate.survey import Survey
from rarecast_workers.methods.surrogate.targets import Target
from rarecast_workers.numerics.compiled import Floats

# A lead lies this many standard normals further in than the other calls predict. A hit needs less.
_SURPRISE_OF_A_HIT, _SURPRISE_OF_A_MISS = 0.25, 1.0
# A centre of the pool lies about this far behind the edge of its region.
_DEPTH_OF_A_CENTRE = 0.5


@dataclass(frozen=True)
class Lead:
    place: int
    """Among the calls."""
    target: Target

    def nearest_edge(self, anchor: Calls, steps: Calls) -> Floats | None:
        """Where its tangent plane comes nearest to the origin, if it has one that faces it."""
        (depth,), (point,) = self.target.depths(anchor.values), anchor.points
        with np.errstate(all="ignore"):
            gradient = (self.target.depths(steps.values) - depth) / STEP
            length = (gradient @ point - depth) / (gradient @ gradient)
        return length * gradient if 0 < length < np.inf else None


def strongest_lead(survey: Survey, calls: Calls, followed: tuple[int, ...]) -> Lead | None:
    """The most surprising call that lies behind no known region, and has not been followed."""
    centres = survey.mixture.centres
    distances = np.linalg.norm(centres, axis=1)
    advances = survey.belief.features_of(calls.points) @ centres.T
    is_open = (advances < distances * (distances - _DEPTH_OF_A_CENTRE)).all(axis=1)
    is_open[list(followed)] = False
    surprises = is_open * survey.belief.left_out_errors(calls).max(axis=0)
    hits = np.array([target.holds_at(calls.values) for target in survey.targets])
    strengths = surprises / np.where(hits, _SURPRISE_OF_A_HIT, _SURPRISE_OF_A_MISS)
    number, place = np.unravel_index(strengths.argmax(), strengths.shape)
    return Lead(int(place), survey.targets[number]) if strengths.max() > 1 else None
