"""Design points: each region's point nearest the origin in standard normal space.

    limit_state              the event as gates over smooth margins
    starts                   points inside the event, in as many regions as can be reached
    constraints, descent     from a start to a local design point
    projection               a descent's step, where there are gradients
    direct_search            its last resort, where there are none
    regions                  which starts to descend from, and which points are of one region
    shares                   each region's probability, by importance sampling
    variables                values and importance factors, by the user's names
    pilot                    those in turn, and the `warnings`

The search is local, from many starts. It misses a region that is narrow, is not written in the
formula's logic, and lies where no margin leads. That is noticed if the run itself found the region
and it holds a good part of the probability.
"""

from rarecast_workers.explanations.design_points.pilot import Found, find
from rarecast_workers.explanations.design_points.suitability import check

__all__ = ["Found", "check", "find"]
