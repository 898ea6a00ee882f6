"""When a process jumps. Each kind of arrivals draws the times, and a size for each."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecast_workers.distributions import Law
from rarecast_workers.distributions.families import counts
from rarecast_workers.formulas import Routine
from rarecast_workers.noise import Arrivals, NoiseLayout, NominalSource, Points, Source
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import IidInput, PoissonMarks
from rarecast_workers.processes.durations import checked_durations
from rarecast_workers.processes.entry import Binding, Randomness
from rarecast_workers.processes.jumps import poisson_sampling
from rarecast_workers.processes.jumps.jump_paths import spoiled
from rarecast_workers.processes.jumps.rates import RateTable, valid_rates
from rarecast_workers.processes.partial_sums import accumulate
from rarecast_workers.streams import Stream

Inputs = Mapping[str, Floats]
"""The drawn values that a process is built on, as `DrawnProcess` names them, a column a lane."""


@dataclass(frozen=True)
class ArrivalProcess(ABC):
    """A point process in time, with an independent draw of `sizes` at each point."""

    sizes: Law
    expected: float
    """Roughly the number of arrivals in one path."""
    randomness = Randomness.VARIABLE_DIMENSION

    @property
    def working_numbers(self) -> float:
        """How many numbers a lane holds while it is drawn, besides its points."""
        return 0.0

    @property
    def extra_cost(self) -> float:
        """The nominal nanoseconds that a lane takes, besides those of drawing its numbers."""
        return 0.0

    def claim(self, layout: NoiseLayout) -> Any:
        return layout.claim_list()

    @abstractmethod
    def bind(
        self, binding: Binding, place: Any, inputs: Inputs, needs_times: bool
    ) -> Callable[[], Points]:
        """The function that draws a block. It may leave the times out if nothing needs them."""

    def iid_input(self, place: Any) -> IidInput | None:
        """The sizes, if a change of measure can replace them."""
        return None


@dataclass(frozen=True)
class DrawnArrivals(ArrivalProcess):
    """Arrivals up to the input `horizon`, whose number depends on the other inputs too."""

    @abstractmethod
    def expected_given(self, typical: Inputs) -> float:
        """Roughly the number of points that a lane with these inputs reads."""


@dataclass(frozen=True)
class Poisson(ArrivalProcess):
    """A Poisson process: one at the mean rate, whose times a varying rate moves by inversion."""

    horizon: float
    table: RateTable | None = None
    """The rate, if it varies."""
    sampling: str | None = None
    bound: float = 0.0
    """The rate of the candidates, for thinning."""

    @property
    def mean_rate(self) -> float:
        return self.expected / self.horizon

    def iid_input(self, place: int) -> IidInput:
        return PoissonMarks(self.sizes, place, self.mean_rate, self.horizon)

    def bind(
        self, binding: Binding, place: int, inputs: Inputs, needs_times: bool
    ) -> Callable[[], Points]:
        source = binding.source
        # pCN moves and changes of measure work on the source's marked points, so they take no
        # notice of `sampling`. The law is the same.
        is_nominal = type(source) is NominalSource and self.expected > 0
        if is_nominal and self.sampling == "thinning":
            return self._with_sizes(self._by_thinning(source), source.stream)
        if is_nominal and self.sampling in ("order_statistics", "bridge"):
            homogeneous = self._with_sizes(self._given_the_count(source), source.stream)
        else:
            arrivals = Arrivals(self.mean_rate, self.horizon, self.sizes, needs_times)
            homogeneous = source.points(arrivals, place)
        table = self.table
        if not (table and needs_times):
            return homogeneous

        def draw() -> Points:
            offsets, arrival_times, sizes = homogeneous()
            return Points(offsets, table.invert(arrival_times * self.mean_rate), sizes)

        return draw

    def times_of(self, count: int, stream: Stream) -> Floats:
        """Times for a path drawn without them. Given their number, they are independent."""
        shares = np.sort(stream.uniform(np.empty(count)))
        return self.table.invert(shares * self.expected) if self.table else shares * self.horizon

    def _with_sizes(
        self, draw_times: poisson_sampling.DrawTimes, stream: Stream
    ) -> Callable[[], Points]:
        def draw() -> Points:
            offsets, arrival_times = draw_times()
            sizes = np.empty(arrival_times.size)
            self.sizes.sample(stream, sizes)
            return Points(offsets, arrival_times, sizes)

        return draw

    def _given_the_count(self, source: Source) -> poisson_sampling.DrawTimes:
        count = counts.poisson(self.expected)
        return poisson_sampling.given_the_count(
            source.stream, source.lanes, count, self.horizon, by_bridge=self.sampling == "bridge"
        )

    def _by_thinning(self, source: Source) -> poisson_sampling.DrawTimes:
        formula = Routine([self.table.rate], [self.table.t]) if self.table else None

        def rate(arrival_times: Floats) -> Floats:
            if formula:
                return formula(arrival_times[None])[0]
            # The mean rate is a product and a quotient, which may round to above the bound.
            return np.full(arrival_times.size, min(self.mean_rate, self.bound))

        return poisson_sampling.by_thinning(
            source.stream, source.lanes, rate, self.bound, self.horizon
        )


@dataclass(frozen=True)
class Renewal(ArrivalProcess):
    """Independent gaps of one law, summed until they pass the horizon."""

    horizon: float
    gaps: Law

    def bind(
        self, binding: Binding, place: int, inputs: Inputs, needs_times: bool
    ) -> Callable[[], Points]:
        read = binding.source.tape(self.gaps, self.sizes, place)
        horizons = np.full(binding.source.lanes, self.horizon)
        return lambda: read(horizons)


@dataclass(frozen=True)
class FixedCount(ArrivalProcess):
    """Exactly `expected` arrivals, which take a fixed number of normals.

    If the rate varies or is random, the gaps are unit exponentials and their sums are inverted.
    """

    gaps: Law | None
    """None if the input `gaps` gives them."""
    table: RateTable | None = None
    randomness = Randomness.NORMALS

    @property
    def _has_random_sizes(self) -> bool:
        low, high = self.sizes.support
        return low < high

    def claim(self, layout: NoiseLayout) -> tuple[slice, slice]:
        count = int(self.expected)
        gap_rows = layout.claim_normals(count if self.gaps else 0)
        size_rows = layout.claim_normals(count if self._has_random_sizes else 0)
        return gap_rows, size_rows

    def bind(
        self, binding: Binding, place: tuple[slice, slice], inputs: Inputs, needs_times: bool
    ) -> Callable[[], Points]:
        gap_rows, size_rows = place
        if self.gaps:
            sums = binding.variates(self.gaps, gap_rows)
        else:
            sums = np.empty(inputs["gaps"].shape)
            binding.steps.append(
                lambda: np.copyto(sums, checked_durations(inputs["gaps"], "interarrival"))
            )
        if self._has_random_sizes:
            sizes = binding.variates(self.sizes, size_rows)
        else:
            sizes = np.full(sums.shape, float(self.sizes.support[0]))
        offsets = np.arange(binding.source.lanes + 1) * len(sums)

        def draw() -> Points:
            accumulate(0.0, sums)
            by_row = sums / valid_rates(inputs["rate"]) if "rate" in inputs else sums
            arrival_times = by_row.T.flatten()
            if self.table:
                arrival_times = self.table.invert(arrival_times)
            return spoiled(Points(offsets, arrival_times, sizes.T.flatten()), np.isnan(by_row[-1]))

        return draw
