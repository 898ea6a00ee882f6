"""Makes some calls side by side on an executor."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rarecast_spec.simulators import Arguments, PointFunction, Reply
from rarecast_workers.execution import overruns
from rarecast_workers.execution.backends.executor import Executor, WorkersDied
from rarecast_workers.execution.calls.wind_up import WindUp
from rarecast_workers.execution.checkpoints import RunKey
from rarecast_workers.execution.tasks import Done, Task
from rarecast_workers.model import Problem
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.cancellation import Cancelled, OutOfTime

# The longest wait for a call, and so for progress to be shown or a cancellation to be noticed.
_SECONDS_BETWEEN_LOOKS = 0.05
# A call that is quicker than this, as declared and as timed, is not worth dask's round trip of some
# 30 ms. Such calls share a task, which is still little to lose in a crash.
_LEAST_SECONDS_ALONE = 0.01
_SECONDS_A_SHARED_TASK = 0.1
# A clock may time a quick call at 0.
_LEAST_SECONDS = 1e-6
# Calls belong to the whole job, and are timed here and not by a run's own clock.
_NO_RUN = RunKey(-1, -1)
_KILLED_ITS_WORKER = (
    "it crashed every worker that ran it; with a `timeout`, a call has a process of its own"
)


@dataclass(frozen=True, eq=False)
class CallTask(Task):
    """One call, or a few quick ones. Their numbers are their places among those made together."""

    function: str
    points: Sequence[Arguments]

    activity = overruns.IN_THE_MAIN_STAGE

    def _run(self, number: int, problem: Problem, by_part: dict[int, list[Any]]) -> None:
        point = self.points[number - self.numbers.start]
        by_part[0].append(problem.simulators[self.function]._reply_to(point, cancellation.check))


@dataclass
class _Pace:
    """How long a simulator's calls have taken. It steers when they are made, and never which."""

    declared: float
    quickest: float | None = None
    """Of those that did not fail."""
    recent: float = math.inf
    has_crashed: bool = False

    def note(self, done: Done) -> None:
        if not done.results or any(reply.error for reply in done.results):
            return
        seconds = max(done.seconds / len(done.results), _LEAST_SECONDS)
        # Believe a slow call at once, and a quick one by halves.
        self.recent = max(seconds, self.recent / 2) if self.quickest else seconds
        self.quickest = min(self.quickest or math.inf, seconds)

    @property
    def calls_a_task(self) -> int:
        seconds = max(self.declared, self.recent)
        # Only a call that runs alone can be blamed for a crash.
        if self.has_crashed or seconds >= _LEAST_SECONDS_ALONE:
            return 1
        return int(_SECONDS_A_SHARED_TASK / seconds)


class Dispatch:
    """Hands a job's calls to an executor, with no task waiting behind another."""

    def __init__(
        self,
        executor: Executor,
        simulators: Mapping[str, PointFunction],
        on_wait: Callable[[], object],
    ) -> None:
        self.cpu_seconds = 0.0
        """Those that other processes spent on the calls."""
        self._executor = executor
        self._simulators = simulators
        self._on_wait = on_wait
        self._paces = {name: _Pace(each.seconds) for name, each in simulators.items()}
        self._waiting: deque[int] = deque()
        """The places of the points that have yet to be sent."""
        self._running: set[Task] = set()

    def replies(
        self, function: str, points: Sequence[Arguments], wants_more: Callable[[], bool]
    ) -> Iterator[tuple[int, Reply]]:
        """Each point's place and its reply, as they come.

        No call begins once no more are wanted, the job is cancelled, or its time would run out.
        Those that have begun get a few seconds, and then the reason for the end is raised.
        """
        self._waiting = deque(range(len(points)))
        unanswered, wind_up = len(points), WindUp()
        try:
            while unanswered and not wind_up.is_over():
                if not wants_more():
                    wind_up.begin()
                self._send(function, points, wind_up)
                if not self._running:
                    break
                for place, reply in self._next_replies(function, wind_up):
                    unanswered -= 1
                    yield place, reply
                with cancellation.only_watching(lambda: False):
                    self._on_wait()
        finally:
            self._executor.drop(self._running)
            self._running = set()
        if unanswered and wants_more():
            raise wind_up.reason or OutOfTime()

    def _send(self, function: str, points: Sequence[Arguments], wind_up: WindUp) -> None:
        """Gives each free thread a task."""
        pace, threads = self._paces[function], self._executor.threads
        fair_share = math.ceil(len(points) / threads) if self._executor.is_remote else 1
        while self._waiting and len(self._running) < threads:
            if not wind_up.allows_a_call_of(pace.quickest or 0.0):
                return
            count = min(pace.calls_a_task, fair_share, len(self._waiting))
            places = [self._waiting.popleft() for _ in range(count)]
            numbers = range(places[0], places[0] + count)
            task = CallTask(_NO_RUN, None, numbers, math.inf, function, [points[n] for n in places])
            self._executor.submit(task)
            self._running.add(task)

    def _next_replies(self, function: str, wind_up: WindUp) -> list[tuple[int, Reply]]:
        """Those of the next task to end, if one does soon."""
        try:
            with cancellation.only_watching(wind_up.is_over):
                finished = self._executor.wait(_SECONDS_BETWEEN_LOOKS)
        except Cancelled:
            return []
        except WorkersDied as deaths:
            return self._after_a_crash(function, deaths.task)
        if not finished:
            return []
        task, done = finished
        self._running.remove(task)
        self._paces[function].note(done)
        if self._executor.is_remote:
            self.cpu_seconds += done.cpu_seconds
        if done.failure:
            wind_up.begin(done.failure)
        replies = zip(task.numbers, done.results, strict=False)
        # Ctrl-C also reaches the programs that a Python function has started, and so fails it.
        return [(n, reply) for n, reply in replies if not (reply.error and wind_up.is_cancelled())]

    def _after_a_crash(self, function: str, task: Task) -> list[tuple[int, Reply]]:
        """A call that ran alone has failed. Any that shared the task are sent again, one by one."""
        self._running.remove(task)
        self._paces[function].has_crashed = True
        if len(task.numbers) > 1:
            self._waiting.extend(task.numbers)
            return []
        outputs = len(self._simulators[function].outputs or ()) or 1
        return [(task.numbers.start, Reply((math.nan,) * outputs, _KILLED_ITS_WORKER))]
