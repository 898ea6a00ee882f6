"""Whether the pilot's failed calls may be passed over, in a job that does not bound failures.

The pilot calls points far out, so a failure there may be the tip of a likely region, or harmless.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from rarecast_workers.methods.surrogate.calls import Calls, insisted_on
from rarecast_workers.methods.surrogate.reach import Reach, normal_score
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.plan import Pilot

# A failed call matters if a flat region that began at it would hold this share of the answer.
_SHARE_THAT_MATTERS = 0.05
# The nearest so many are looked into, at two calls each.
_MOST_PROBED = 4

CALLS_OF_A_PROBE = 2 * _MOST_PROBED


def insist_on_the_nearest(calls: Calls, reach: Reach) -> Pilot[None]:
    """Ends the job if a call has failed at a point that matters."""
    points = _nearest_failures(calls)
    if len(points) and np.linalg.norm(points[0]) <= _distance_that_matters(reach):
        yield [partial(insisted_on, points[0])]


def are_harmless(calls: Calls, reach: Reach, call: Callable[[Floats], Pilot[Calls]]) -> Pilot[bool]:
    """Whether the failures end once no variable is absurd. Ends the job if they go on inward."""
    points, distance = _nearest_failures(calls), _distance_that_matters(reach)
    if not len(points):
        return True
    inward = points * (distance / np.linalg.norm(points, axis=1, keepdims=True))
    if (failed := (yield from call(inward)).failed).any():
        yield [partial(insisted_on, inward[failed.argmax()])]
    return not (yield from call(np.clip(points, -distance, distance))).failed.any()


def _distance_that_matters(reach: Reach) -> float:
    return normal_score(_SHARE_THAT_MATTERS * reach.probability)


def _nearest_failures(calls: Calls) -> Floats:
    points = calls.points[calls.failed]
    return points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")[:_MOST_PROBED]]
