"""A task: some chunks that one worker runs in a row."""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_workers.execution import overruns
from rarecast_workers.execution.checkpoints import RunKey
from rarecast_workers.execution.merging import Span, push
from rarecast_workers.model import Problem, Variant
from rarecast_workers.numerics import cancellation, clock
from rarecast_workers.numerics.cancellation import Activity, OutOfTime
from rarecast_workers.sampling.plan import Chunk, Estimator
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream


@dataclass(frozen=True)
class Done:
    """What a worker sends back for a task."""

    results: list[Any]
    """The results of the chunks before any that failed or ran out of time."""
    seconds: float
    cpu_seconds: float
    failure: JobFailed | InvalidJob | Unsuited | None = None
    """A chunk's error. It is not raised here, since the run may stop before it needs that chunk."""
    slow_activity: Activity | None = None
    """What it was busy with, if its time ran out."""
    timesheet: Mapping[Activity, float] = field(default_factory=dict)
    """The seconds of each activity that the work named."""
    calls: int | None = None
    """How many points it asked of a simulator that were new to the job, if that has any."""


@dataclass(frozen=True, eq=False)
class Task(ABC):
    """Some chunks in a row of one stage of one run."""

    run: RunKey
    variant: Variant | None
    """That of the run, unless it is the job's own."""
    numbers: range
    """The places of its chunks in their stage."""
    seconds_left: float
    """What its run has left. Past that it is interrupted, whatever its chunks do."""

    activity: ClassVar[Activity]
    """What takes the blame for that, unless the work itself names something."""

    def perform(self, get_problem: Callable[[], Problem]) -> Done:
        """Runs the chunks until one fails or time runs out, and times them.

        A worker compiles the problem at its first task, so getting it is part of the work.
        """
        by_part: dict[int, list[Any]] = defaultdict(list)
        failure = slow_activity = None
        started, wall_started, cpu_started = clock.now(), time.perf_counter(), time.thread_time()
        try:
            with cancellation.timesheet() as timesheet, cancellation.time_limit(self.seconds_left):
                problem = get_problem()
                problem = problem.varied(self.variant) if self.variant else problem
                for number in self.numbers:
                    cancellation.check()
                    self._run(number, problem, by_part)
        except (JobFailed, InvalidJob, Unsuited) as error:
            failure = error
        except OutOfTime as overrun:
            slow_activity = overrun.activity or self.activity
        seconds = clock.now() - started
        compile_seconds = time.perf_counter() - wall_started - seconds
        return Done(
            [result for part in sorted(by_part) for result in by_part[part]],
            seconds,
            max(time.thread_time() - cpu_started - compile_seconds, 0.0),
            failure,
            slow_activity,
            timesheet,
        )

    @abstractmethod
    def _run(self, number: int, problem: Problem, by_part: dict[int, list[Any]]) -> None:
        """Runs a chunk, and adds its result to those of its part."""

    def _stream(self, problem: Problem, stage: int, part: int, chunk: int) -> Stream:
        """A chunk's stream, which depends on its place in the job and not on who runs it."""
        assert problem.job.seed is not None
        replication, number = self.run
        later_run = (number,) if number else ()
        return Stream(problem.job.seed, (replication, stage, part, chunk, *later_run))


@dataclass(frozen=True)
class PilotTask(Task):
    """Chunks of a pilot's stage. It gives a result for each."""

    stage: int
    """The stage's number, from 1."""
    chunks: Sequence[Chunk]

    activity = overruns.IN_THE_PILOT

    def _run(self, number: int, problem: Problem, by_part: dict[int, list[Any]]) -> None:
        chunk = self.chunks[number - self.numbers.start]
        by_part[0].append(chunk(problem, self._stream(problem, self.stage, 0, number)))


@dataclass(frozen=True)
class MainTask(Task):
    """Chunks of the main stage, whose number is 0. It gives spans, added up as far as they go."""

    estimator: Estimator[Any]

    activity = overruns.IN_THE_MAIN_STAGE

    def _run(self, number: int, problem: Problem, by_part: dict[int, list[Any]]) -> None:
        round, part = divmod(number, self.estimator.parts)
        summary = self.estimator.run(problem, self._stream(problem, 0, part, round), part, round)
        push(by_part[part], Span(part, round, 1, summary))
