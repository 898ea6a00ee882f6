"""Gives up on work that will not stop when it should.

Work stops at its next `cancellation.check`, but one call of SciPy or of a user's function may take
hours. Python cannot end a thread, so the work runs on a second one while the first looks on. Once
that has given up, the process is good only for reporting it and exiting.
"""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from rarecast_workers.numerics import cancellation, clock
from rarecast_workers.numerics.cancellation import Activity, Onlooker

Answer = TypeVar("Answer")

# Memory grows by at most a few hundred megabytes in this time.
_SECONDS_BETWEEN_LOOKS = 0.1


class WillNotStop(Exception):
    """The work ran on past its time limit or its cancellation, and is still running."""

    def __init__(self, activity: Activity | None, seconds: float) -> None:
        super().__init__(activity, seconds)
        self.activity = activity
        self.seconds = seconds


class _Hand:
    """The thread that does this one's work. It is kept, since a solver may be tied to a thread."""

    def __init__(self) -> None:
        self.thread = ThreadPoolExecutor(1, thread_name_prefix="supervised")
        self.onlooker = self.thread.submit(Onlooker).result()


_hands = threading.local()


def supervised(
    work: Callable[[], Answer],
    grace: float,
    meanwhile: Callable[[], object] = lambda: None,
    on_giving_up: Callable[[Exception], object] = lambda _: None,
) -> Answer:
    """The work's answer, or `WillNotStop` once it has ignored a reason to end for `grace` seconds.

    Those are seconds of the `clock`, so compiling is never taken for being stuck. The work watches
    what this thread watches. `meanwhile` is called often, and gives up on the work if it raises.
    """
    is_unwanted = cancellation.watcher()
    hand = _hands.own = getattr(_hands, "own", None) or _Hand()
    future = hand.thread.submit(cancellation.watching(is_unwanted)(work))
    started, unwanted_since = clock.now(), math.inf
    try:
        while not wait([future], _SECONDS_BETWEEN_LOOKS).done:
            if is_unwanted():
                unwanted_since = min(unwanted_since, clock.now())
            if max(hand.onlooker.seconds_overdue, clock.now() - unwanted_since) > grace:
                raise WillNotStop(hand.onlooker.activity, clock.now() - started)
            meanwhile()
    except Exception as reason:
        on_giving_up(reason)
        raise
    return future.result()
