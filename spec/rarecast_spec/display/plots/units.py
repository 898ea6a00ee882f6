"""Numbers near the ends of the doubles, whose sums and margins would overflow or vanish.

A linear axis shows them in units of a power of ten. A log axis only needs to be kept in range.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

# Within this many powers of ten from 1, even squares and their sums are ordinary doubles.
_PLAIN_POWERS = 100
# Within this many, so are a log axis's margins and the tick that it has past each end.
_PLAIN_LOG_POWERS = 80
# The logarithms of the least and the largest double, rounded inward.
_LOG_ENDS = -323.3, 308.2547


@dataclass(frozen=True)
class Unit:
    """A power of ten. Calling it gives numbers in that unit."""

    power: int = 0

    @classmethod
    def of(cls, *arrays: Any) -> "Unit":
        """One that suits the largest of their finite numbers. It is 1 for any ordinary ones."""
        sizes = (np.abs(np.asarray(each, float)) for each in arrays)
        largest = max((each[np.isfinite(each)].max(initial=0) for each in sizes), default=0)
        power = math.floor(math.log10(largest)) if largest else 0
        return cls(power if abs(power) > _PLAIN_POWERS else 0)

    def __call__(self, values: Any) -> Any:
        # In two steps, since the unit itself may be no double.
        half = self.power // 2
        return np.asarray(values, float) / 10.0**half / 10.0 ** (self.power - half)

    def name_on(self, axis: Axis) -> None:
        if self.power:
            axis.set_major_formatter(_InUnits(self))


def unit_on(axis: Axis, *arrays: Any) -> Unit:
    """The unit in which to draw these numbers on an axis, whose scale must already be set."""
    unit = Unit.of(*arrays) if axis.get_scale() == "linear" else Unit()
    unit.name_on(axis)
    return unit


class _InUnits(ScalarFormatter):
    """Names its unit at the end of the axis."""

    def __init__(self, unit: Unit) -> None:
        super().__init__()
        self._unit = unit

    def get_offset(self) -> str:
        own = super().get_offset()
        return self.fix_minus(f"({own}) x 1e{self._unit.power}" if own else f"1e{self._unit.power}")


def keep_in_range(axis: Axis) -> None:
    """Gives a log axis ends and ticks of its own, if matplotlib's might be past the doubles."""
    name = axis.axis_name  # type: ignore[attr-defined]
    if axis.get_scale() != "log" or not getattr(axis.axes, f"get_autoscale{name}_on")():
        return
    least, most = axis.get_minpos(), axis.get_data_interval()[1]
    if not least <= most:
        return
    low, high = math.log10(least), math.log10(most)
    if max(-low, high) < _PLAIN_LOG_POWERS:
        return
    margin = max((high - low) / 20, 1)
    low, high = max(low - margin, _LOG_ENDS[0]), min(high + margin, _LOG_ENDS[1])
    getattr(axis.axes, f"set_{name}lim")(10**low, 10**high)
    powers = [int(p) for p in MaxNLocator(5, integer=True).tick_values(low, high)]
    powers = sorted({power for power in powers if low <= power <= high})
    axis.set_ticks([10.0**power for power in powers], [f"$10^{{{power}}}$" for power in powers])
    axis.set_minor_locator(NullLocator())
