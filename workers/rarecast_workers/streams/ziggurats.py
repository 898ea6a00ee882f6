"""The tables of the ziggurat method (Marsaglia and Tsang 2000).

A ziggurat covers a falling density with a stack of rectangles of equal area. A uniform point in a
layer chosen uniformly is uniform under the whole cover, and is accepted if it is under the density.
That is certain in the layer's core, the part that is no wider than the layer above.

A table has a row of the layers' right edges and a row of their lower heights, from the bottom up.
"""

import math
from collections.abc import Callable

import numpy as np

from rarecast_workers.numerics.compiled import Floats

# A power of two, so that a mask picks the layer from the 12 bits that a uniform leaves unused. More
# layers send fewer draws to the slow path; the edges of this many take 8 KiB of cache.
LAYERS = 1024
EDGES, HEIGHTS = range(2)


def _stack(
    density: Callable[[float], float],
    inverse: Callable[[float], float],
    tail_start: float,
    tail_area: float,
) -> Floats:
    """The table for a density scaled to 1 at 0. The lowest layer is widened by the tail's area."""
    area = tail_start * density(tail_start) + tail_area
    edges = [area / density(tail_start), tail_start]
    heights = [0.0, density(tail_start)]
    while len(edges) < LAYERS:
        heights.append(heights[-1] + area / edges[-1])
        edges.append(inverse(heights[-1]))
    return np.array([[*edges, 0.0], [*heights, 1.0]])


# Where each tail must start for the top of `LAYERS` layers to be at a height of exactly 1.
_EXPONENTIAL_TAIL = 9.256164544265543
_NORMAL_TAIL = 4.038849846109504

EXPONENTIAL = _stack(
    lambda x: math.exp(-x), lambda y: -math.log(y), _EXPONENTIAL_TAIL, math.exp(-_EXPONENTIAL_TAIL)
)
NORMAL = _stack(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
)
