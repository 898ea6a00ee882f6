"""Arrivals whose rate or horizon are drawn once a sample.

Each reads tapes of a fixed law, as far as its lane needs, so pCN moves it as it does any other.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import Node, topological_order
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.families.elementary import (
    UNIT_EXPONENTIAL,
    UNIT_UNIFORM,
)
from rarecast_workers.distributions.numerical.expectation import values_at
from rarecast_workers.formulas import Routine
from rarecast_workers.formulas.analysis.bounds import enclose
from rarecast_workers.noise import NoiseLayout, Points
from rarecast_workers.noise.sequences import UNIT_GAPS
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.processes.durations import EVEN_SCORES, mean_gap
from rarecast_workers.processes.entry import Binding
from rarecast_workers.processes.jumps.arrivals import DrawnArrivals, Inputs
from rarecast_workers.processes.jumps.jump_paths import spoiled
from rarecast_workers.processes.jumps.poisson_sampling import kept_offsets
from rarecast_workers.processes.jumps.rates import (
    BOUND_MARGIN,
    RateTable,
    invert_steps,
    valid_rates,
)

# The edges of the cells on which a rate is bounded, as shares of the horizon. The first of 16 is
# cut finer, since that is where the rates of aftershocks and of early failures have their peak.
_EDGES = np.concatenate([[0], 4.0 ** np.arange(-10, 0) / 16, np.arange(1, 17) / 16])
# The cost model's price of one operation, on one cell's range or at one candidate.
_NANOSECONDS_A_RANGE = 4


@dataclass(frozen=True)
class Cox(DrawnArrivals):
    """A renewal process on a clock that runs at the input `rate`.

    With unit exponential gaps, that is a Poisson process of that rate. The rate is taken as
    constant over each step of its grid, so this is exact for that step function and not for the
    continuous path that the grid samples.
    """

    ends: Floats
    """The ends of the steps over which each row of the rate holds, as shares of the horizon."""
    gaps: Law = UNIT_EXPONENTIAL
    table: RateTable | None = None
    """A rate in `t`, if the input is a factor of that."""

    def expected_given(self, typical: Inputs) -> float:
        rates = self._rates({**typical, "rate": np.maximum(typical["rate"], 0)})
        total = float(_integrals(rates, self.ends)[0])
        return total and total / mean_gap(values_at(self.gaps, EVEN_SCORES), total)

    def bind(
        self, binding: Binding, place: int, inputs: Inputs, needs_times: bool
    ) -> Callable[[], Points]:
        read = binding.source.tape(self.gaps, self.sizes, place)

        def draw() -> Points:
            offsets, shares, sizes = _at_rates(read, self._rates(inputs), self.ends)
            if self.table:
                return Points(offsets, self.table.invert(shares * self.table.totals[-1]), sizes)
            return Points(offsets, shares * np.repeat(inputs["horizon"], np.diff(offsets)), sizes)

        return draw

    def _rates(self, inputs: Inputs) -> Floats:
        """For each step, the rate with the horizon for the unit of time."""
        rates = valid_rates(inputs["rate"][: self.ends.size], self.table)
        return rates * (self.table.totals[-1] if self.table else inputs["horizon"])


@dataclass(frozen=True)
class ThinnedCox(DrawnArrivals):
    """A Poisson process whose rate is a formula of `t` and of drawn givens. It is exact.

    Interval arithmetic bounds each lane's rate on some cells. Candidates come at those bounds, and
    each is kept with probability rate / bound (Lewis and Shedler 1979). A narrow peak makes it
    slow. A rate with no finite bound fails the job, as does one that is seen to be negative.
    """

    formula: str
    rate: Node
    t: Node
    givens: dict[str, Node]
    """The rate's other variables, by the name of the input that each stands for."""
    bound: float
    """The job's own bound on the rate, or infinity."""

    @property
    def working_numbers(self) -> float:
        # Each cell has the two ends of a range, for an operand and for a result.
        return 4 * _EDGES.size

    @property
    def extra_cost(self) -> float:
        operations = len(topological_order([self.rate]))
        return _NANOSECONDS_A_RANGE * operations * (_EDGES.size + self.expected)

    def claim(self, layout: NoiseLayout) -> tuple[int, int]:
        return layout.claim_list(), layout.claim_list()

    def expected_given(self, typical: Inputs) -> float:
        _, bounds = self._ranges(typical)
        return float(_integrals(bounds * typical["horizon"], _EDGES[1:])[0])

    def bind(
        self, binding: Binding, place: tuple[int, int], inputs: Inputs, needs_times: bool
    ) -> Callable[[], Points]:
        read = binding.source.tape(UNIT_EXPONENTIAL, self.sizes, place[0])
        read_uniforms = binding.source.tape(UNIT_GAPS, UNIT_UNIFORM, place[1])
        routine = Routine([self.rate], [self.t, *self.givens.values()])
        columns = [inputs[name][0] for name in ("horizon", *self.givens)]

        def rates_at(shares: Floats, lanes: Ints) -> Floats:
            values = np.array([column[lanes] for column in columns])
            values[0] *= shares
            return self._checked(routine(values)[0], values)

        def draw() -> Points:
            is_valid = ~np.isnan(columns).any(axis=0)
            lows, bounds = self._ranges(inputs)
            # A rate that is negative brings no candidates to show it.
            cells, lanes = np.nonzero(((lows < 0) | (bounds == math.inf)) & is_valid)
            for edges in (_EDGES[:-1], _EDGES[1:]) if cells.size else ():
                rates_at(edges[cells], lanes)
            self._require_finite(bounds[:, is_valid])
            rates = np.where(is_valid, bounds * columns[0], 0)
            offsets, shares, sizes = _at_rates(read, rates, _EDGES[1:])
            counts = np.diff(offsets)
            lanes = np.repeat(np.arange(counts.size), counts)
            heights = bounds[np.searchsorted(_EDGES[1:], shares), lanes]
            kept = read_uniforms(counts.astype(float)).sizes * heights < rates_at(shares, lanes)
            times = shares * columns[0][lanes]
            points = Points(kept_offsets(offsets, kept), times[kept], sizes[kept])
            return spoiled(points, ~is_valid)

        return draw

    def _ranges(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """Bounds on the rate from below and from above, with a row a cell and a column a lane."""
        horizons = inputs["horizon"]
        # With one horizon for all, what depends on `t` alone is bounded only once.
        is_shared = horizons.min() == horizons.max()
        edges = _EDGES[:, None] * (horizons[:, :1] if is_shared else horizons)
        known = {node: (inputs[name], inputs[name]) for name, node in self.givens.items()}
        low, high = enclose(self.rate, {self.t: (edges[:-1], edges[1:]), **known})
        bounds = np.clip(high * (1 + BOUND_MARGIN), 0, self.bound)
        shape = _EDGES.size - 1, horizons.size
        return np.broadcast_to(low, shape), np.broadcast_to(bounds, shape)

    def _checked(self, rates: Floats, values: Floats) -> Floats:
        is_wrong = ~((rates >= 0) & (rates <= self.bound) & (rates < math.inf))
        if is_wrong.any():
            where = int(np.argmax(is_wrong))
            named = zip(("t", *(name[1:-1] for name in self.givens)), values[:, where], strict=True)
            when = ", ".join(f"{name} = {value:.6g}" for name, value in named)
            remedy = "raise `rate_bound`" if rates[where] > self.bound else "write max(..., 0)"
            if rates[where] == math.inf:
                remedy = "cap it with min(), or add a little to `t`"
            raise JobFailed(f"the `rate` {self.formula} is {rates[where]:g} at {when}; {remedy}")
        return rates

    def _require_finite(self, bounds: Floats) -> None:
        if bounds.size and bounds.max() == math.inf:
            raise JobFailed(
                f"no bound could be found on the `rate` {self.formula}; give a `rate_bound`"
            )


def _integrals(rates: Floats, ends: Floats) -> Floats:
    """For each lane, the integral of rates that each hold from one end to the next."""
    return (rates * np.diff(ends, prepend=0)[:, None]).sum(axis=0)


def _at_rates(read: Callable[[Floats], Points], rates: Floats, ends: Floats) -> Points:
    """A tape's points, moved by the inverse of that integral. A rate of NaN spoils its lane."""
    totals = _integrals(rates, ends)
    points = read(np.nan_to_num(totals))
    invert_steps(points.offsets, points.arrival_times, rates, ends)
    return spoiled(points, np.isnan(totals))
