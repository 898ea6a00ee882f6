"""Arrivals whose rate, gaps or horizon are drawn once a sample.

Each reads tapes of a fixed law, as far as its lane needs, so pCN moves it as it does any other.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecast_spec import limits
from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import Node
from rarecast_workers.distributions import Law, conditional
from rarecast_workers.distributions.families.elementary import (
    UNIT_EXPONENTIAL,
    UNIT_UNIFORM,
    Normal,
)
from rarecast_workers.distributions.numerical.expectation import values_at
from rarecast_workers.formulas import Routine
from rarecast_workers.formulas.analysis.bounds import enclose
from rarecast_workers.formulas.laws import OfALaw, where_valid
from rarecast_workers.noise import NoiseLayout, Points
from rarecast_workers.noise.sequences import UNIT_GAPS, offsets_of
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.processes.durations import EVEN_SCORES, checked_durations, mean_gap
from rarecast_workers.processes.entry import Binding
from rarecast_workers.processes.jumps.arrivals import ArrivalProcess, Inputs
from rarecast_workers.processes.jumps.jump_paths import lanes_with_nan, spoiled
from rarecast_workers.processes.jumps.poisson_sampling import kept_offsets
from rarecast_workers.processes.jumps.rates import BOUND_MARGIN, invert_steps, valid_rates

# The edges of the cells on which a rate is bounded, as shares of the horizon. The first of 16 is
# cut finer, since that is where the rates of aftershocks and of early failures have their peak.
_EDGES = np.concatenate([[0], 4.0 ** np.arange(-10, 0) / 16, np.arange(1, 17) / 16])
# How many gaps each tape holds. They triple, which wastes few gaps and needs few tapes to hold more
# than a path may expect.
_LENGTHS_OF_TAPES = np.diff(6 * 3 ** np.arange(11), prepend=0).tolist()
# A sum of decimal gaps that ends exactly at the horizon is inside it, however it was rounded.
_HORIZON_WITH_ROUNDING = 1 + 1e-12


@dataclass(frozen=True)
class DrawnArrivals(ArrivalProcess):
    """Arrivals up to the input `horizon`, whose number depends on the other inputs too."""

    @abstractmethod
    def expected_given(self, typical: Inputs) -> float:
        """Roughly the number of points that a lane with these inputs reads."""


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

    def expected_given(self, typical: Inputs) -> float:
        total = float(_integrals(self._rates(typical), self.ends)[0])
        return total and total / mean_gap(values_at(self.gaps, EVEN_SCORES), total)

    def bind(
        self, binding: Binding, place: int, inputs: Inputs, needs_times: bool
    ) -> Callable[[], Points]:
        read = binding.source.tape(self.gaps, self.sizes, place)

        def draw() -> Points:
            offsets, shares, sizes = _at_rates(read, self._rates(inputs), self.ends)
            return Points(offsets, shares * np.repeat(inputs["horizon"], np.diff(offsets)), sizes)

        return draw

    def _rates(self, inputs: Inputs) -> Floats:
        """For each step, the rate with the horizon for the unit of time."""
        return valid_rates(inputs["rate"][: self.ends.size]) * inputs["horizon"]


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


@dataclass(frozen=True)
class DrawnRenewal(DrawnArrivals):
    """Independent gaps whose law has drawn parameters, summed until they pass the horizon. Exact.

    A gap is the law's quantile at a normal. How many a lane needs is not known beforehand, so they
    lie on tapes of growing length, and a lane reads one only if those before it fell short.
    """

    gaps: Distribution

    def claim(self, layout: NoiseLayout) -> list[int]:
        return [layout.claim_list() for _ in range(2 + len(_LENGTHS_OF_TAPES))]

    def expected_given(self, typical: Inputs) -> float:
        horizon = float(typical["horizon"][0, 0])
        lanes = np.zeros(EVEN_SCORES.size, dtype=np.int64)
        gaps = self._apply(conditional.quantiles, EVEN_SCORES, typical, lanes)
        return horizon / mean_gap(np.maximum(gaps, 0), horizon)

    def bind(
        self, binding: Binding, place: list[int], inputs: Inputs, needs_times: bool
    ) -> Callable[[], Points]:
        source = binding.source
        first_slot, sizes_slot, *slots = place
        # The first gap is a uniform that is read up to the chance that it comes in time. So whoever
        # asks the source about its tapes learns the chance of a jump, however small.
        read_first = source.tape(UNIT_UNIFORM, self.sizes, first_slot)
        read_sizes = source.tape(UNIT_GAPS, self.sizes, sizes_slot)
        tapes = [source.tape(UNIT_GAPS, Normal(0.0, 1.0), slot) for slot in slots]
        (horizons,) = inputs["horizon"]
        all_lanes = np.arange(source.lanes)

        def gaps_at(normals: Floats, lanes: Ints) -> Floats:
            gaps = self._apply(conditional.quantiles, normals, inputs, lanes)
            return checked_durations(gaps, "interarrival")

        def draw() -> Points:
            ends = horizons * _HORIZON_WITH_ROUNDING
            chances = special.ndtr(self._apply(conditional.scores, ends, inputs, all_lanes))
            first = read_first(np.nan_to_num(chances))
            lanes = np.flatnonzero(np.diff(first.offsets))
            clocks = gaps_at(special.ndtri(first.arrival_times[first.offsets[lanes]]), lanes)
            found = [(lanes, clocks)]
            for length, read in zip(_LENGTHS_OF_TAPES, tapes, strict=True):
                # Every tape is read, if only by no lane, so that a pCN move renews all of them.
                wanted = np.zeros(source.lanes)
                wanted[lanes] = length
                normals = read(wanted).sizes
                if not lanes.size:
                    continue
                owners = np.repeat(lanes, length)
                times = clocks[:, None] + gaps_at(normals, owners).reshape(-1, length).cumsum(1)
                in_time = ~(times > ends[lanes, None])
                found.append((owners[in_time.ravel()], times[in_time]))
                goes_on = times[:, -1] <= ends[lanes]
                lanes, clocks = lanes[goes_on], times[goes_on, -1]
            if lanes.size:
                raise JobFailed(
                    f"a drawn `interarrival` made over {limits.EXPECTED_JUMPS:,} jumps a path; "
                    "shorten the horizon, or `truncate` the law of its parameters"
                )
            owners, times = map(np.concatenate, zip(*found, strict=True))
            counts = np.bincount(owners, minlength=source.lanes)
            offsets = offsets_of(counts)
            times = np.minimum(times, horizons[owners])[np.argsort(owners, kind="stable")]
            points = Points(offsets, times, read_sizes(counts.astype(float)).sizes)
            return spoiled(points, np.isnan(chances) | lanes_with_nan(offsets, times))

        return draw

    def _apply(self, function: OfALaw, first: Floats, inputs: Inputs, lanes: Ints) -> Floats:
        """The law's quantiles or scores, each with the parameters of its lane."""
        parameters = [inputs[f"interarrival.{field}"][0, lanes] for field in self.gaps.varying]
        out = np.empty(first.size)
        where_valid(function, self.gaps)(first, *parameters, out)
        return out


def _integrals(rates: Floats, ends: Floats) -> Floats:
    """For each lane, the integral of rates that each hold from one end to the next."""
    return (rates * np.diff(ends, prepend=0)[:, None]).sum(axis=0)


def _at_rates(read: Callable[[Floats], Points], rates: Floats, ends: Floats) -> Points:
    """A tape's points, moved by the inverse of that integral. A rate of NaN spoils its lane."""
    totals = _integrals(rates, ends)
    points = read(np.nan_to_num(totals))
    invert_steps(points.offsets, points.arrival_times, rates, ends)
    return spoiled(points, np.isnan(totals))
