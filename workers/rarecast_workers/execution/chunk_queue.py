"""A stage's chunks: grouped into tasks on their way out, and put in order on their way back."""

import math

from rarecast_workers.execution.tasks import Done, Task

# A task grows with the work so far, as early chunks are small and say little of later ones' time.
_DONE_OVER_TASK = 4
_CHUNKS_OF_AN_EARLY_TASK = 8
# Chunks of a tenth of a millisecond then still fill a task.
_MOST_CHUNKS_A_TASK = 4096
# Behind one slow task, this many for each slot may wait to be merged, which bounds their memory.
_TASKS_AHEAD = 4
# A clock may time a short task at 0.
_LEAST_CHUNK_SECONDS = 1e-6


class ChunkQueue:
    """Timing decides how many chunks share a task, and never the order in which they are taken."""

    def __init__(self, taken: int = 0) -> None:
        self.taken = taken
        """How many chunks have been taken in, in order."""
        self._handed_out = taken
        self._early: dict[int, tuple[Task, Done]] = {}
        """Tasks that finished before one that comes earlier."""
        self._chunk_seconds = math.inf

    def hand_out(
        self, expected: float, limit: float, slots: int, task_seconds: float
    ) -> range | None:
        """The next task's chunks, unless those in flight should be enough.

        The stage is `expected` to need that many, and has no more than `limit`.
        """
        first = self._handed_out
        has_enough = first >= limit or (first >= expected and first > self.taken)
        if has_enough or len(self._early) >= _TASKS_AHEAD * slots:
            return None
        in_time = min(task_seconds / self._chunk_seconds, _MOST_CHUNKS_A_TASK)
        trusted = max(first // _DONE_OVER_TASK, _CHUNKS_OF_AN_EARLY_TASK)
        fair_share = (expected - self.taken) / slots
        self._handed_out += max(int(min(in_time, trusted, fair_share, limit - first)), 1)
        return range(first, self._handed_out)

    def put(self, task: Task, done: Done) -> None:
        self._early[task.numbers.start] = task, done
        latest = max(done.seconds / len(task.numbers), _LEAST_CHUNK_SECONDS)
        # Chunks grow and levels differ, so believe a slow task at once and a quick one by halves.
        known = math.isfinite(self._chunk_seconds)
        self._chunk_seconds = max(latest, self._chunk_seconds / 2) if known else latest

    def take(self) -> Done | None:
        """What the next task in order gave, if it has finished."""
        if self.taken not in self._early:
            return None
        task, done = self._early.pop(self.taken)
        self.taken = task.numbers.stop
        return done
