"""State-dependent importance sampling: a Markov chain moves by q(y, y') in place of p(y, y').

With L(n) the product of p / q over the first n steps, and T the step at which the chain stops,

    E[sum of r(n) + g(Y(T))] = E'[sum of L(n) r(n) + L(T) g(Y(T))],

so each step's reward r is weighted by the ratios up to that step alone (Glynn and Iglehart 1989,
"Importance sampling for stochastic simulations"). Any other estimand weights whole paths by L(T).

A job gives q itself, or an approximate value function v, for which q is in proportion to
p(y, y') (|r| + v(y')), with |g| in place of v where the chain stops. For rewards of one sign the
exact v leaves no variance (L'Ecuyer and Tuffin 2008, "Approximate zero-variance simulation").

In continuous time p is the law of the next move, and the holding times keep their own law. So a
proposal cannot hurry a chain, and serves badly where what is rare is to move before the horizon.

Unbiased if q blocks no move that may lead to a reward, which is checked at each step. The variance
can be infinite if q or v is far off, since a path that loops multiplies the same ratios each time.
What the chain reads of other entries is drawn under its own law, and q and v may read it too. So
these serve badly where rare values of it drive the event, which the coverage check then reports.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_spec.formula.graph import topological_order
from rarecast_spec.job import methods
from rarecast_spec.job.proposals import MixturePart, ProcessChange, Replacement
from rarecast_workers.algorithms.model_chain import ModelChain
from rarecast_workers.algorithms.proposals.twisted_kernel import (
    MoveTable,
    MoveWeights,
    StepReward,
    Twist,
    TwistedKernel,
    ValueFunction,
)
from rarecast_workers.formulas.analysis.affine import Affine
from rarecast_workers.model import Problem
from rarecast_workers.processes.capabilities import MarkovProcess, has
from rarecast_workers.processes.capabilities.markov import COUNT
from rarecast_workers.processes.entry import Randomness, functional_of
from rarecast_workers.sampling.sampler import (
    Block,
    ChunkStats,
    LazySampler,
    Sampler,
    in_blocks,
    of_terms,
)
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.suitability import Unsuited, entry_named, require_at_most
from rarecast_workers.streams import Stream

# The probe runs while a job waits to be accepted, so it has few paths and cuts them short.
_PROBE_PATHS = 32
_PROBE_STEPS = 400
# The cost model's price of each number that a path holds, for one step with its look ahead.
_NANOSECONDS_A_NUMBER = 40
# A step makes dozens of NumPy calls however few paths it moves, so a chunk shares them among many.
_FEWEST_PATHS_A_CHUNK = 1024
_TOTALS = ("count", "duration", "total_cost")


def chain_in(problem: Problem) -> MarkovProcess | None:
    """The chain that the problem reads, if it reads exactly one."""
    chains = problem.main.having(MarkovProcess)
    return chains[0].entry if len(chains) == 1 else None


@dataclass(frozen=True)
class MarkovImportanceSampler(Sampler):
    """Paths of a twisted chain. The model's other entries are drawn under their own laws."""

    twist: Twist
    mean_steps: float

    @classmethod
    def probed(cls, twist: Twist, problem: Problem) -> "MarkovImportanceSampler":
        """The sampler, after a few paths that show its cost and find most faults in a proposal."""
        require_at_most(Randomness.STOPPING_TIME, problem)
        kernel = TwistedKernel(twist, problem, Stream(0))
        paths = kernel.new_paths(_PROBE_PATHS)
        try:
            with np.errstate(all="ignore"):
                kernel.run(paths, _PROBE_STEPS)
        except JobFailed as failure:
            raise InvalidJob.at(twist.field, str(failure)) from None
        return cls(twist, max(float(np.nan_to_num(paths[COUNT]).mean()), 1.0))

    def schedule(self, problem: Problem) -> Schedule:
        chain = self.twist.chain
        cost = self.mean_steps * chain.process.numbers_per_sample * _NANOSECONDS_A_NUMBER
        cost += chain.at_the_start.cost if chain.at_the_start else 0
        return Schedule.at_cost(cost, least=min(problem.main.lanes, _FEWEST_PATHS_A_CHUNK))

    def may_miss(self, problem: Problem) -> bool:
        return True

    def gives_whole_samples(self, problem: Problem) -> bool:
        # A reward is folded into the weights, and lets a proposal block moves that earn none.
        return self.twist.step_reward is None

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        kernel = TwistedKernel(self.twist, problem, stream)
        evaluator = self.twist.chain.evaluator(stream, problem.outputs)
        for count, lanes in in_blocks(stats.samples, problem.main.lanes):
            for _ in range(count):
                paths = kernel.new_paths(lanes)
                stats.cut_short += kernel.run(paths)
                if self.twist.step_reward is None:
                    weights = kernel.likelihood_ratios(paths)
                    yield from evaluator.blocks(kernel.functionals(paths), weights)
                else:
                    yield of_terms(kernel.weighted_rewards(paths))


