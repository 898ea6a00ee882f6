"""A pilot's highest values with their weights, from which a quantile's grid is laid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rarecast_workers.estimands.statistic import Accumulator
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.histogram import HUGE

# A merged draw holds at most this share of the weight above it: far less than lies between knots.
_SHARE_OF_A_MERGED_DRAW = 0.01


@dataclass(frozen=True)
class HighestDraws:
    """The `most` highest of `count` weighted samples."""

    values: Floats
    weights: Floats
    count: int
    most: int
    keeps_lower: bool = False
    """Whether the others are merged into a few and not dropped, as likelier levels need them."""

    def __add__(self, other: "HighestDraws") -> "HighestDraws":
        values = np.concatenate([self.values, other.values])
        weights = np.concatenate([self.weights, other.weights])
        most = min(self.most, other.most)
        if self.keeps_lower and values.size > 2 * most:
            values, weights = _with_lower_merged(values, weights, most)
        elif values.size > most and not self.keeps_lower:
            kept = np.sort(np.argpartition(values, -most)[-most:])
            values, weights = values[kept], weights[kept]
        return HighestDraws(values, weights, self.count + other.count, most, self.keeps_lower)


def _with_lower_merged(values: Floats, weights: Floats, most: int) -> tuple[Floats, Floats]:
    """The `most` highest, and then one draw for each run of lower ones, with the run's weight."""
    falling = np.argsort(-values, kind="stable")
    values, weights = values[falling], weights[falling]
    runs = np.floor(np.log(np.cumsum(np.abs(weights))) / _SHARE_OF_A_MERGED_DRAW)
    is_first = np.diff(runs, prepend=-np.inf) > 0
    is_first[: most + 1] = True
    firsts = np.flatnonzero(is_first)
    middles = (firsts + np.append(firsts[1:], values.size)) // 2
    return values[middles], np.add.reduceat(weights, firsts)


class HighestDrawsAccumulator(Accumulator):
    """Keeps the `most` highest values of `sign` times the output at `position`."""

    def __init__(self, position: int, sign: float, most: int, keeps_lower: bool) -> None:
        self._position, self._sign = position, sign
        self._draws = HighestDraws(np.empty(0), np.empty(0), 0, most, keeps_lower)
        self._cutoff = -np.inf

    def add(self, outputs: Sequence[Floats], weights: Floats) -> bool:
        values, draws = self._sign * outputs[self._position], self._draws
        if np.isnan(values).any():
            return False
        # A sample outside the condition is at -HUGE, and is no draw of the tail.
        kept = (values >= self._cutoff) & (weights != 0) & (values != -HUGE)
        if kept.any():
            self._draws = draws = draws + HighestDraws(values[kept], weights[kept], 0, draws.most)
            if draws.values.size == draws.most and not draws.keeps_lower:
                self._cutoff = np.nextafter(draws.values.min(), np.inf)
        return True

    def summary(self, count: int) -> HighestDraws:
        return replace(self._draws, count=count)
