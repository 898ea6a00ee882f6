"""Random-walk Metropolis: averages along chains whose stationary law is a `density`.

The step is tuned, and then frozen. Each replicate is a group of chains with a burn-in of its own,
and the error comes from the spread between replicates, so it allows for the chains' correlation.
The estimate is biased by what the burn-in leaves, which by default is far below that error. It
fails when chains cannot cross between modes, which R-hat shows if they start in several.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rarecast_spec.errors import InvalidJob
from rarecast_spec.job import methods
from rarecast_spec.results.result import Diagnostics
from rarecast_workers.estimands import SamplingDesign
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import NominalSource
from rarecast_workers.numerics import linear_algebra
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes import Randomness
from rarecast_workers.processes.capabilities import MetropolisTuning, UnnormalisedDensity
from rarecast_workers.sampling.estimator import ChunkSummary, SamplingEstimator, sampled
from rarecast_workers.sampling.method import Method
from rarecast_workers.sampling.plan import Budget, Pilot, PilotResult, Plan, at_once
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.selection import Approach, Candidate, Offer, Selection
from rarecast_workers.sampling.suitability import Unsuited, require_at_most
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.diagnostics.gelman_rubin import (
    LARGEST_GOOD_R_HAT,
    ChainMoments,
    GelmanRubin,
)
from rarecast_workers.statistics.diagnostics.replicates import ENOUGH_REPLICATES
from rarecast_workers.statistics.intervals import IntervalEstimate
from rarecast_workers.streams import Stream

# A step makes several calls from Python, which this many chains share. More would make the
# shortest run, of `ENOUGH_REPLICATES` replicates, longer than most jobs need.
_MOST_CHAINS = 128
# A chain then spends a quarter of its steps on its burn-in.
_LENGTH_OVER_BURN_IN = 3
# The formula is evaluated on this many steps of all chains at once, which fills a block.
_STEPS_A_BLOCK = 32
# A wide model has fewer chains, so that a block takes 8 MB at most.
_MOST_NUMBERS_A_BLOCK = 2**20
# R-hat looks at one step in this many. Those between are much alike, and would only cost time.
_STEPS_A_LOOK = 4
# A crude sample pays for a whole burn-in, which is 25 correlation times or more. A chain pays for
# one of those, and spends a quarter of its steps on its own burn-in.
_GAIN_OVER_CRUDE = 25 * 3 / 4


def _densities_in(problem: Problem) -> dict[int, UnnormalisedDensity]:
    """The densities that the estimand reads, by the first row of each."""
    program = problem.main
    return {
        program.places[density.node].start: density.entry
        for density in program.having(UnnormalisedDensity)
    }


class _ChainSource(NominalSource):
    """Leaves each density's buffer for its chains to fill. Other entries are drawn as usual."""

    def __init__(self, stream: Stream, lanes: int) -> None:
        super().__init__(stream, lanes)
        self.buffers: dict[int, Floats] = {}
        """Each density's buffer, by its first row."""

    def states(self, walker: object, rows: slice, out: Floats) -> Callable[[], None]:
        self.buffers[rows.start] = out
        return lambda: None


class _Chains:
    """One density's chains in one replicate. They are burnt in when they are made."""

    def __init__(
        self, density: UnnormalisedDensity, tuning: MetropolisTuning, count: int, stream: Stream
    ) -> None:
        self.accepted = 0.0
        self.moments = ChainMoments.following(tuning.states, count)
        self._kernel = density.chains(stream, tuning)
        self._states = np.empty((density.dimension, count))
        self._kernel.burn_in(self._states)
        self._log_densities = self._kernel.log_density(self._states)

    def fill(self, buffer: Floats) -> None:
        """Takes a block's steps, and writes each state that a chain is in to a lane."""
        states = self._states
        history = buffer.reshape(len(states), _STEPS_A_BLOCK, -1)
        for step in range(_STEPS_A_BLOCK):
            self.accepted += self._kernel.move(states, self._log_densities).sum()
            history[:, step] = states
            if step % _STEPS_A_LOOK == 0:
                self.moments.add(states)


