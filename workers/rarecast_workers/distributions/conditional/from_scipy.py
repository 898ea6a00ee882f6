"""The laws of `scipy.stats`, with parameters that differ from draw to draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from rarecast_workers.distributions.conditional.drawn_law import DrawnLaw
from rarecast_workers.numerics.compiled import Floats


@dataclass(frozen=True)
class _Scipy(DrawnLaw):
    name: str
    parameters: tuple[tuple[str, Any], ...]

    def _call(self, method: str, *x: Floats) -> Any:
        return getattr(getattr(stats, self.name), method)(*x, **dict(self.parameters))

    @property
    def support(self) -> tuple[float, float]:
        return self._call("support")

    def log_cdf(self, x: Floats) -> Floats:
        return self._call("logcdf", x)

    def log_sf(self, x: Floats) -> Floats:
        return self._call("logsf", x)

    def quantile(self, z: Floats) -> Floats:
        tail = special.ndtr(-np.abs(z))
        return np.where(z <= 0, self._call("ppf", tail), self._call("isf", tail))


def scipy_law(name: str, parameters: dict[str, Any], size: int) -> Any:
    return _Scipy(name, tuple(parameters.items()))
