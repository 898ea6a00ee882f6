"""Rates that vary with time, and their inversion.

If s are the points of a Poisson process of rate 1, and R(t) is the integral of a rate up to t, then
R^-1(s) are the points of a Poisson process of that rate.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_spec.formula.graph import Node
from rarecast_workers.formulas import Routine
from rarecast_workers.formulas.analysis.bounds import enclose
from rarecast_workers.numerics.compiled import Floats, Ints, kernel

BOUND_MARGIN = 1e-12
"""Interval arithmetic and a rate's formula may round differently, so a bound is raised by this."""

# Cells are halved only where they must be. Starting with many saves rounds of halving.
_FIRST_CELLS = 2048
# This bounds a table's memory, and the time to build it, which every worker spends.
_MOST_CELLS = 2**19
# A cell is then 2^-55 of the horizon, which is below the spacing of doubles over most of it.
_MOST_HALVINGS = 44
# The rate is taken as constant on a cell once that misplaces at most this share of the whole
# integral. That is far below what sampling can detect.
_TOLERANCE = 1e-8
# Where cells can be halved no more, this many times that is allowed, judged by the values seen:
# interval bounds can stay loose on a rate that is smooth.
_SLACK_AT_THE_LIMIT = 1e3
# A rate that has not brought the arrivals by this time is taken to have died away.
_LONGEST_HORIZON = 1e12
# Gauss-Legendre quadrature on three points, which is exact up to degree 5.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True)
class RateTable:
    """A rate in t, with its integral on cells within which it is as good as constant.

    Interval arithmetic bounds it on each cell, so no peak is too narrow to be found. A rate that is
    unbounded, or too rough for `_MOST_CELLS`, is refused.
    """

    t: Node
    rate: Node
    times: Floats
    """The edges of the cells, from 0."""
    totals: Floats
    """The integral up to each edge."""
    highest: float
    """The highest rate that was seen."""
    bound: float
    """A proven bound on the rate, or infinity where no proof was found."""

    @classmethod
    def over(cls, t: Node, rate: Node, horizon: float) -> "RateTable":
        """The table up to `horizon`."""
        cells = _cells(t, rate, horizon)
        ends, masses, highest, bounds = cells[:, np.argsort(cells[0])]
        totals = np.append(0, masses.cumsum())
        return cls(t, rate, np.append(0, ends), totals, float(highest.max()), float(bounds.max()))

    @classmethod
    def reaching(cls, t: Node, rate: Node, arrivals: int) -> "RateTable":
        """A table so long that it holds fewer than `arrivals` with a probability below 1e-30."""
        # Twelve standard deviations do that for a large count, and 100 more for a small one.
        wanted = arrivals + 12 * math.sqrt(arrivals) + 100
        horizon = 1.0
        table = cls.over(t, rate, horizon)
        while table.totals[-1] < wanted:
            # Longer strides while hardly anything has arrived.
            horizon *= 2 if table.totals[-1] > 1 else 8
            if horizon > _LONGEST_HORIZON:
                raise InvalidJob.at(
                    "rate", "dies away, so the arrivals may never come; give `horizon`"
                )
            table = cls.over(t, rate, horizon)
        if table.totals[-1] < 4 * wanted:
            return table
        # The tolerance is a share of the whole integral, so a table that overshot is too coarse.
        return cls.over(t, rate, float(table.times[np.searchsorted(table.totals, 2 * wanted)]))

    def invert(self, totals: Floats) -> Floats:
        """The times at which the integral reaches `totals`."""
        return np.interp(totals, self.totals, self.times)


def _cells(t: Node, rate: Node, horizon: float) -> Floats:
    """Halves cells until the rate is as good as constant on each.

    Returns a column a cell, in no order: its end, its integral, its highest rate seen, its bound.
    """
    rate_at = Routine([rate], [t])
    edges = np.linspace(0, horizon, _FIRST_CELLS + 1)
    starts, ends = edges[:-1], edges[1:]
    finished = np.empty((4, 0))
    finished_mass = 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        widths = ends - starts
        times = starts + widths * (1 + _NODES[:, None]) / 2
        values = rate_at(times.reshape(1, -1)).reshape(times.shape)
        _check(values, times)
        masses = widths * (_WEIGHTS[:, None] * values).sum(axis=0) / 2
        low, high = np.broadcast_arrays(*enclose(rate, {t: (starts, ends)}), starts)[:2]
        total = finished_mass + masses.sum()
        coarse = ~((high - low) * widths <= _TOLERANCE * total)
        if (
            halvings == _MOST_HALVINGS
            or finished.shape[1] + starts.size + coarse.sum() > _MOST_CELLS
        ):
            if np.any(np.ptp(values, axis=0) * widths > _SLACK_AT_THE_LIMIT * _TOLERANCE * total):
                raise InvalidJob.at("rate", "is unbounded or too rough to integrate; smooth it")
            coarse[:] = False
        cells = np.array([ends, masses, values.max(axis=0), high])
        finished = np.hstack([finished, cells[:, ~coarse]])
        finished_mass += float(masses[~coarse].sum())
        if not coarse.any():
            break
        middles = (starts + ends)[coarse] / 2
        starts, ends = np.append(starts[coarse], middles), np.append(middles, ends[coarse])
    return finished


def _check(values: Floats, times: Floats) -> None:
    wrong = ~((values >= 0) & (values < math.inf))
    if wrong.any():
        where = int(np.argmax(wrong))
        raise InvalidJob.at(
            "rate",
            f"is {values.flat[where]:g} at t = {times.flat[where]:.6g}, and cannot be negative or "
            "undefined; write max(..., 0)",
        )


def valid_rates(rates: Floats, table: RateTable | None = None) -> Floats:
    """A block of random rates, with NaN for one that is negative or infinite.

    Such a factor of a table's rate fails the job at once, as no field holds it to explain a NaN.
    """
    is_wrong = (rates < 0) | (rates == math.inf)
    if table and is_wrong.any():
        raise JobFailed(
            f"the random factor of a `rate` in `t` was {rates[is_wrong][0]:g}; give it a positive "
            "law, or write max(..., 0)"
        )
    return np.where(is_wrong, np.nan, rates)


@kernel
def invert_steps(offsets: Ints, arrival_times: Floats, rates: Floats, ends: Floats) -> None:
    """Applies R^-1 in place, for rates that each hold from one end to the next, a row a step."""
    for lane in range(offsets.size - 1):
        step, start, total = 0, 0.0, 0.0
        for i in range(offsets[lane], offsets[lane + 1]):
            while step < ends.size - 1 and arrival_times[i] > total + rates[step, lane] * (
                ends[step] - start
            ):
                total += rates[step, lane] * (ends[step] - start)
                start, step = ends[step], step + 1
            arrival_times[i] = min(
                start + (arrival_times[i] - total) / rates[step, lane], ends[step]
            )
