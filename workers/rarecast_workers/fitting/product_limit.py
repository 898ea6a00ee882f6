"""The law of some rows with no family assumed, to draw beside a fit.

It is Kaplan and Meier's product-limit estimate, in which a row is at risk only from its deductible
on. An interval is shared among the points inside it, in proportion to their masses, until those
settle (Turnbull, 1976). It is the law given the least deductible, and is unreliable where few rows
are at risk.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecast_workers.fitting.rows import Rows
from rarecast_workers.numerics.compiled import Flags, Floats

# The masses have settled once no tail changes by more than could be seen in a plot.
_SETTLED = 1e-6
_MOST_ROUNDS = 500
# Far less than one row among the most that a fit takes.
_NO_MASS = 1e-12


class Steps(NamedTuple):
    """A mass at each value. What they leave of 1 lies beyond the last right-censored row."""

    values: Floats
    masses: Floats
    is_exact: Flags
    """Whether a value was seen, and is not only the end of an interval."""

    @property
    def cdf(self) -> Floats:
        return np.cumsum(self.masses)

    @property
    def positions(self) -> Floats:
        """Plotting positions, never 0 or 1: a step's middle, or its top where an interval ends."""
        is_at_its_top = ~self.is_exact & (self.cdf < 1 - _SETTLED)
        return np.where(is_at_its_top, self.cdf, self.cdf - self.masses / 2)


def product_limit(rows: Rows) -> Steps:
    closed, survivors = rows.where(rows.upper < math.inf), rows.where(rows.upper == math.inf)
    values = np.unique(closed.upper)
    size = values.size

    def count_by_place(places: np.ndarray, counts: Floats) -> Floats:
        return np.bincount(places, counts, size + 1)[:size].astype(float)

    # An interval leaves out its start, which is the end of the one before.
    ends = np.searchsorted(values, closed.upper, "right")
    starts = np.minimum(np.searchsorted(values, closed.lower, "right"), ends - 1)
    entered = count_by_place(np.searchsorted(values, rows.deductible), rows.counts)
    # A survivor is still at risk at its own bound.
    left = count_by_place(np.searchsorted(values, survivors.lower, "right"), survivors.counts)
    masses = np.full(size, 1 / size)
    for _ in range(_MOST_ROUNDS):
        cdf = np.append(0, np.cumsum(masses))
        # A row at one point needs no sharing, and may have a mass too small for `cdf` to show.
        is_shared = ends - starts > 1
        rates = closed.counts[is_shared] / np.maximum(cdf[ends] - cdf[starts], _NO_MASS)[is_shared]
        changes = count_by_place(starts[is_shared], rates) - count_by_place(ends[is_shared], rates)
        events = masses * np.cumsum(changes) + count_by_place(starts, closed.counts * ~is_shared)
        at_risk = np.cumsum(entered - left - events) + events
        hazards = np.clip(events / np.maximum(at_risk, _NO_MASS), 0, 1)
        masses = hazards * np.append(1, np.cumprod(1 - hazards))[:-1]
        if not is_shared.any() or np.abs(np.cumsum(masses) - cdf[1:]).max() < _SETTLED:
            break
    is_kept = masses > _NO_MASS
    is_exact = np.isin(values, rows.lower[rows.is_exact])
    return Steps(values[is_kept], masses[is_kept], is_exact[is_kept])
