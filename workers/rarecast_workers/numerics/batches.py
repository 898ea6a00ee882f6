"""Calls foreign code, which cannot be interrupted, on a few items at a time.

The sizes of the batches follow the clock. So the code must treat each item by itself, and then
they change no digit.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from rarecast_workers.numerics import cancellation, clock

# Long beside the cost of a call, and a batch that is several times slower still ends promptly.
_SECONDS_A_BATCH = 0.25
# A call's fixed cost is spread over a batch that takes at least this many times as long.
_BATCH_OVER_FIXED_COST = 3
# A first batch of a few items tells roughly what this many times as many will take.
_MOST_GROWTH = 8
# A user's function that squeezes its arrays would lose the axis of a single row.
_FEWEST_ROWS = 2
# Up to this, the few small calls that find a function's pace cost little beside a chunk.
_SECONDS_OF_A_CHEAP_CALL = 2e-3


@dataclass
class Pace:
    """How many items one function should get at a time, as learnt from its calls so far."""

    size: int = 1
    least: int = 1
    """The smallest batch that it may get, unless there are fewer items in all."""
    most: float = math.inf
    """The largest, for a function whose quick items say nothing of its next ones."""
    quickest: float = math.inf
    """The seconds of its quickest call, which bound its fixed cost."""

    def batches(self, count: int) -> Iterator[slice]:
        """Slices that cover `count` items. It times the caller's work on each, and then checks."""
        start = 0
        while start < count:
            stop = start + self.size
            if count - stop < self.least:
                stop = count
            began = clock.now()
            yield slice(start, stop)
            self._learn(stop - start, clock.now() - began)
            # Now and not later, so that the blame falls on the code that took the time.
            cancellation.check()
            start = stop

    def _learn(self, items: int, seconds: float) -> None:
        if seconds < self.quickest:
            self.quickest = seconds
        # A short batch that was quick says nothing against a longer one.
        if items < self.size and seconds < _SECONDS_A_BATCH:
            return
        worthwhile = min(_BATCH_OVER_FIXED_COST * self.quickest, cancellation.seconds_left())
        allowed = max(_SECONDS_A_BATCH, worthwhile)
        growth = allowed / seconds if seconds * _MOST_GROWTH > allowed else _MOST_GROWTH
        self.size = max(int(min(items * growth, self.most)), self.least)


_paces: WeakKeyDictionary[object, Pace] = WeakKeyDictionary()


def pace_of(function: object) -> Pace:
    """The pace at which a chunk should call a user's function.

    One whose calls are cheap starts afresh, and so gets the same batches on any worker. That keeps
    the last digit of a product of matrices, which BLAS rounds by the number of rows.
    """
    fresh = Pace(_FEWEST_ROWS, _FEWEST_ROWS)
    # Not every callable can be a weak key.
    with suppress(TypeError):
        known = _paces.get(function)
        if known and _SECONDS_OF_A_CHEAP_CALL < known.quickest < math.inf:
            return known
        _paces[function] = fresh
    return fresh
