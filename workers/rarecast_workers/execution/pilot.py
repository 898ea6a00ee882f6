"""A run's pilot as it runs, and the journal from which it can be replayed.

A plan is a generator, which cannot be stored. But it follows from the results that it is sent, so
those of its finished stages are stored instead, and are sent again when the run resumes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rarecast_workers.execution import codec
from rarecast_workers.model import Problem
from rarecast_workers.sampling.plan import NO_DRAWS, Budget, Chunk, Estimator, Plan
from rarecast_workers.sampling.stages import Computation
from rarecast_workers.statistics.hits import Hits

# Each checkpoint writes the journal whole, which at this size takes a good part of a second.
# Stages past it are run again. Those of a costly model hold few samples, and so fit.
_MOST_JOURNAL_BYTES = 8 * 2**20
# The driver does nothing else while it writes some 16 MB a second. Held to this for each second of
# the pilot's work, and to one second's worth from the start, a write is short beside what it saves.
_BYTES_A_SECOND_OF_WORK = 2**20


@dataclass(frozen=True)
class FinishedStage:
    """All that a plan learnt from one stage."""

    results: list[Any]
    out_of_time: bool


class RunningPilot:
    """Steps a method's plan from stage to stage, until it returns its `estimator`."""

    def __init__(self, keeps_journal: bool) -> None:
        self.chunks: Sequence[Chunk] = ()
        """Those of the stage that is running."""
        self.stage = 0
        """That stage's place in the keys of the streams, from 1."""
        self.samples = 0
        self.estimator: Estimator[Any] | None = None

        self._journal: list[tuple[int, FinishedStage]] = []
        """The first stages that finished, as many as fit, each with the bytes up to its end."""
        self._room = _MOST_JOURNAL_BYTES if keeps_journal else -1
        self._budget = Budget()
        self._problem: Problem | None = None

    @property
    def plain_draws(self) -> Hits:
        return self._budget.plain_draws.get(self._problem, NO_DRAWS) if self._problem else NO_DRAWS

    @property
    def expected_samples(self) -> float:
        return self._budget.expected_samples

    def journal_worth(self, cpu_seconds: float) -> list[FinishedStage]:
        """The first stages, as far as they are worth storing after that much work."""
        most = _BYTES_A_SECOND_OF_WORK * (1 + cpu_seconds)
        return [stage for size, stage in self._journal if size <= most]

    def start(
        self, problem: Problem, plan: Callable[[Problem, Budget], Plan], samples: float
    ) -> None:
        """Runs the plan, which may take that many samples, up to its first stage."""
        self._budget.samples = samples
        self._problem, self._plan = problem, plan(problem, self._budget)
        self._advance(None)

    def finish(self, stage: FinishedStage) -> None:
        """Takes the results of the running stage, new or replayed, and begins the next."""
        if self._room >= 0:
            self._room -= codec.size_of(stage)
        if self._room >= 0:
            self._journal.append((_MOST_JOURNAL_BYTES - self._room, stage))
        spent = sum(result.samples for result in stage.results)
        self.samples += spent
        self._budget.samples -= spent
        self._budget.out_of_time = stage.out_of_time
        self._advance(list(stage.results))

    def _advance(self, results: Any) -> None:
        try:
            self.chunks = self._plan.send(results)
        except StopIteration as frozen:
            self.estimator = replace(frozen.value, plain_draws=self.plain_draws)
            self.chunks, self._journal = (), []
            # A job may take hundreds of runs, each with a problem of its own.
            self._problem = None
            self._budget.plain_draws.clear()
            return
        if not all(isinstance(chunk, Computation) for chunk in self.chunks):
            self.stage += 1
