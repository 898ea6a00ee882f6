"""The shape that every method takes: pilot, freeze, repeat.

A method's plan is a generator. It yields the stages of its pilot, each a list of chunks that may
run side by side, and is sent their results. Then it returns an `Estimator`, in which nothing adapts
any more, and whose chunks are repeated on fresh streams until the job's `stop`.

A plan must follow from the job, its budget and the results that it is sent, and must not change
those results: they are stored, and a run that resumes replays them. It runs in the driver, which
in the service is the API's process, so it hands heavy arithmetic to a worker: see `stages`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from rarecast_spec.parsing.base import Spec
from rarecast_spec.results.result import Diagnostics, ResultWarning
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.diagnostics.missed_branch import BranchCheck
from rarecast_workers.statistics.hits import Hits
from rarecast_workers.statistics.intervals import IntervalEstimate, Summary
from rarecast_workers.streams import Stream

S = TypeVar("S", bound=Summary)
Outcome = TypeVar("Outcome")

NO_DRAWS = Hits(0, 0)

Chunk = Callable[[Problem, Stream], Any]
"""A pure, picklable piece of work. What it returns counts its evaluations in `samples`."""

Pilot = Generator[Sequence[Chunk], list[Any], Outcome]
"""Stages of chunks that end in an outcome. One pilot runs another with `yield from`."""


@dataclass
class Budget:
    """What is left of a job's `stop`. The driver keeps it up to date while a pilot runs."""

    samples: float = math.inf
    out_of_time: bool = False
    """A pilot that sees this should wind up. One that does not is interrupted a moment later."""
    expected_samples: float = 0
    """A plan's guess at the fewest that its whole run will take, for the progress shown."""
    plain_draws: dict[Problem, Hits] = field(default_factory=dict)
    """By problem, what `count_plain_draws` has been told."""

    def count_plain_draws(self, problem: Problem, draws: Hits) -> None:
        """Notes a pilot's independent draws of the model's own law, and how many may have hit.

        If neither they nor the main stage hit the event, they tighten the bound on its probability.
        Whether draws are noted must not depend on how they fell.
        """
        self.plain_draws[problem] = self.plain_draws.get(problem, NO_DRAWS) + draws

    def spent_on(self, pilot: Pilot[Outcome], whole: "Budget") -> Pilot[Outcome]:
        """Runs a pilot that reads this part of the `whole`, and keeps the part up to date."""
        results: Any = None
        while True:
            try:
                chunks = pilot.send(results)
            except StopIteration as end:
                return end.value
            results = yield chunks
            self.samples -= sum(result.samples for result in results)
            self.out_of_time = whole.out_of_time


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC, Generic[S]):
    """Frozen settings. A round is one chunk for each part; each part's summaries merge apart."""

    method: Spec
    """The settings, as a job would give them."""
    reason: str | None = None
    """Why `auto` chose it."""
    not_chosen: Mapping[str, str] | None = None
    """Why `auto` chose none of the others, by method."""
    warnings: tuple[ResultWarning, ...] = ()
    """The warnings that its pilot raised."""
    scenarios: ScenarioSample = field(default_factory=ScenarioSample)
    """The scenarios that its pilot saw."""
    plain_draws: Hits = NO_DRAWS
    """Those of its pilot: see `Budget.count_plain_draws`."""
    rounds: int | None = None
    """The most rounds that it runs, if there is a limit."""
    spends_budget: bool = False
    """Whether that limit comes from `stop.samples`."""
    branch_check: BranchCheck | None = None
    """What a survey of the model's branches expects of its runs."""

    @property
    def parts(self) -> int:
        return 1

    @abstractmethod
    def run(self, problem: Problem, stream: Stream, part: int, round: int) -> S:
        """Runs one chunk, and returns its summary."""

    @abstractmethod
    def estimate(self, summaries: Sequence[S], confidence: float) -> IntervalEstimate | None:
        """The answer from each part's merged summary, or None while it has no error bar."""

    def checked_estimate(
        self, summaries: Sequence[S], confidence: float
    ) -> IntervalEstimate | None:
        """That answer, with a warning if its samples have missed a branch of the model."""
        answer = self.estimate(summaries, confidence)
        if not (answer and self.branch_check):
            return answer
        return self.branch_check.judge(answer, sum(summary.samples for summary in summaries))

    def sequel(self, summaries: Sequence[S]) -> "Callable[[Problem, Budget], Plan] | None":
        """The plan of another run to take this one's place, if these show that it has failed."""
        return None

    def diagnostics(self, summaries: Sequence[S]) -> Diagnostics:
        return Diagnostics()

    def scenarios_in(self, summaries: Sequence[S]) -> ScenarioSample:
        return self.scenarios

    def ridden_in(self, summaries: Sequence[S]) -> dict[int, Floats]:
        """By question, what was read from its samples besides the answer."""
        return {}


Plan = Pilot[Estimator[Any]]


@dataclass(frozen=True)
class PilotResult(Generic[Outcome]):
    """What a pilot's chunk returns, if that does not count its own samples."""

    value: Outcome
    samples: int


def at_once(outcome: Outcome) -> Pilot[Outcome]:
    """A pilot with no stages."""
    yield from ()
    return outcome
