"""A tilt of one item of some vectors, picked at random: a whole union's mixture as one component.

Its density ratio is the mean over the items of each one's own, as in Owen, Maximov and Chertkov's
(2019) estimator of a union. For k items together, it is their product's mean over all such sets.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.proposals.forced.subsets import distinct_below, log_symmetric_sums
from rarecast_workers.algorithms.proposals.forced.tilt import Tilt
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.log_sum_exp import log_sum_exp_of_rows
from rarecast_workers.streams import Stream


class RandomItem(NamedTuple):
    """In the vectors that begin at `first_rows`, some items take their tilt from `own` instead."""

    size: int
    first_rows: tuple[int, ...]
    own: Tilt
    """The item's tilt is at those rows."""
    picks: int = 1

    def apply(self, normals: Floats, stream: Stream) -> None:
        lanes = np.arange(normals.shape[1])
        items = distinct_below(np.full(lanes.size, self.size), self.picks, stream)
        for first in self.first_rows:
            z = stream.normal(np.empty(items.size)) * math.exp(self.own.log_scales[first])
            normals[first + items, lanes] = z.reshape(items.shape) + self.own.shifts[first]

    def log_density_ratios(self, normals: Floats, others: Tilt) -> Floats:
        """Relative to the tilt of the `others`, which is the same for all items of a vector."""
        logs = np.zeros((self.size, normals.shape[1]))
        for first in self.first_rows:
            z = normals[first : first + self.size]
            logs += self.own.log_density_ratios(first, z)
            if others.shifts[first] or others.log_scales[first]:
                logs -= others.log_density_ratios(first, z)
        if self.picks == 1:
            return log_sum_exp_of_rows(logs) - math.log(self.size)
        lanes = np.tile(np.arange(normals.shape[1]), self.size)
        sums = log_symmetric_sums(lanes, logs.ravel(), self.picks, normals.shape[1])
        return sums - math.log(math.comb(self.size, self.picks))
