"""The executor of a job that calls simulators."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

from rarecast_spec.errors import JobFailed
from rarecast_workers.execution.backends.executor import Executor
from rarecast_workers.execution.calls.dispatch import Dispatch
from rarecast_workers.execution.calls.journal import Journal
from rarecast_workers.execution.calls.ledger import Ledger
from rarecast_workers.execution.tasks import Done, PilotTask, Task
from rarecast_workers.formulas.user_calls import CallFailed, calling_through
from rarecast_workers.model import Problem
from rarecast_workers.model.failures import FailedFarOut
from rarecast_workers.numerics import cancellation
from rarecast_workers.sampling.stages import Computation
from rarecast_workers.sampling.stopping import StopRule


class WithCalls(Executor):
    """Runs one task at a time in the caller's thread, with its calls on another executor's workers.

    A pilot's pure arithmetic goes to those too. `on_wait` is called often while calls run.
    """

    def __init__(
        self,
        workers: Executor,
        problem: Problem,
        journal: Journal | None,
        on_wait: Callable[[], object],
    ) -> None:
        self._workers = workers
        self._problem = problem
        self._dispatch = Dispatch(workers, problem.simulators, on_wait)
        self._here: Task | None = None
        job = problem.job
        most_calls = StopRule.of(job).samples * job.replications
        self.ledger = Ledger(
            problem.simulators, self._dispatch, journal, most_calls, job.on_nan == "bound"
        )

    @property
    def slots(self) -> int:
        return 1

    @contextmanager
    def making_calls(self) -> Iterator[None]:
        """The context of the whole run, since a plan too may evaluate a part of the model."""
        try:
            with calling_through(self.ledger):
                yield
        except CallFailed as failure:
            raise (FailedFarOut if failure.is_far_out else JobFailed)(*failure.args) from None
        except KeyboardInterrupt:
            # Nothing else can end a Python call in this process, so it may follow a cancellation.
            cancellation.check()
            raise

    def open(self, problem: Problem) -> None:
        self._problem = problem
        self._workers.open(problem)

    def submit(self, task: Task) -> None:
        if isinstance(task, PilotTask) and all(isinstance(c, Computation) for c in task.chunks):
            self._workers.submit(task)
        else:
            self._here = task

    def wait(self, timeout: float) -> tuple[Task, Done] | None:
        task, self._here = self._here, None
        if not task:
            return self._workers.wait(timeout)
        calls, cpu_seconds = self.ledger.count_of_this_attempt, self._dispatch.cpu_seconds
        done = task.perform(lambda: self._problem)
        return task, replace(
            done,
            calls=self.ledger.count_of_this_attempt - calls,
            cpu_seconds=done.cpu_seconds + self._dispatch.cpu_seconds - cpu_seconds,
        )

    def drop(self, tasks: Collection[Task]) -> None:
        self._workers.drop(tasks)

    def close(self) -> None:
        self._workers.close()