def kernel_of(sampler: Sampler, problem: Problem, stream: Stream) -> TwistedKernel | None:
    """The kernel that the sampler steps by, if it twists a chain."""
    if isinstance(sampler, LazySampler):
        sampler = sampler.made(problem)
    if not isinstance(sampler, MarkovImportanceSampler):
        return None
    return TwistedKernel(sampler.twist, problem, stream)


def by_approximation(spec: methods.ZeroVariance, problem: Problem) -> MarkovImportanceSampler:
    """The sampler that a job's approximate value function gives."""
    assert spec.approximation is not None
    field = "method.approximation"
    chain = ModelChain(problem, {field: spec.approximation}) if chain_in(problem) else None
    step_reward = _step_reward(problem, chain) if chain else None
    if chain is None or step_reward is None:
        raise Unsuited("it gives a probability or a mean of one `markov_chain` alone")
    twist = Twist(chain, ValueFunction(), field, step_reward)
    return MarkovImportanceSampler.probed(twist, problem)


def by_proposal(
    components: Mapping[str, MixturePart], problem: Problem
) -> MarkovImportanceSampler | None:
    """The sampler that a job's proposal gives, if that names a chain. The keys are its fields."""
    for field, component in components.items():
        proposal = component.proposal or {}
        for name, given in proposal.items():
            node = entry_named(f"{field}.proposal", name, problem)
            if not has(problem.main.entries[node], MarkovProcess):
                continue
            at = f"{field}.proposal.{name}"
            only = chain_in(problem)
            if not only or len(components) > 1 or len(proposal) > 1:
                raise InvalidJob.at(at, "a chain's proposal stands alone; remove the others")
            return MarkovImportanceSampler.probed(_given_twist(at, given, only, problem), problem)
    return None


def _given_twist(at: str, given: Replacement, process: MarkovProcess, problem: Problem) -> Twist:
    """Reads a job's `weights`, or for a chain with numbered states its `transitions`."""
    targets = process.move_targets
    key = "weights" if targets is None else "transitions"
    if not (isinstance(given, ProcessChange) and list(given.changed) == [key]):
        raise InvalidJob.at(at, f"give this chain `{key}`, and nothing else")
    field = f"{at}.{key}"
    items = given.changed[key]
    wanted = process.moves if targets is None else targets.shape[1]
    if len(items) != wanted:
        raise InvalidJob.at(
            field, f"has {len(items)} items, and the chain has {wanted}; match them"
        )
    proposal: MoveWeights | MoveTable
    if targets is None:
        chain = ModelChain(problem, {f"{field}[{n}]": weight for n, weight in enumerate(items)})
        proposal = MoveWeights()
    else:
        chain = ModelChain(problem, {})
        proposal = MoveTable(np.array(items, dtype=float)[np.arange(wanted), targets.astype(int)])
    return Twist(chain, proposal, field, _step_reward(problem, chain))


def _step_reward(problem: Problem, chain: ModelChain) -> StepReward | None:
    """The part of the output that accrues step by step, if the estimand is a mean of the path.

    One of its totals accrues if the output is linear in it, and reads it in no other way.
    """
    is_of_the_path = all(map(chain.is_of_readers_alone, problem.outputs))
    if not (problem.estimand.traits.is_expectation and is_of_the_path):
        return None
    factors = Affine.of((1, chain.of_readers(problem.estimand.output))).weights
    own = len(problem.main.having(MarkovProcess)[0].readers)
    totals = [each for each in chain.readers[:own] if functional_of(each).name in _TOTALS]
    read_otherwise = set(topological_order(node for node in factors if node not in totals))
    accruing = [total for total in totals if total in factors and total not in read_otherwise]
    return StepReward(
        [chain.readers.index(total) for total in accruing],
        np.array([float(factors[total][0]) for total in accruing]),
    )
