"""From a distribution's spec to its law."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from rarecast_spec import distributions as specs
from rarecast_workers.compiled import Floats
from rarecast_workers.distributions.law import Law
from rarecast_workers.streams import Stream


@dataclass
class _Mapped(Law):
    ends: tuple[float, float]
    quantile: Callable[[Floats], Any]

    @property
    def support(self) -> tuple[float, float]:
        return self.ends

    def sample(self, stream: Stream, out: Floats) -> None:
        out[:] = self.quantile(stream.normal(out))

    def from_normal(self, z: Floats, out: Floats) -> None:
        out[:] = self.quantile(z)


class PointMass(_Mapped):
    def __init__(self, value: float) -> None:
        super().__init__((value, value), lambda z: value)
        self.value = value


def _lognormal(s: Any) -> Law:
    sd = s.log_sd or math.sqrt(math.log1p((s.sd / s.mean) ** 2))
    mean = s.log_mean if s.log_sd else math.log(s.mean) - sd * sd / 2
    return _Mapped((0, math.inf), lambda z: np.exp(mean + sd * z))


_BUILDERS: dict[str, Callable[[Any], Law]] = {
    "normal": lambda s: _Mapped((-math.inf, math.inf), lambda z: s.mean + s.sd * z),
    "lognormal": _lognormal,
    "uniform": lambda s: _Mapped((s.low, s.high), lambda z: s.low + (s.high - s.low) * ndtr(z)),
    "exponential": lambda s: _Mapped(
        (0, math.inf), lambda z: -log_ndtr(-z) * (s.mean or 1 / s.rate)
    ),
    "lomax": lambda s: _Mapped(
        (0, math.inf), lambda z: s.scale * np.expm1(-log_ndtr(-z) / s.shape)
    ),
}


def law_for(spec: specs.Distribution | float) -> Law:
    if isinstance(spec, specs.Distribution):
        return _BUILDERS[spec.type](spec)
    return PointMass(spec)
