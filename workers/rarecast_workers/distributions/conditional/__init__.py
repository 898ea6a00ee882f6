"""Laws whose parameters differ from draw to draw.

A spec here holds, in place of any numeric parameter, a flat array with an item for each draw. Every
item is valid.
"""

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_workers.numerics.compiled import Floats


def quantiles(spec: Distribution, z: Floats) -> Floats:
    """Each draw's quantile at Phi(z), or NaN where its `truncate` holds no probability."""
    raise NotImplementedError


def scores(spec: Distribution, x: Floats) -> Floats:
    """For each draw, the z with Phi(z) = P(X <= x)."""
    raise NotImplementedError
