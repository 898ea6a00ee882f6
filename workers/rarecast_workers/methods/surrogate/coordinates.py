"""The coordinates in which a Gaussian process may read a point of standard normal space.

A simulator is often simplest in its own arguments, as a sum of lognormals is, or a rare flag. And
it often changes along a few blends of them.
"""

from dataclasses import dataclass, replace

import numpy as np

from rarecast_workers.distributions.numerical.expectation import values_at
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import FixedDraws

# A table of quantiles is far quicker than some laws, and blurs a step by only a hundredth.
_SCORES = np.linspace(-10, 10, 2001)
_SPACING = _SCORES[1] - _SCORES[0]
# A variable is scaled to span as much as its normal does between these scores, if it varies there.
_SCORES_OF_A_SPAN = (3.0, 6.0, 10.0)
# A heavy tail's far values would leave the kernel's matrix with no digits for the others.
_MOST_UNITS = 200.0


@dataclass(frozen=True)
class Quantiles:
    """Each variable's value by its normal score, centred and scaled."""

    tables: Floats
    """A row for each law."""
    laws: tuple[int, ...]
    """The row of each variable."""

    @classmethod
    def of(cls, problem: Problem) -> "Quantiles | None":
        """None if they are the normal scores themselves."""
        tables, laws = [_SCORES], np.zeros(problem.main.layout.normals, int)
        for draws in problem.main.iid_inputs:
            if isinstance(draws, FixedDraws):
                table = _standardised(values_at(draws.law, _SCORES))
                if not np.allclose(table, _SCORES, atol=_SPACING):
                    laws[draws.rows] = len(tables)
                    tables.append(table)
        return cls(np.array(tables), tuple(laws.tolist())) if laws.any() else None

    def at(self, points: Floats) -> Floats:
        places = np.clip((points - _SCORES[0]) / _SPACING, 0, len(_SCORES) - 1)
        below = np.minimum(places.astype(int), len(_SCORES) - 2)
        low, high = self.tables[self.laws, below], self.tables[self.laws, below + 1]
        return low + (places - below) * (high - low)


@dataclass(frozen=True)
class Coordinates:
    """The normal scores or else the variables' own values, perhaps along turned axes."""

    quantiles: Quantiles | None = None
    axes: Floats | None = None

    def of(self, points: Floats) -> Floats:
        points = self.quantiles.at(points) if self.quantiles else points
        return points if self.axes is None else points @ self.axes

    def turned(self, turn: Floats) -> "Coordinates":
        return replace(self, axes=turn if self.axes is None else self.axes @ turn)


def _standardised(values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        for score in _SCORES_OF_A_SPAN:
            low, middle, high = np.interp([-score, 0, score], _SCORES, values)
            if low < high:
                units = (values - middle) / (high - low) * 2 * _SCORES_OF_A_SPAN[0]
                return np.clip(np.nan_to_num(units), -_MOST_UNITS, _MOST_UNITS)
    return _SCORES
