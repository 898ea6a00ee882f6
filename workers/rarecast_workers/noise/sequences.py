"""Vectors of random length: for each lane, the first items of an endless i.i.d. sequence.

The normals behind the earliest items are rows of the model's, so whatever moves or shifts normals
steers those. Any later ones are read from a tape.
"""

import numpy as np

from rarecast_workers.distributions.families.atoms import point_mass
from rarecast_workers.numerics.compiled import Floats, Ints, kernel

UNIT_GAPS = point_mass(1)
"""A tape with these gaps, read up to n, gives exactly n of its sizes."""


def offsets_of(counts: Ints) -> Ints:
    """Where each lane's items begin once they lie end to end, and where the last one's end."""
    offsets = np.zeros(counts.size + 1, dtype=np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


@kernel
def gather(offsets: Ints, rows: Floats, later: Floats, out: Floats) -> None:
    """Fills each lane's items from its column of `rows`, and then from the next of `later`."""
    read = 0
    for lane in range(offsets.size - 1):
        first = offsets[lane]
        for item in range(offsets[lane + 1] - first):
            if item < rows.shape[0]:
                out[first + item] = rows[item, lane]
            else:
                out[first + item] = later[read]
                read += 1
