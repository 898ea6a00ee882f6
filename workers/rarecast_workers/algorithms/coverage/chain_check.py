"""Does a chain's proposal miss some of the paths to an event?

The level pilot splits the chain's own paths toward the event, and each path carries the likelihood
ratio that the proposal would have given it. A large ratio marks a path that the proposal hardly
ever takes. The check sees no path that splitting itself does not find.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rarecast_workers.algorithms.model_chain import ModelChain
from rarecast_workers.algorithms.proposals import markov
from rarecast_workers.algorithms.proposals.twisted_kernel import TwistedKernel
from rarecast_workers.algorithms.splitting.path_restarts import (
    PEAK,
    PathRestarts,
    Paths,
    RestartKernel,
)
from rarecast_workers.algorithms.splitting.pilot_plans import adapt_levels_at_once
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities.markov import Pick
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.sampling.sampler import Sampler
from rarecast_workers.streams import Stream

# About a hundred of these then end in the event, which shows a missed part of a few percent.
_PATHS = 512
# With fewer, the handful that reach each level would be too alike to say anything.
_FEWEST_PATHS = 32
# On a tight budget there are few enough paths for ten levels, at two runs each.
_RUNS_A_PATH = 20
# The check is one chunk, and gives up after this many steps in all so as not to hold up the job.
_MOST_STEPS = 5000

_LOG_RATIO = PEAK - 1
"""The row of a path's log likelihood ratio so far."""


def log_terms(
    sampler: Sampler, budget: float, problem: Problem, stream: Stream
) -> PilotResult[Floats]:
    """The log weights that the sampler would give paths in the event, over its probability.

    There are none if the event is out of the check's reach.
    """
    lanes = int(min(_PATHS, budget / _RUNS_A_PATH))
    twisted = markov.kernel_of(sampler, problem, stream)
    if not twisted or lanes < _FEWEST_PATHS:
        return PilotResult(np.empty(0), 0)
    kernel = _WatchedKernel(watch=_Watch(twisted))
    with np.errstate(all="ignore"):
        pilot = adapt_levels_at_once(kernel, lanes, budget, problem, stream)
    schedule = pilot.value
    if schedule.stalled:
        return PilotResult(np.empty(0), pilot.samples)
    assert schedule.population
    paths = schedule.population.states
    assert isinstance(paths, Paths)
    return PilotResult(paths.columns[_LOG_RATIO] - math.log(schedule.probability), pilot.samples)


@dataclass
class _Watch:
    """The kernel that gives the proposal's log ratios, and how many steps are left."""

    twisted: TwistedKernel
    steps_left: int = _MOST_STEPS


@dataclass(frozen=True, kw_only=True)
class _WatchedKernel(RestartKernel):
    """Restarts of paths that carry their log ratios."""

    watch: _Watch

    def chain(self, problem: Problem) -> ModelChain:
        """The proposal's, whose paths carry what its formulas read."""
        return self.watch.twisted.chain

    def start(
        self, problem: Problem, stream: Stream, lanes: int, keeps_outputs: bool = False
    ) -> PathRestarts:
        return _WatchedRestarts(self, problem, stream, lanes)


class _WatchedRestarts(PathRestarts):
    def __init__(
        self, kernel: _WatchedKernel, problem: Problem, stream: Stream, lanes: int
    ) -> None:
        super().__init__(kernel, problem, stream, lanes, keeps_outputs=False)
        self._watch = kernel.watch

    def _extended(self, start: Floats) -> Floats:
        return np.vstack([start, np.zeros(start.shape[1])])

    def _step(self, running: Floats, pick: Pick | None) -> None:
        running[_LOG_RATIO] += self._watch.twisted.nominal_step(running, pick)

    def _run(self, paths: Floats, step: Callable[[Floats], Floats | None]) -> int:
        def counted(running: Floats) -> Floats | None:
            self._watch.steps_left -= 1
            return step(running)

        return self._stepper.run(paths, counted, most_steps=max(self._watch.steps_left, 1))
