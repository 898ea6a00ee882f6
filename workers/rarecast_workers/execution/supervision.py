"""Gives up on work that will not stop when it should.

Work stops at its next `cancellation.check`, but one call of SciPy or of a user's function may take
hours. Python cannot end a thread, so the work runs on a second one while the first looks on. Once
that has given up, the process is good only for reporting it and exiting. Compiled code that holds
the GIL stops the onlooker too, and only the system's alarm can end that.
"""

import math
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from rarecast_workers.numerics import cancellation, clock
from rarecast_workers.numerics.cancellation import Activity, Onlooker

Answer = TypeVar("Answer")

# Memory grows by at most a few hundred megabytes in this time.
SECONDS_BETWEEN_LOOKS = 0.1
# The onlooker has this long to give up first, since it can say what was slow.
_SECONDS_BEFORE_THE_ALARM = 2.0
# The system's timer does not reach much further.
_LONGEST_ALARM = 1e8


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


def _hand() -> _Hand:
    if not hasattr(_hands, "own"):
        _hands.own = _Hand()
    return _hands.own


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
    hand = _hand()
    future = hand.thread.submit(cancellation.watching(is_unwanted)(work))
    started, unwanted_since = clock.now(), math.inf
    try:
        while not wait([future], SECONDS_BETWEEN_LOOKS).done:
            if is_unwanted():
                unwanted_since = min(unwanted_since, clock.now())
            if max(hand.onlooker.seconds_overdue, clock.now() - unwanted_since) > grace:
                raise WillNotStop(hand.onlooker.activity, clock.now() - started)
            meanwhile()
    except Exception as reason:
        on_giving_up(reason)
        raise
    return future.result()


def supervised_to_the_death(work: Callable[[], Answer], grace: float) -> Answer:
    """The same in a process that does nothing else, which an alarm kills if the work is overdue.

    Its parent tells that by `died_of_the_alarm`.
    """
    if not hasattr(signal, "setitimer"):
        return supervised(work, grace)
    onlooker, setting = _hand().onlooker, threading.Lock()

    def set_the_alarm() -> None:
        with setting:
            seconds = max(grace - onlooker.seconds_overdue, 0) + _SECONDS_BEFORE_THE_ALARM
            signal.setitimer(signal.ITIMER_REAL, min(seconds, _LONGEST_ALARM))

    onlooker.tell(set_the_alarm)
    try:
        # Again at each look, since the `clock` may have stood still.
        return supervised(work, grace, set_the_alarm)
    finally:
        onlooker.tell(lambda: None)
        signal.setitimer(signal.ITIMER_REAL, 0)


def died_of_the_alarm(exit_code: int | None) -> bool:
    return hasattr(signal, "SIGALRM") and exit_code == -signal.SIGALRM
