"""Draws of indices by their weights."""

import numpy as np

from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.streams.stream import Stream


def in_proportion(weights: Floats, count: int, stream: Stream, evenly: bool = False) -> Ints:
    """That many indices, drawn by weight: independently, or `evenly` at equal steps."""
    places = stream.uniform(np.empty(count))
    if evenly:
        places = (places[0] + np.arange(count)) / count
    ends = np.cumsum(weights)
    return np.minimum(np.searchsorted(ends, places * ends[-1], side="right"), ends.size - 1)