class _Mixing(NamedTuple):
    """How the chains of some replicates moved. It travels in `ChunkStats.sums`, which add up."""

    accepted: float
    proposed: float
    gelman_rubin: GelmanRubin
    """The sums behind R-hat, over the coordinates of all the densities."""

    def as_sums(self) -> Floats:
        return np.concatenate([[self.accepted, self.proposed], *self.gelman_rubin])

    @classmethod
    def of(cls, summary: ChunkSummary) -> "_Mixing":
        accepted, proposed, *rest = summary.stats.sums.tolist()
        fields = np.reshape(rest, (len(GelmanRubin._fields), -1))
        return cls(accepted, proposed, GelmanRubin(*fields))


@dataclass(frozen=True)
class _MetropolisSampler(Sampler):
    """Makes one replicate a chunk: every state of some chains after their burn-in."""

    tunings: Sequence[MetropolisTuning]
    """One tuning for each density."""
    chains: int
    block_count: int
    design = SamplingDesign.REPLICATES

    def schedule(self, problem: Problem) -> Schedule:
        burn_in = max(tuning.burn_in for tuning in self.tunings)
        return Schedule.even(self.chains * (burn_in + self.block_count * _STEPS_A_BLOCK))

    def gives_whole_samples(self, problem: Problem) -> bool:
        return True

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        source = _ChainSource(stream, self.chains * _STEPS_A_BLOCK)
        evaluate = Evaluator(problem.main, source)
        densities = _densities_in(problem)
        chains_by_row = {
            row: _Chains(densities[row], tuning, self.chains, stream)
            for row, tuning in zip(densities, self.tunings, strict=True)
        }
        weight = 1 / (source.lanes * self.block_count)
        weights = np.full(source.lanes, weight)
        for _ in range(self.block_count):
            for row, chains in chains_by_row.items():
                chains.fill(source.buffers[row])
            yield Block(evaluate(), weights, evaluate)
            stats.cut_short += evaluate.binding.cut_short
        all_chains = chains_by_row.values()
        stats.sums = _Mixing(
            accepted=sum(chains.accepted for chains in all_chains),
            # Each density proposes one move a sample, and there are 1 / weight samples.
            proposed=len(densities) / weight,
            gelman_rubin=GelmanRubin.joined([chains.moments.summary() for chains in all_chains]),
        ).as_sums()


@dataclass(frozen=True, kw_only=True)
class _MetropolisEstimator(SamplingEstimator):
    """Reports how the chains mixed, and warns if they disagree."""

    def estimate(
        self, summaries: Sequence[ChunkSummary], confidence: float
    ) -> IntervalEstimate | None:
        (merged,) = summaries
        answer = super().estimate(summaries, confidence)
        r_hat = _Mixing.of(merged).gelman_rubin.r_hat
        if not answer or r_hat <= LARGEST_GOOD_R_HAT:
            return answer
        raised = [*answer.warnings, warnings.chains_disagree(r_hat)]
        # More replicates bring more chains and no longer ones, so they would not agree either.
        return replace(answer, warnings=raised, futile=merged.chunks >= ENOUGH_REPLICATES)

    def diagnostics(self, summaries: Sequence[ChunkSummary]) -> Diagnostics:
        mixing = _Mixing.of(summaries[0])
        return Diagnostics(
            effective_sample_size=self._effective_sample_size(summaries),
            r_hat=mixing.gelman_rubin.r_hat,
            acceptance_rate=mixing.accepted / mixing.proposed,
        )

    def _effective_sample_size(self, summaries: Sequence[ChunkSummary]) -> float | None:
        """How many independent draws would give the same standard error."""
        answer = self.estimate(summaries, confidence=0.95)
        if not (answer and answer.crude_sd and answer.std_error):
            return None
        return (answer.crude_sd / answer.std_error) ** 2


