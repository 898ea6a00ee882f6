"""Numbers near the ends of the doubles, on axes that matplotlib scales by itself, as a fit's are.

A linear axis shows them in units of a power of ten. A log axis only needs to be kept in range.
"""

import math
from typing import Any

from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

from rarecast_spec.display.charts.units import LOG_ENDS, Unit

# Within this many powers of ten from 1, a log axis's margins and the tick that it has past each end
# are ordinary doubles.
_PLAIN_LOG_POWERS = 80


def unit_on(axis: Axis, *arrays: Any) -> Unit:
    """The unit in which to draw these numbers on an axis, whose scale must already be set."""
    unit = Unit.of(*arrays) if axis.get_scale() == "linear" else Unit()
    name_unit(axis, unit)
    return unit


def name_unit(axis: Axis, unit: Unit) -> None:
    if unit.power:
        axis.set_major_formatter(_InUnits(unit))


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
    low, high = max(low - margin, LOG_ENDS[0]), min(high + margin, LOG_ENDS[1])
    getattr(axis.axes, f"set_{name}lim")(10**low, 10**high)
    powers = [int(p) for p in MaxNLocator(5, integer=True).tick_values(low, high)]
    powers = sorted({power for power in powers if low <= power <= high})
    axis.set_ticks([10.0**power for power in powers], [f"$10^{{{power}}}$" for power in powers])
    axis.set_minor_locator(NullLocator())
