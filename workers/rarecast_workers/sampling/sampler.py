"""A sampler: the source of weighted samples that most methods come down to."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rarecast_spec.parsing.base import Spec
from rarecast_workers.estimands import Estimand, SamplingDesign
from rarecast_workers.estimands.draws import HighestDraws
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import Noise
from rarecast_workers.numerics import vector_math
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.statistics.intervals import LevelEstimate, level_estimates
from rarecast_workers.streams import Stream

LARGEST_LOG_WEIGHT = 600.0
"""A larger weight lies where the answer cannot depend on it. Sums of these do not overflow."""

Built = TypeVar("Built")


class Block(NamedTuple):
    """Some weighted samples. Each array has an item a sample."""

    outputs: Sequence[Floats]
    """One array for each of the problem's outputs, with a row for each item of a vector."""
    weights: Floats
    evaluator: Evaluator | None = None
    """The evaluator that holds these samples' inputs, for scenarios and for error messages."""


@dataclass(frozen=True)
class LevelSums:
    """What splitting's replicates did on each level, added up. Each array has an item a level."""

    reached: Floats
    """Their estimates of the level's whole probability."""
    hits: Floats
    trials: Floats
    accepted: Floats
    """The trials that moved a particle."""

    @classmethod
    def zeros(cls, levels: int = 0) -> "LevelSums":
        return cls(*np.zeros((4, levels)))

    def __add__(self, other: "LevelSums") -> "LevelSums":
        return LevelSums(
            self.reached + other.reached,
            self.hits + other.hits,
            self.trials + other.trials,
            self.accepted + other.accepted,
        )

    def estimates(self, thresholds: Sequence[float], replicates: int) -> list[LevelEstimate]:
        """Each level's probability given the one before, and its acceptance rate."""
        return level_estimates(thresholds, replicates, self.reached, self.trials, self.accepted)


@dataclass
class ChunkStats:
    """What a chunk did, besides its samples' values. A sampler fills it in."""

    samples: int
    cut_short: int = 0
    """How many runs were stopped at a cap before they had ended."""
    levels: LevelSums = field(default_factory=LevelSums.zeros)
    """What it did on each level, if it splits."""
    sums: Floats = field(default_factory=lambda: np.empty(0))
    """Whatever else the method adds up."""
    scenarios: ScenarioSample = field(default_factory=ScenarioSample)
    ridden: dict[int, Floats] = field(default_factory=dict)
    """What a `Rider` has added up, by question."""
    kept: tuple[Any, ...] = ()
    """Whatever else the method keeps of each chunk, in their order."""

    def __add__(self, other: "ChunkStats") -> "ChunkStats":
        in_both = {
            key: sums + other.ridden[key]
            for key, sums in self.ridden.items()
            if key in other.ridden
        }
        return ChunkStats(
            self.samples + other.samples,
            self.cut_short + other.cut_short,
            self.levels + other.levels,
            self.sums + other.sums,
            self.scenarios + other.scenarios,
            self.ridden | other.ridden | in_both,
            self.kept + other.kept,
        )


class Sampler(ABC):
    """Makes weighted samples of a problem's outputs. It is frozen: nothing in it adapts."""

    design = SamplingDesign.WEIGHTED
    thresholds: Sequence[float] = ()
    """Those of its levels, if it splits."""
    covers_failures = False
    """Whether its samples go wherever failures matter, so that no other run need measure those."""

    @abstractmethod
    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        """Exactly `stats.samples` independent samples, or one replicate of about that many."""

    def schedule(self, problem: Problem) -> Schedule:
        """How many samples each chunk takes."""
        return Schedule.suited_to(problem.main)

    def gives_whole_samples(self, problem: Problem) -> bool:
        """Whether its samples stand for the model's whole law, and hold every output.

        Those of a sampler that folds the output into the weight, or draws only a sum, do not.
        """
        return False

    def serves(self, problem: Problem) -> bool:
        """Whether it is as sound for this problem, whose parameters are a little off."""
        return True

    def hides_the_model(self, problem: Problem) -> bool:
        """Whether its blocks show no entries, so that `scenarios` takes samples of its own."""
        return False

    def scenarios(
        self, problem: Problem, stream: Stream, most_samples: float
    ) -> PilotResult[ScenarioSample] | None:
        """Draws from inside the event, for a sampler that hides the model."""
        return None

    def foreseen_draws(
        self, estimand: Estimand, problem: Problem, stream: Stream
    ) -> HighestDraws | None:
        """Stand-ins for a pilot's draws of a tail, from a sampler that can predict them."""
        return None

    def may_miss(self, problem: Problem) -> bool:
        """Whether its proposal could miss a region. If so, it has `log_ratios_at` or steers."""
        return False

    def log_ratios_at(self, problem: Problem, stream: Stream, noise: Noise) -> Floats | None:
        """The log weights that samples with this noise would have, if it has a density."""
        return None


class Rider(ABC):
    """Reads more of a run's samples than its answer does, and has no say in when the run stops."""

    @abstractmethod
    def on(self, sampler: Sampler, schedule: Schedule, round: int) -> Sampler:
        """The sampler for that round, which leaves what it has read in `ChunkStats.ridden`."""


@dataclass(frozen=True)
class LazySampler(Sampler):
    """A sampler that follows from the job alone. Each process builds its own, so none is sent."""

    build: Callable[[Any, Problem], Sampler]
    spec: Spec
    design: SamplingDesign

    @classmethod
    def by(
        cls, build: Callable[[Any, Problem], Sampler], spec: Spec, problem: Problem
    ) -> "LazySampler":
        return cls(build, spec, built(build, spec, problem).design)

    def made(self, problem: Problem) -> Sampler:
        return built(self.build, self.spec, problem)

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        return self.made(problem).blocks(problem, stream, stats)

    def schedule(self, problem: Problem) -> Schedule:
        return self.made(problem).schedule(problem)

    def gives_whole_samples(self, problem: Problem) -> bool:
        return self.made(problem).gives_whole_samples(problem)

    def hides_the_model(self, problem: Problem) -> bool:
        return self.made(problem).hides_the_model(problem)

    def scenarios(
        self, problem: Problem, stream: Stream, most_samples: float
    ) -> PilotResult[ScenarioSample] | None:
        return self.made(problem).scenarios(problem, stream, most_samples)

    def may_miss(self, problem: Problem) -> bool:
        return self.made(problem).may_miss(problem)

    def log_ratios_at(self, problem: Problem, stream: Stream, noise: Noise) -> Floats | None:
        return self.made(problem).log_ratios_at(problem, stream, noise)


def built(build: Callable[[Any, Problem], Built], spec: Spec, problem: Problem) -> Built:
    """What `build` makes of a method's settings, made once in each process."""
    return problem.once((build, spec.model_dump_json()), lambda: build(spec, problem))


def in_blocks(samples: int, lanes: int) -> Iterator[tuple[int, int]]:
    """How many blocks of how many lanes make exactly `samples`."""
    whole, rest = divmod(samples, lanes)
    if whole:
        yield whole, lanes
    if rest:
        yield 1, rest


def from_logs(log_weights: Floats) -> Floats:
    """The weights, in place of their logarithms."""
    vector_math.exp(np.minimum(log_weights, LARGEST_LOG_WEIGHT, out=log_weights), log_weights)
    return log_weights


def of_terms(terms: Floats) -> Block:
    """A block from a method that has already multiplied each value by its weight."""
    return Block([np.ones(terms.size)], terms)