def _check(spec: methods.Metropolis, problem: Problem) -> None:
    require_at_most(Randomness.STOPPING_TIME, problem)
    densities = _densities_in(problem)
    if not densities:
        raise Unsuited("it samples a `density`, and the estimate reads none")
    if not isinstance(spec.step, list):
        return
    sizes = [density.dimension for density in densities.values()]
    if set(sizes) != {len(spec.step)}:
        raise InvalidJob.at("method.step", f"must be one number, or {sizes[0]} by {sizes[0]}")
    if np.linalg.matrix_rank(spec.step) < sizes[0]:
        raise InvalidJob.at(
            "method.step", "is singular, so chains could not go everywhere; widen it"
        )


def _tune(
    spec: methods.Metropolis, problem: Problem, stream: Stream
) -> PilotResult[list[MetropolisTuning]]:
    """Each density's tuning. It evaluates the densities alone, so it costs no sample."""
    densities = _densities_in(problem).values()
    tunings = [density.tuned(_given_step(spec, density.dimension)) for density in densities]
    return PilotResult(tunings, 0)


def _given_step(spec: methods.Metropolis, dimension: int) -> Floats | None:
    """A root of the covariance of the job's `step`, if it gives one."""
    if isinstance(spec.step, list):
        return linear_algebra.square_root(np.array(spec.step, float))
    return spec.step * np.eye(dimension) if spec.step else None


def _as_setting(root: Floats) -> float | list[list[float]]:
    """A tuned step as a job would give it: a standard deviation, or a covariance matrix."""
    return float(root[0, 0]) if root.size == 1 else (root @ root.T).tolist()


def _plan(spec: methods.Metropolis, problem: Problem, budget: Budget) -> Plan:
    """Tunes the chains, and sizes a replicate so that the budget pays for enough of them.

    A small budget first takes chains away, and then shortens them, but not below a tuned burn-in.
    """
    (tuned,) = yield [partial(_tune, spec)]
    tuned_burn_in = max(tuning.burn_in for tuning in tuned.value)
    burn_in = tuned_burn_in if spec.burn_in is None else spec.burn_in
    tunings = [replace(tuning, burn_in=burn_in) for tuning in tuned.value]

    samples_a_replicate = budget.samples / ENOUGH_REPLICATES
    full_length = _LENGTH_OVER_BURN_IN * max(tuned_burn_in, burn_in)
    chains = spec.chains or _chain_count(problem, samples_a_replicate / (burn_in + full_length))
    affordable_length = samples_a_replicate / chains - burn_in
    length = int(min(full_length, max(affordable_length, tuned_burn_in)))
    sampler = _MetropolisSampler(tunings, chains, max(length // _STEPS_A_BLOCK, 1))

    settings: dict[str, object] = {"chains": chains, "burn_in": burn_in}
    # One `step` cannot stand for those of several densities.
    if spec.step is None and len(tunings) == 1:
        settings["step"] = _as_setting(tunings[0].step)
    estimator = yield from sampled(spec.model_copy(update=settings), sampler, problem, budget)
    return _MetropolisEstimator(**vars(estimator))


def _chain_count(problem: Problem, affordable: float) -> int:
    """The chains of a replicate: as many as are affordable and fit in a block, and at least one."""
    fitting = _MOST_NUMBERS_A_BLOCK / (problem.main.width * _STEPS_A_BLOCK)
    return max(int(min(affordable, fitting, _MOST_CHAINS)), 1)


def _offer(selection: Selection) -> Pilot[Offer]:
    """Its offer to `auto`, with no pilot run: it samples the law that crude does, for less."""
    plan = partial(_plan, methods.Metropolis(), selection.problem, selection.budget)
    efficiency = _GAIN_OVER_CRUDE / selection.crude_cost
    cost = selection.cost_to_beat / _GAIN_OVER_CRUDE
    return at_once(Offer(plan, "The model has a `density`", efficiency, cost, is_measured=False))


METHOD = Method(
    methods.Metropolis,
    _check,
    _plan,
    candidates=[Candidate(Approach.STRUCTURE, lambda selection: 0.0, _offer)],
)
