"""Importance sampling from a mixture of components that each force some causes.

A draw's weight is the model's density over the whole mixture's, so a draw that lies in several
branches counts once. It is unbiased as long as one component is the model's own law.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rarecast_workers.algorithms.proposals.forced.component import Component
from rarecast_workers.algorithms.proposals.forced.draws import Draws, GivenDraws, Model
from rarecast_workers.algorithms.proposals.forced.lookahead import Lookahead
from rarecast_workers.algorithms.proposals.forced.tilt import NoiseSpace
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.model.cuts import made_from_normals
from rarecast_workers.noise import Noise
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.log_sum_exp import log_sum_exp_of_rows
from rarecast_workers.processes.capabilities import PoissonMarks
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler, from_logs, in_blocks
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.streams import Stream
from rarecast_workers.streams.multinomial import multinomial

# Each component takes some calls from Python a block, so a block is this long where memory allows.
_LANES = 4096
_MOST_NUMBERS = 2**21
# With fewer of the tilts' entries in use, as for a union of many items, a sparse product is faster.
_SPARSE_SHARE = 0.05


@dataclass(frozen=True)
class ForcedMixture(Sampler):
    """The proposal that draws from each of its components with that one's probability."""

    space: NoiseSpace
    components: Sequence[Component]
    probabilities: Floats

    @cached_property
    def _quadratics(self) -> tuple[Any, Any, Floats, Any]:
        """The tilts' `Quadratic`s, with a row for each."""
        tilts = [self.space.log_density_ratio(component.tilt) for component in self.components]
        slopes, curvatures, constants, of_rows = map(np.array, zip(*tilts, strict=True))
        constants += np.log(self.probabilities)
        return (
            _for_products(slopes),
            _for_products(curvatures),
            constants[:, None],
            _for_products(of_rows),
        )

    @property
    def numbers_per_sample(self) -> float:
        points = max(self.space.tilted_counts(each.tilt).sum() for each in self.components)
        return self.space.coordinates + float(points) + len(self.components)

    def schedule(self, problem: Problem) -> Schedule:
        """In nanoseconds, a number is drawn for 4 more, and weighed for 2 by each that reads it."""
        weighed = sum(each.numbers_weighed for each in self.components)
        return Schedule.suited_to(problem.main, 20 + 4 * self.numbers_per_sample + 2 * weighed)

    def gives_whole_samples(self, problem: Problem) -> bool:
        return True

    def log_ratios_at(self, problem: Problem, stream: Stream, noise: Noise) -> Floats:
        return -log_sum_exp_of_rows(self.log_density_ratios(Draws.of(noise, Lookahead(problem))))

    def serves(self, problem: Problem) -> bool:
        """It draws Poisson points at the rates that it was made for.

        And if a threshold moves past a cliff, it has next to no draws on the other side.
        """
        program, flags = problem.main, made_from_normals(problem)
        is_discrete = np.zeros(self.space.rows + 1, dtype=bool)
        for entry, rows in program.normals.items():
            value = flags.get(entry, entry)
            is_discrete[rows] = value.is_event or value.decimals is not None
        if not all(is_discrete[each.rows_with_a_cliff].all() for each in self.components):
            return False
        counts = [
            each.expected_count
            for each in problem.main.iid_inputs
            if isinstance(each, PoissonMarks)
        ]
        own = self.space.expected_counts
        return sorted(filter(None, counts)) == sorted(own[own > 0])

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        width = max(self.numbers_per_sample, problem.main.width)
        most_lanes = max(min(_LANES, int(_MOST_NUMBERS / width)), 1)
        model = Lookahead(problem)
        for count, lanes in in_blocks(stats.samples, most_lanes):
            source = GivenDraws(stream, lanes, self.space.rows)
            evaluate = Evaluator(problem.main, source)
            for _ in range(count):
                draws = self.draw(stream, lanes, model)
                source.give(draws)
                log_weights = -log_sum_exp_of_rows(self.log_density_ratios(draws))
                yield Block(evaluate(), from_logs(log_weights), evaluate)
                stats.cut_short += evaluate.binding.cut_short

    def draw(self, stream: Stream, lanes: int, model: Model | None = None) -> Draws:
        """Independent draws, sorted by the component that each came from."""
        parts = []
        counts = multinomial(stream, lanes, self.probabilities)
        for component, count in zip(self.components, counts, strict=True):
            if count:
                parts.append(component.draw_tilted(self.space, stream, count, model))
                component.force(parts[-1], stream)
        return Draws.joined(parts)

    def log_density_ratios(self, draws: Draws) -> Floats:
        """For each component, the log of its probability times its density over the model's."""
        slopes, curvatures, constants, of_rows = self._quadratics
        logs = np.repeat(constants, draws.lanes, axis=1)
        if slopes is not None:
            logs += slopes @ draws.sums()
        if curvatures is not None:
            logs += curvatures @ draws.squares()
        if of_rows is not None and draws.unread is not None:
            logs -= of_rows @ draws.unread.astype(float)
        for row, component in zip(logs, self.components, strict=True):
            cancellation.check()
            row += component.log_forcing_ratios(draws, self.space)
        return logs


def _for_products(matrix: Floats) -> Any:
    """The matrix in the form that multiplies fastest, or None if it is all 0."""
    used = np.count_nonzero(matrix)
    if not used:
        return None
    return sparse.csr_array(matrix) if used < _SPARSE_SHARE * matrix.size else matrix
