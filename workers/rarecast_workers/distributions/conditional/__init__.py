"""Laws whose parameters differ from draw to draw.

A spec here holds, in place of any numeric parameter, a flat array with an item for each draw. Every
item is valid. The families' own formulas serve, so only the way to their quantiles is here:
`building` makes the law, `inverses` inverts a family, and `cuts`, `lists`, `mixtures` and
`from_scipy` are the laws that differ too much from their fixed forms to share them.
"""

import math
from collections.abc import Callable

import numpy as np

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_workers.distributions.conditional.building import drawn_law
from rarecast_workers.distributions.conditional.drawn_law import tails_at
from rarecast_workers.distributions.conditional.inverses import invert
from rarecast_workers.distributions.law import Law, normal_score
from rarecast_workers.distributions.parameters import at
from rarecast_workers.numerics.compiled import Floats


def quantiles(spec: Distribution, z: Floats) -> Floats:
    """Each draw's quantile at Phi(z), or NaN where its `truncate` holds no probability."""
    return _where_it_exists(invert, spec, z)


def scores(spec: Distribution, x: Floats) -> Floats:
    """For each draw, the z with Phi(z) = P(X <= x)."""
    return _where_it_exists(lambda law, x: normal_score(*tails_at(law, x)), spec, x)


def _where_it_exists(
    function: Callable[[Law, Floats], Floats], spec: Distribution, points: Floats
) -> Floats:
    points = np.ascontiguousarray(points, dtype=float)
    with np.errstate(all="ignore"):
        exists, law = drawn_law(spec, points.size)
        if np.all(exists):
            return function(law, points)
        results = np.full(points.size, math.nan)
        if np.any(exists):
            results[exists] = function(at(law, exists), points[exists])
        return results
