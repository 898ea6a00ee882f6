"""How the calls that are running end, when their run must."""

import math
import time

from rarecast_workers.execution import overruns
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.cancellation import Cancelled, OutOfTime

# A call that has begun is worth waiting a little for. A longer one is ended, or left to itself.
SECONDS_TO_FINISH = 5.0


class WindUp:
    """Watches for the end of this thread's run, and times the grace that its calls then get."""

    def __init__(self) -> None:
        self.reason: Exception | None = None
        """The first that it was given for beginning."""
        self.is_cancelled = cancellation.watcher()
        seconds_left = cancellation.seconds_left() - overruns.GRACE_SECONDS
        self._out_of_time_at = time.monotonic() + seconds_left
        self._over_at = math.inf

    def begin(self, reason: Exception | None = None) -> None:
        self.reason = self.reason or reason
        self._over_at = min(self._over_at, time.monotonic() + SECONDS_TO_FINISH)

    def allows_a_call_of(self, seconds: float) -> bool:
        """Whether one may begin now. One that would only be cut short may not."""
        has_begun = self._over_at < math.inf
        ends_in_time = time.monotonic() + seconds < self._out_of_time_at + SECONDS_TO_FINISH
        return ends_in_time and not has_begun

    def is_over(self) -> bool:
        """Whether the grace has passed. It begins if the run is cancelled or out of time."""
        now = time.monotonic()
        if self.is_cancelled():
            self.begin(Cancelled())
        elif now >= self._out_of_time_at:
            self.begin(OutOfTime())
        return now >= self._over_at
