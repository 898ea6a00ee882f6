"""What the driver asks of a place that runs tasks, and the simplest such place."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection

from rarecast_spec.errors import JobFailed
from rarecast_workers.execution.tasks import Done, Task
from rarecast_workers.model import Problem


class WorkersDied(JobFailed):
    """A task killed each worker that ran it, and then a process that ran nothing else."""

    def __init__(self, task: Task) -> None:
        super().__init__(
            "workers died again and again of this job, or it passed their limit of memory; "
            "make the model smaller, give them more memory, or check the job's own functions"
        )
        self.task = task


class Executor(ABC):
    """Runs the tasks of one run: `open`, then `submit` and `wait` in any order, then `close`.

    It may then be opened again.
    """

    is_remote = False
    """Whether its tasks run in other processes."""

    @property
    def threads(self) -> int:
        """How many tasks can be running at once."""
        return 1

    @property
    def task_seconds(self) -> float:
        """How long a task should take. Chunks are grouped to fill it."""
        return 0.0

    @property
    def is_compiling(self) -> bool:
        """Whether another process is compiling kernels for its tasks."""
        return False

    @property
    @abstractmethod
    def slots(self) -> int:
        """How many tasks should be in flight."""

    @abstractmethod
    def open(self, problem: Problem) -> None:
        """Takes the problem that every task is about."""

    @abstractmethod
    def submit(self, task: Task) -> None:
        """Queues a task, which may not start before the next `wait`."""

    @abstractmethod
    def wait(self, timeout: float) -> tuple[Task, Done] | None:
        """The next task to finish, or None after `timeout` seconds."""

    @abstractmethod
    def drop(self, tasks: Collection[Task]) -> None:
        """Gives up on some tasks that are in flight."""

    @abstractmethod
    def close(self) -> None:
        """Drops the tasks that are still in flight."""


class InProcess(Executor):
    """Runs one chunk at a time, in the caller's thread."""

    def __init__(self) -> None:
        self._waiting: deque[Task] = deque()

    @property
    def slots(self) -> int:
        return 1

    def open(self, problem: Problem) -> None:
        self._problem = problem

    def submit(self, task: Task) -> None:
        self._waiting.append(task)

    def wait(self, timeout: float) -> tuple[Task, Done]:
        task = self._waiting.popleft()
        return task, task.perform(lambda: self._problem)

    def drop(self, tasks: Collection[Task]) -> None:
        self._waiting = deque(task for task in self._waiting if task not in tasks)

    def close(self) -> None:
        self._waiting.clear()
