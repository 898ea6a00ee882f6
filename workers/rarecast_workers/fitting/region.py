"""The region in which a fit's likelihood stays near its maximum. It is lopsided for few values."""

import math
from dataclasses import dataclass

import numpy as np

from rarecast_workers.fitting.fitted import Fitted
from rarecast_workers.numerics.compiled import Floats

# An edge is found to this share of its deviance's root.
_TOLERANCE = 1e-4
# Enough halvings to find the place where the likelihood ends, if it ends before it has fallen.
_MOST_STEPS = 30
# A deviation that rises this many times as fast as it should has met the end of the likelihood.
_CLIFF = 100


@dataclass(frozen=True)
class Region:
    """Moves from a fit's maximum, in units of its axes. No free number moves over `farthest`."""

    fit: Fitted
    farthest: float

    def point(self, move: Floats) -> Floats:
        return self.fit.point + self.fit.axes @ move

    def deviation(self, move: Floats) -> float:
        """The root of twice the fall in log-likelihood. For many values it is the move's length."""
        fall = self.fit.likelihood.loss(self.point(move)) + self.fit.log_likelihood
        return math.sqrt(2 * max(fall, 0))

    def reach(self, direction: Floats, deviation: float) -> float:
        """The multiple of `direction` at which it has that deviation, or else the most allowed."""
        most = self.farthest / np.abs(self.fit.axes @ direction).max()
        inside, outside = 0.0, math.inf
        length = min(deviation / float(np.linalg.norm(direction)), most)
        last, last_deviation = 0.0, 0.0
        for _ in range(_MOST_STEPS):
            found = self.deviation(length * direction)
            if abs(found - deviation) < _TOLERANCE * deviation:
                return length
            if found > deviation:
                outside = length
            elif length >= most:
                return most
            else:
                inside = length
            # The secant's step, unless it leaves the bracket or crawls from a hopeless point.
            slope = (found - last_deviation) / (length - last)
            last, last_deviation = length, found
            guess = length + (deviation - found) / slope if slope > 0 else math.inf
            is_sound = inside < guess < outside and slope * length < _CLIFF * deviation
            length = min(guess if is_sound else min((inside + outside) / 2, 4 * length), most)
        return inside
