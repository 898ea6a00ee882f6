"""The time that some runs have had, which `stop.seconds` limits."""

from rarecast_workers.numerics import clock

# Sending a task and merging its result take up to this long. A longer gap is a wait in a queue.
_SECONDS_AROUND_A_TASK = 0.05


class Stopwatch:
    """It counts only time in which there was work, and the time of parallel tasks once."""

    def __init__(self, seconds: float = 0.0) -> None:
        self.seconds = seconds
        self.earlier_seconds = 0.0
        """The part of them that passed before its runs were resumed."""
        self._ticked_at = clock.now()

    def count_task(self, seconds: float) -> None:
        """Counts a task that has just ended, and took that long."""
        now = clock.now()
        self.seconds += min(now - self._ticked_at, seconds + _SECONDS_AROUND_A_TASK)
        self._ticked_at = now

    def count_since(self, started: float) -> None:
        """Counts work that this thread began then, and has just ended."""
        self._ticked_at = clock.now()
        self.seconds += self._ticked_at - started

    def catch_up(self, seconds: float) -> None:
        """Goes on from what it showed before its runs were stored."""
        self.earlier_seconds += max(seconds - self.seconds, 0)
        self.seconds = max(self.seconds, seconds)
