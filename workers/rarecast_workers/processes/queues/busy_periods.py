"""A single-server queue's busy periods, simulated event by event.

The next event is the sooner of the next arrival and the end of the present service. That is exact.
The gaps and services may come from a change of measure, and then each run carries the log
likelihood ratio of those that it used. A run is cut short after `MOST_CUSTOMERS` customers.
"""

import math

import numpy as np

from rarecast_workers.distributions.measure_change.changes import ChangeOfMeasure
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, kernel
from rarecast_workers.processes.capabilities import Cycles
from rarecast_workers.processes.entry import MOST_CUSTOMERS
from rarecast_workers.streams import Stream

# Variates drawn at once: enough to hide the calls from Python, and few enough to stay in cache.
_BATCH = 4096
# Times this close, relatively, are a tie. They are sums of decimals that differ only by rounding.
_TIE = 1e-12
# exp overflows past 709, and a sum of many weights needs room below that.
_LARGEST_LOG_WEIGHT = 600.0
_NOT_DRAWN = -1.0
_NO_LEVELS = np.empty(0)

# The items of the state that the kernel keeps from one batch of variates to the next.
_RUN, _PRESENT, _SERVICE_LEFT, _GAP_LEFT, _CUSTOMERS = range(5)
_NEXT_GAP, _NEXT_SERVICE, _CUT_SHORT, _ALL_CUSTOMERS = range(5, 9)
# The rows of the results, which have a column a run.
_PEAK, _LENGTH, _LOG_WEIGHT = range(3)


class BusyPeriods:
    """A `CycleSimulator` whose runs each begin with an arrival at an empty queue.

    In a tie, the departure comes first.
    """

    def __init__(self, gaps: ChangeOfMeasure, service: ChangeOfMeasure, stream: Stream) -> None:
        self._changes = (gaps, service)
        self._stream = stream
        # For the gaps and for the services: a batch of values, and their log likelihood ratios.
        self._variates = np.empty((2, 2, _BATCH))
        self._state = np.zeros(_ALL_CUSTOMERS + 1)
        self._state[[_NEXT_GAP, _NEXT_SERVICE]] = _BATCH

    @property
    def customers(self) -> float:
        """How many customers all its runs have had."""
        return float(self._state[_ALL_CUSTOMERS])

    @cancellation.Activity("simulating the long runs of a queue", "queue")
    def run(
        self, count: int, size: float, until_overflow: bool = False, reached: Floats = _NO_LEVELS
    ) -> Cycles:
        """Simulates `count` runs, each until `size` are present or its busy period ends.

        With `until_overflow`, a run goes on through idle times. Item k of `reached`, if given,
        gains each run's weight when k + 1 are first present.
        """
        state = self._state
        state[[_RUN, _PRESENT, _CUSTOMERS, _CUT_SHORT]] = 0
        state[[_SERVICE_LEFT, _GAP_LEFT]] = _NOT_DRAWN
        results = np.zeros((3, count))
        while state[_RUN] < count:
            self._refill()
            _advance(self._variates, float(size), until_overflow, state, results, reached)
        return Cycles(
            results[_PEAK], results[_LENGTH], results[_LOG_WEIGHT], int(state[_CUT_SHORT])
        )

    def _refill(self) -> None:
        cursors = (_NEXT_GAP, _NEXT_SERVICE)
        for change, batch, cursor in zip(self._changes, self._variates, cursors, strict=True):
            if self._state[cursor] == _BATCH:
                change.draw(self._stream, batch[0], batch[1])
                self._state[cursor] = 0


@kernel
def _advance(
    variates: Floats,
    size: float,
    until_overflow: bool,
    state: Floats,
    results: Floats,
    reached: Floats,
) -> None:
    """Takes events until the runs are done or a batch of variates is used up.

    A time is drawn only when it is needed, so that no unused draw enters a likelihood ratio.
    """
    run, present, customers = int(state[_RUN]), state[_PRESENT], state[_CUSTOMERS]
    service, gap = state[_SERVICE_LEFT], state[_GAP_LEFT]
    next_gap, next_service = int(state[_NEXT_GAP]), int(state[_NEXT_SERVICE])
    while run < results.shape[1] and next_gap < _BATCH and next_service < _BATCH:
        arrives, ends = present == 0, False
        if present:
            if gap < 0:
                gap = variates[0, 0, next_gap]
                results[_LENGTH, run] += gap
                results[_LOG_WEIGHT, run] += variates[0, 1, next_gap]
                next_gap += 1
            if service < 0:
                service = variates[1, 0, next_service]
                results[_LOG_WEIGHT, run] += variates[1, 1, next_service]
                next_service += 1
            if service <= gap * (1 + _TIE) + _TIE * service and service < math.inf:
                gap, service, present = max(gap - service, 0.0), _NOT_DRAWN, present - 1
                ends = present == 0 and not until_overflow
            else:
                service, arrives = service - gap, True
        if arrives:
            gap, present, customers = _NOT_DRAWN, present + 1, customers + 1
            if results[_PEAK, run] < present <= reached.size:
                reached[int(present) - 1] += math.exp(
                    min(results[_LOG_WEIGHT, run], _LARGEST_LOG_WEIGHT)
                )
            results[_PEAK, run] = max(results[_PEAK, run], present)
            ends = present >= size or customers >= MOST_CUSTOMERS
            state[_CUT_SHORT] += ends and present < size
        if ends:
            state[_ALL_CUSTOMERS] += customers
            run, present, customers = run + 1, 0.0, 0.0
            service = gap = _NOT_DRAWN
    state[_RUN], state[_PRESENT], state[_CUSTOMERS] = run, present, customers
    state[_SERVICE_LEFT], state[_GAP_LEFT] = service, gap
    state[_NEXT_GAP], state[_NEXT_SERVICE] = next_gap, next_service
