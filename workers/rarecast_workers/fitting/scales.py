"""Maps of parameters to the whole line, so that any point of a search or any draw is valid."""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

from scipy import special

from rarecast_workers.fitting.data import Data


class Line(NamedTuple):
    """A constant plus multiples of some named variables, to be written as a formula."""

    constant: float
    slopes: dict[str, float]

    def moved(self, origin: float, unit: float) -> "Line":
        """origin + unit * this."""
        slopes = {name: unit * slope for name, slope in self.slopes.items()}
        return Line(origin + unit * self.constant, slopes)

    def __str__(self) -> str:
        terms = (
            f" {'-' if slope < 0 else '+'} {abs(slope):.6g} * {name}"
            for name, slope in self.slopes.items()
            if slope
        )
        return f"{self.constant:.12g}{''.join(terms)}"


class Scale(NamedTuple):
    """A parameter as a function of a free number, in which a step of 1 is large but not absurd."""

    to_free: Callable[[float], float]
    from_free: Callable[[float], float]
    formula: Callable[[Line], str]
    """`from_free`, as a job writes it."""


ScaleOf = Callable[[Data], Scale]

LOG_ODDS = Scale(
    lambda p: float(special.logit(p)),
    lambda t: float(special.expit(t)),
    lambda line: f"1 / (1 + exp({line.moved(0, -1)}))",
)


def plain(_: Data) -> Scale:
    return Scale(float, float, str)


def positive(_: Data) -> Scale:
    return Scale(math.log, _above_zero, lambda line: f"exp({line})")


def _above_zero(logarithm: float) -> float:
    """`math.exp` raises as it overflows, but underflows to 0 in silence."""
    if logarithm < math.log(sys.float_info.min):
        raise OverflowError
    return math.exp(logarithm)


def probability(_: Data) -> Scale:
    return LOG_ODDS


def location(data: Data) -> Scale:
    origin, unit = data.least, data.spread
    return Scale(
        lambda x: (x - origin) / unit,
        lambda t: origin + unit * t,
        lambda line: str(line.moved(origin, unit)),
    )


def below(data: Data) -> Scale:
    """For the lower end of a law, which no value may pass."""
    return _beyond(data.floor, -data.spread)


def above(data: Data) -> Scale:
    return _beyond(data.most, data.spread)


def _beyond(edge: float, unit: float) -> Scale:
    """A square, under which a likelihood that peaks at the edge itself is smooth there."""
    sign = "-" if unit < 0 else "+"
    return Scale(
        lambda x: math.sqrt((x - edge) / unit),
        lambda t: edge + unit * t * t,
        lambda line: f"{edge!r} {sign} {abs(unit):.12g} * ({line})^2",
    )


def below_by_a_factor(data: Data) -> Scale:
    return _beyond_by_a_factor(data.floor, -1)


def above_by_a_factor(data: Data) -> Scale:
    return _beyond_by_a_factor(data.most, 1)


def _beyond_by_a_factor(edge: float, sign: int) -> Scale:
    return Scale(
        lambda x: math.sqrt(sign * math.log(x / edge)),
        lambda t: edge * math.exp(sign * t * t),
        lambda line: f"{edge!r} {'/' if sign < 0 else '*'} exp(({line})^2)",
    )
