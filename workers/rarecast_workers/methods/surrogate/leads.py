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
# One that a known region would explain needs more.
_SURPRISE_BEHIND_A_REGION = 3.0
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


def deepest_call(survey: Survey, calls: Calls) -> Lead:
    """Where to start from, if the belief has no region at all."""
    target = min(survey.targets, key=survey.probability)
    return Lead(int(np.nan_to_num(target.depths(calls.values), nan=-np.inf).argmax()), target)


def strongest_lead(survey: Survey, calls: Calls, followed: tuple[int, ...]) -> Lead | None:
    """The most surprising call that has not been followed, if any is surprising enough."""
    surprises = survey.belief.left_out_errors(calls).max(axis=0)
    surprises[list(followed)] = 0
    strengths = np.array(
        [surprises / _surprise_needed(target, survey, calls) for target in survey.targets]
    )
    number, place = np.unravel_index(strengths.argmax(), strengths.shape)
    return Lead(int(place), survey.targets[number]) if strengths.max() > 1 else None


def _surprise_needed(target: Target, survey: Survey, calls: Calls) -> Floats:
    belief, centres = survey.belief, survey.mixture.centres
    centres = centres[belief.scores(target, belief.predict(centres)) >= 0]
    distances = np.linalg.norm(centres, axis=1)
    advances = belief.features_of(calls.points) @ centres.T
    is_behind = (advances >= distances * (distances - _DEPTH_OF_A_CENTRE)).any(axis=1)
    needed = np.where(target.holds_at(calls.values), _SURPRISE_OF_A_HIT, _SURPRISE_OF_A_MISS)
    return np.where(is_behind, _SURPRISE_BEHIND_A_REGION, needed)
