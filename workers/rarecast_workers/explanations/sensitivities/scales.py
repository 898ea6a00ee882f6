"""How far an answer can move before it no longer moves in a straight line."""

import math

from rarecast_workers.statistics.intervals import IntervalEstimate

# A mean that is within this many errors of 0 says nothing of its scale.
_ERRORS_OF_A_SCALE = 30


def scale_of(number: IntervalEstimate) -> float:
    """For a tail measure, what an e-fold change of its tail moves it by. Otherwise its size, or the
    spread of one sample if that is less."""
    if number.tail_place and number.tail_place.slope:
        return number.tail_place.slope
    size = max(abs(number.estimate), _ERRORS_OF_A_SCALE * number.std_error)
    return min(size, number.crude_sd or math.inf)
