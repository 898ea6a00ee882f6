"""Makes some calls side by side on an executor, and winds them up when the run must end."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from rarecast_spec.simulators import Arguments, Reply
from rarecast_workers.execution import overruns
from rarecast_workers.execution.backends.executor import Executor
from rarecast_workers.execution.checkpoints import RunKey
from rarecast_workers.execution.tasks import Task
from rarecast_workers.model import Problem
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.cancellation import Cancelled, OutOfTime

# A call that has begun is worth waiting a little for. A longer one is ended, or left to itself.
SECONDS_TO_FINISH = 5.0
# The longest wait for a call, and so for progress to be shown or a cancellation to be noticed.
_SECONDS_BETWEEN_LOOKS = 0.05
# Calls belong to the whole job, and are timed here and not by a run's own clock.
_NO_RUN = RunKey(-1, -1)


@dataclass(frozen=True, eq=False)
class CallTask(Task):
    """One call. Its number is its place among those that are made together."""

    function: str
    arguments: Arguments

    activity = overruns.IN_THE_MAIN_STAGE

    def _run(self, number: int, problem: Problem, by_part: dict[int, list[Any]]) -> None:
        simulator = problem.simulators[self.function]
        by_part[0].append(simulator.reply_to(self.arguments, cancellation.check))


class Dispatch:
    """Hands a job's calls to an executor, with none waiting behind another."""

    def __init__(self, executor: Executor, on_wait: Callable[[], object]) -> None:
        self.cpu_seconds = 0.0
        """Those that other processes spent on the calls."""
        self._executor = executor
        self._on_wait = on_wait
        self._quickest: dict[str, float] = {}
        """By simulator, the seconds of its quickest call that did not fail."""

    def replies(
        self, function: str, points: Sequence[Arguments], wants_more: Callable[[], bool]
    ) -> Iterator[tuple[int, Reply]]:
        """Each point's place and its reply, as they come.

        No call begins once no more are wanted, the job is cancelled, or its time would run out.
        Those that have begun get `SECONDS_TO_FINISH`, and then the reason for the end is raised.
        """
        waiting = deque(enumerate(points))
        running: set[Task] = set()
        wind_up = _WindUp(cancellation.seconds_left() - overruns.GRACE_SECONDS)
        fault: Exception | None = None
        unanswered = len(points)
        while (waiting or running) and not wind_up.is_over():
            if wind_up.reason or fault or not wants_more():
                wind_up.begin(None)
                waiting.clear()
            while waiting and len(running) < self._executor.threads:
                if not wind_up.has_time_for(self._quickest.get(function, 0.0)):
                    break
                place, arguments = waiting.popleft()
                task = CallTask(
                    _NO_RUN, None, range(place, place + 1), math.inf, function, arguments
                )
                self._executor.submit(task)
                running.add(task)
            if not running:
                if waiting:
                    raise OutOfTime
                break
            try:
                with cancellation.only_watching(wind_up.is_over):
                    finished = self._executor.wait(_SECONDS_BETWEEN_LOOKS)
            except Cancelled:
                break
            if finished and finished[0] in running:
                ended, done = finished
                running.remove(ended)
                fault = fault or done.failure
                self.cpu_seconds += done.cpu_seconds * self._executor.is_remote
                for reply in done.results:
                    self._time(function, reply, done.seconds)
                    # Ctrl-C also reaches the programs that a Python function has started.
                    if not (reply.error and wind_up.is_cancelled()):
                        unanswered -= 1
                        yield ended.numbers.start, reply
            self._on_wait()
        self._executor.drop(running)
        if unanswered and (error := fault or wind_up.reason):
            raise error

    def _time(self, function: str, reply: Reply, seconds: float) -> None:
        if not reply.error:
            self._quickest[function] = min(self._quickest.get(function, math.inf), seconds)


class _WindUp:
    """Watches for the end of a run, and times the grace that its running calls then get."""

    def __init__(self, seconds_left: float) -> None:
        self.reason: Exception | None = None
        self.is_cancelled = cancellation.watcher()
        self._out_of_time_at = time.monotonic() + seconds_left
        self._over_at = math.inf

    def begin(self, reason: Exception | None) -> None:
        self.reason = self.reason or reason
        self._over_at = min(self._over_at, time.monotonic() + SECONDS_TO_FINISH)

    def has_time_for(self, seconds: float) -> bool:
        return time.monotonic() + seconds < self._out_of_time_at + SECONDS_TO_FINISH

    def is_over(self) -> bool:
        now = time.monotonic()
        if self.is_cancelled():
            self.begin(Cancelled())
        elif now >= self._out_of_time_at:
            self.begin(OutOfTime())
        return now >= self._over_at
