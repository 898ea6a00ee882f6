"""The jumps of a compound Poisson process, summed up to each time of a clock."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rarecast_spec import limits
from rarecast_spec.catalogue.distributions import Distribution, Term
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node
from rarecast_workers.distributions import Law, conditional, law_for
from rarecast_workers.distributions.families.elementary import UNIT_EXPONENTIAL, Normal
from rarecast_workers.formulas.laws import where_valid
from rarecast_workers.noise import Arrivals, NoiseLayout, Points
from rarecast_workers.numerics.compiled import Floats, Ints, aligned, kernel
from rarecast_workers.processes.entry import Binding, Probe, RandomEntry, Randomness, Readers
from rarecast_workers.processes.paths.clocks import Clock, spoil_where_unknown
from rarecast_workers.processes.paths.drawn import DrawnSpec

# A step is a comparison and a store, and a jump is a gap and a size from the tape.
_NANOSECONDS_A_STEP = 4
_NANOSECONDS_A_JUMP = 20
_NUMBERS_A_JUMP = 5


@dataclass(frozen=True)
class JumpSums(RandomEntry):
    """Those sums, which are exact on any clock.

    On a grid the jumps are Poisson points, which a method can change. On any other clock they are
    those of a process of rate 1, read up to `rate` times the clock.
    """

    clock: Clock
    rate: float
    marks: Law
    """The law of the sizes or, if that is `drawn_law`, of their normal scores."""
    drawn_law: Distribution | None
    expected_jumps: float
    """Only the cost and the size of a block depend on it."""
    path_of_clock: Node | None

    @classmethod
    def of(cls, clock: Clock, rate: float, jumps: Term, path: Node | None = None) -> "JumpSums":
        """A clock that is no grid is taken to reach 1, unless its `path` is given to be probed."""
        drawn_law = jumps if isinstance(jumps, Distribution) and jumps.varying else None
        marks = Normal(0.0, 1.0) if drawn_law else law_for(jumps, "jumps")
        expected = rate * (1.0 if clock.grid is None else float(clock.grid[-1]))
        return cls(clock, rate, marks, drawn_law, expected, path)

    def sized_by(self, probe: Probe) -> "JumpSums":
        if not self.path_of_clock or self.clock.grid is not None:
            return self
        ends = probe(self.path_of_clock, 1.0)[-1]
        expected = self.rate * float(np.nan_to_num(ends).mean())
        if expected > limits.EXPECTED_JUMPS:
            raise InvalidJob.at(
                "rate",
                f"expects {expected:.3g} jumps a path, and the limit is "
                f"{limits.EXPECTED_JUMPS:,}; shorten the horizon or group small jumps",
            )
        return replace(self, expected_jumps=max(expected, 0.0))

    @property
    def numbers_per_sample(self) -> float:
        return 3 * self.clock.steps + _NUMBERS_A_JUMP * self.expected_jumps

    def cost(self, readers: Readers) -> float:
        own = _NANOSECONDS_A_STEP * self.clock.steps + _NANOSECONDS_A_JUMP * self.expected_jumps
        return self.clock.cost(readers) + own

    def randomness(self, readers: Readers) -> Randomness:
        return Randomness.VARIABLE_DIMENSION

    def claim(self, layout: NoiseLayout) -> int:
        return layout.claim_list()

    def bind(self, binding: Binding, place: int, readers: Readers) -> Floats:
        source, clock = binding.source, self.clock.bind(binding, None, readers)
        path = aligned(clock.shape)
        drawn = DrawnSpec(self.drawn_law, binding) if self.drawn_law else None
        sized = self._sizing(drawn)
        if (grid := self.clock.grid) is not None:
            draw = source.points(Arrivals(self.rate, float(grid[-1]), self.marks, True), place)
            binding.steps.append(lambda: _sum_jumps(*sized(draw()), clock, path))
        else:
            read, rate = source.tape(UNIT_EXPONENTIAL, self.marks, place), self.rate
            binding.steps.append(
                lambda: _sum_jumps(*sized(read(rate * clock[-1])), rate * clock, path)
            )
            binding.steps.append(lambda: spoil_where_unknown(clock, path))
        if drawn:
            binding.steps.append(lambda: drawn.spoil(path))
        return path

    def _sizing(self, drawn: DrawnSpec | None) -> Callable[[Points], Points]:
        """What gives a block's points their sizes in place of their marks."""
        if not (drawn and self.drawn_law):
            return lambda points: points
        quantiles = where_valid(conditional.quantiles, self.drawn_law)

        def sized(points: Points) -> Points:
            counts, scores = np.diff(points.offsets), points.sizes[: points.offsets[-1]]
            sizes = np.empty(scores.size)
            quantiles(scores, *(np.repeat(row, counts) for row in drawn.rows.values()), sizes)
            return points._replace(sizes=sizes)

        return sized


@kernel
def _sum_jumps(
    offsets: Ints, arrival_times: Floats, sizes: Floats, clock: Floats, path: Floats
) -> None:
    for lane in range(path.shape[1]):
        i, total = offsets[lane], 0.0
        for step in range(len(path)):
            while i < offsets[lane + 1] and arrival_times[i] <= clock[step, lane]:
                total, i = total + sizes[i], i + 1
            path[step, lane] = total
