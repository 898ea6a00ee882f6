"""A renewal process whose gaps have a law with drawn parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecast_spec import limits
from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.errors import JobFailed
from rarecast_workers.distributions import conditional
from rarecast_workers.distributions.families.elementary import (
    UNIT_UNIFORM,
    Normal,
)
from rarecast_workers.formulas.laws import OfALaw, where_valid
from rarecast_workers.noise import NoiseLayout, Points
from rarecast_workers.noise.sequences import UNIT_GAPS, offsets_of
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.processes.durations import EVEN_SCORES, checked_durations, mean_gap
from rarecast_workers.processes.entry import Binding
from rarecast_workers.processes.jumps.arrivals import DrawnArrivals, Inputs
from rarecast_workers.processes.jumps.jump_paths import lanes_with_nan, spoiled

# How many gaps each tape holds. They triple, which wastes few gaps and needs few tapes to hold more
# than a path may expect.
_LENGTHS_OF_TAPES = np.diff(6 * 3 ** np.arange(11), prepend=0).tolist()
# A sum of decimal gaps that ends exactly at the horizon is inside it, however it was rounded.
_HORIZON_WITH_ROUNDING = 1 + 1e-12
# The cost model's price of one gap's quantile, with its share of the tapes.
_NANOSECONDS_A_GAP = 150


@dataclass(frozen=True)
class DrawnRenewal(DrawnArrivals):
    """Independent gaps whose law has drawn parameters, summed until they pass the horizon. Exact.

    A gap is the law's quantile at a normal. How many a lane needs is not known beforehand, so they
    lie on tapes of growing length, and a lane reads one only if those before it fell short.
    """

    gaps: Distribution

    @property
    def extra_cost(self) -> float:
        # A lane takes one score, and about twice the quantiles that it needs.
        return _NANOSECONDS_A_GAP * (1 + 2 * self.expected)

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
