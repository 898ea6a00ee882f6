"""Importance sampling from a mixture of proposals, each of which changes some of a model's laws.

Component j draws a sample with probability p_j, and gives it the likelihood ratio L_j. For any
shares r_j that add up to 1 at every sample, the weight r_j L_j / p_j is unbiased: this is multiple
importance sampling (Veach and Guibas, 1995). Their balance heuristic takes r_j in proportion to
p_j / L_j, so that the weight is 1 / sum(p_k / L_k), the ratio to the whole mixture.

The variance can be infinite if every component has a lighter tail than the model's where the answer
lies. `gaussian_mixture` is the same estimator for proposals that move the model's normals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import LikelihoodRatioReplay, ModelProposal, Noise, ProposalSource
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.log_sum_exp import log_sum_exp_of_rows
from rarecast_workers.processes.capabilities import CountedDraws, PoissonMarks
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler, from_logs, in_blocks
from rarecast_workers.streams import Stream
from rarecast_workers.streams.multinomial import multinomial

# A proposal may raise a rate far above the model's, so its blocks are cut to stay in cache.
_MOST_JUMPS_A_BLOCK = 2**16


@dataclass(frozen=True)
class LawMixture(Sampler):
    """A mixture of changes of measure, weighted by the balance heuristic."""

    components: Sequence[ModelProposal]
    probabilities: Floats

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        for drawn_by, samples in enumerate(multinomial(stream, stats.samples, self.probabilities)):
            order = self._ratios_needed(drawn_by)
            own, *others = (self.components[k] for k in order)
            for count, lanes in in_blocks(samples, _most_lanes(problem, own)):
                source = ProposalSource(stream, lanes, own, others)
                evaluate = Evaluator(problem.main, source)
                for _ in range(count):
                    source.log_ratios.fill(0)
                    outputs = evaluate()
                    stats.cut_short += evaluate.binding.cut_short
                    yield Block(outputs, self._weights(order, source.log_ratios, outputs), evaluate)

    def gives_whole_samples(self, problem: Problem) -> bool:
        return True

    def may_miss(self, problem: Problem) -> bool:
        return True

    def log_ratios_at(self, problem: Problem, stream: Stream, noise: Noise) -> Floats:
        source = LikelihoodRatioReplay(stream, problem.main.layout, noise, self.components)
        Evaluator(problem.program(*problem.main.entries), source)()
        return _log_ratios_to_mixture(self.probabilities, source.log_ratios)

    def _ratios_needed(self, drawn_by: int) -> list[int]:
        """The components whose ratios a sample's weight needs, with the one that drew it first."""
        return [drawn_by, *(k for k in range(len(self.components)) if k != drawn_by)]

    def _weights(self, order: list[int], log_ratios: Floats, outputs: Sequence[Floats]) -> Floats:
        """A block's weights, from a row of log ratios for each component in `order`."""
        weights = from_logs(_log_ratios_to_mixture(self.probabilities[order], log_ratios))
        # A weight is NaN only where the model itself cannot draw the sample.
        return np.nan_to_num(weights, copy=False)


def _log_ratios_to_mixture(probabilities: Floats, log_ratios: Floats) -> Floats:
    return -log_sum_exp_of_rows(np.log(probabilities)[:, None] - log_ratios)


def _most_lanes(problem: Problem, proposal: ModelProposal) -> int:
    jumps = 0.0
    for each in problem.main.iid_inputs:
        if isinstance(each, PoissonMarks):
            jumps += proposal.rates.get(each.slot, 0) * each.span
        elif isinstance(each, CountedDraws) and each.count.is_entry:
            changes = proposal.rows.get(problem.main.normals[each.count].start, ())
            jumps += sum(max(change.mean, 0) for _, change in changes)
    return min(problem.main.lanes, int(_MOST_JUMPS_A_BLOCK / (jumps + 1)) + 1)


def checked_rate(field: str, rate: float, span: float) -> float:
    """A proposal's rate of jumps, unless its paths would have none or too many."""
    if not 0 < rate * span <= limits.EXPECTED_JUMPS:
        raise InvalidJob.at(
            field,
            f"makes {rate * span:g} jumps a path, which must be above 0 and at most "
            f"{limits.EXPECTED_JUMPS:,}; choose a milder change",
        )
    return float(rate)
