"""Numbers near the ends of the doubles, whose sums and margins would overflow or vanish."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

# Within this many powers of ten from 1, even squares and their sums are ordinary doubles.
_PLAIN_POWERS = 100

LOG_ENDS = -323.3, 308.2547
"""The logarithms of the least and the largest double, rounded inward."""


@dataclass(frozen=True)
class Unit:
    """A power of ten. Calling it gives numbers in that unit."""

    power: int = 0

    @classmethod
    def of(cls, *arrays: Any) -> Self:
        """One that suits the largest of their finite numbers. It is 1 for any ordinary ones."""
        sizes = (np.abs(np.asarray(each, float)) for each in arrays)
        largest = max((each[np.isfinite(each)].max(initial=0) for each in sizes), default=0)
        power = math.floor(math.log10(largest)) if largest else 0
        return cls(power if abs(power) > _PLAIN_POWERS else 0)

    def __call__(self, values: Any) -> Any:
        # In two steps, since the unit itself may be no double.
        half = self.power // 2
        return np.asarray(values, float) / 10.0**half / 10.0 ** (self.power - half)

    def undo(self, values: Any) -> Any:
        """Numbers in this unit as plain ones again."""
        return Unit(-self.power)(values)
