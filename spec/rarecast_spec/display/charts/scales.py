"""An axis as it is drawn: its ends, its ticks and its unit."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecast_spec.display.charts.chart import Axis, Direction, Numbers
from rarecast_spec.display.charts.units import LOG_ENDS, Unit

# As many labels as fit across a phone, and up a chart.
_MOST_TICKS: dict[Direction, int] = {"x": 6, "y": 8}
# If the labels under a chart have more, every other one is left out.
_MOST_LETTERS = 28
# The room around the marks, as a share of their span.
_MARGIN = 0.04
# Numbers within this share of their size have too few doubles between them for a pixel each.
_NARROWEST = 1e-12
# Between these powers of ten, a number is shorter written out than with an exponent.
_WRITTEN_OUT = -4, 6


@dataclass(frozen=True)
class Scale:
    """Its `limits` and `ticks` are in its `unit`, and the ticks' words are true numbers."""

    label: str
    is_log: bool
    limits: tuple[float, float]
    ticks: dict[float, str]
    has_names: bool
    unit: Unit

    def places(self, values: Numbers) -> Any:
        """Values in its unit. Those past its ends are left there, save that the infinite are not.

        On a log scale, 0 and below count as infinitely low.
        """
        values, (low, high) = self.unit(values), sorted(self.limits)
        is_lowest = values <= 0 if self.is_log else values == -np.inf
        return np.where(is_lowest, low, np.where(values == np.inf, high, values))

    def holds(self, places: Any) -> Any:
        return (min(self.limits) <= places) & (places <= max(self.limits))


def scale_of(axis: Axis, direction: Direction, values: Numbers) -> Scale:
    """The scale of an axis that has these values on it."""
    values = np.asarray(axis.limits or values, float)
    values = values[np.isfinite(values)]
    is_log = axis.is_log and bool((values > 0).any())
    unit = Unit() if is_log else Unit.of(values)
    if axis.limits:
        low, high = unit(axis.limits).tolist()
    else:
        low, high = _log_limits(values[values > 0]) if is_log else _limits(unit(values), axis)
    if axis.names is not None:
        ticks = dict(axis.names)
    else:
        most = _MOST_TICKS[direction]
        ticks = _log_ticks(low, high, most) if is_log else _ticks(low, high, most, axis, unit)
        if direction == "x" and sum(map(len, ticks.values())) > _MOST_LETTERS and len(ticks) > 3:
            ticks = dict(list(ticks.items())[::2])
    return Scale(axis.label, is_log, (low, high), ticks, axis.names is not None, unit)


def _limits(values: Any, axis: Axis) -> tuple[float, float]:
    if axis.from_zero or not values.size:
        values = np.append(values, 0)
    low, high = float(values.min()), float(values.max())
    is_flat = high - low <= _NARROWEST * abs(high)
    margin = _MARGIN * (abs(high) if is_flat else high - low) or 1
    return low if axis.from_zero and low == 0 else low - margin, high + margin


def _log_limits(values: Any) -> tuple[float, float]:
    low, high = math.log10(values.min()), math.log10(values.max())
    margin = _MARGIN * (high - low) if high - low > _NARROWEST else 0.5
    return 10 ** max(low - margin, LOG_ENDS[0]), 10 ** min(high + margin, LOG_ENDS[1])


def _round_numbers(
    low: float, high: float, most: int, least_step: float
) -> tuple[list[float], float]:
    """The multiples of a round step between two ends, and that step."""
    rough = max((high - low) / most, least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)], step


def _first_digit(number: float) -> int:
    """Its power of ten, though it be a rounding error short of one."""
    return math.floor(math.log10(abs(number)) + 1e-14)


def _ticks(low: float, high: float, most: int, axis: Axis, unit: Unit) -> dict[float, str]:
    places, step = _round_numbers(low, high, most, 1 if axis.is_whole and not unit.power else 0)
    first_digit, last_digit = _first_digit(max([*map(abs, places), step])), _first_digit(step)
    shift = 2 if axis.is_percent else 0

    def words(place: float) -> str:
        if not unit.power and _WRITTEN_OUT[0] <= first_digit + shift < _WRITTEN_OUT[1]:
            return f"{place * 10**shift:,.{max(-last_digit - shift, 0)}f}"
        if not place:
            return "0"
        power = _first_digit(place)
        return f"{place / 10.0**power:.{power - last_digit}f}e{power + unit.power + shift}"

    return {place: words(place) + "%" * axis.is_percent for place in places}


def _log_ticks(low: float, high: float, most: int) -> dict[float, str]:
    """Powers of ten if there are enough, then also their doubles and halves, and then any."""
    first, last = math.log10(low), math.log10(high)
    powers = [round(power) for power in _round_numbers(first, last, most, 1)[0]]
    if len(powers) >= 3 or last - first > 3:
        pairs = [(1, power) for power in powers]
    else:
        near = range(math.floor(first), math.ceil(last))
        pairs = [(n, p) for p in near for n in (1, 2, 5) if first <= p + math.log10(n) <= last]
    if len(pairs) < 2:
        unit = Unit.of(high)
        ticks = _ticks(float(unit(low)), float(unit(high)), most, Axis(), unit)
        return {float(unit.undo(place)): words for place, words in ticks.items()}
    is_plain = all(_WRITTEN_OUT[0] <= power < _WRITTEN_OUT[1] for _, power in pairs)

    def words(factor: int, power: int) -> str:
        if is_plain or not power:
            return f"{factor * 10.0**power:,.{max(-power, 0)}f}"
        return f"{factor}e{power}"

    return {float(f"{factor}e{power}"): words(factor, power) for factor, power in pairs}
