"""Runs the kernel of `events`: it keeps the buffers, and refills the draws that it uses up."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.numerics.job_caches import job_cache
from rarecast_workers.processes.capabilities import Course, Moves, Reading, Runs
from rarecast_workers.processes.queues import ages, events
from rarecast_workers.processes.queues.replay import replayed
from rarecast_workers.processes.queues.station import LOG_CUT_RATIO, Station
from rarecast_workers.streams import Stream

# Variates drawn at once: enough to hide the calls from Python, and few enough to stay in cache.
_BATCH = 8192
# Few services are very old, so their rows start with this many, and double each time.
_FIRST_BATCH_OF_THE_OLD = 64
_MOST_NOTED = 2**15
# The last level is a wait or a line of 64 e^30 units, which no run could work off.
_LEVELS_PAST_THE_SERVERS = 31 * events.EVEN_LEVELS
# A wait pauses at least this often if ages matter, so that its class keeps up with it.
_MOST_LEVELS_BETWEEN_PAUSES = 16
# A pause lies this far inside its level, so that rounding cannot leave it in the one below.
_INSIDE_A_LEVEL = 0.01
# A longer path is not shown.
_MOST_MOVES = 2**18
# The kernel draws no end for a service as old as the last cut.
_WITHIN_THE_LAST_CUT = 1 - 1e-6

_age_table = job_cache(16)(ages.age_table)


class QueuePaths:
    """The `SplitPaths` of a queue. In a tie, the departure comes first."""

    def __init__(self, station: Station, course: Course, depths: Ints | None, stream: Stream):
        self._station, self._stream = station, stream
        youngest, self._worths = _age_table(station)
        self._rules = rules = _rules_of(station, course, youngest)
        classes = ages.CLASSES if self._worths.size else 1
        self.visits = np.zeros((station.servers + _LEVELS_PAST_THE_SERVERS, classes))
        self._depths = np.zeros((1, classes), np.int64) if depths is None else depths
        self._pauses = _pauses_of(rules, self._depths)
        self._draws = np.empty((events.SERVICES + station.cuts.size, _BATCH))
        self._left = np.zeros(len(self._draws), np.int64)
        self._batches = np.full(len(self._draws), _FIRST_BATCH_OF_THE_OLD)
        self._batches[: events.SERVICES + 1] = _BATCH
        has_ring = course.reading is Reading.WAIT and rules.room < math.inf
        self._path = np.zeros(events.HEAD + 2 * rules.servers + int(rules.room if has_ring else 0))
        self._path[[events.IS_MAIN, events.IS_DUE]] = 1
        if course.warm_up:
            self._start_with(station.ages_at_a_start(stream))
        self._stack = np.empty(0)
        self._counters = np.zeros(events.COUNTERS, np.int64)
        self._noted = np.empty((3, _MOST_NOTED))
        self._noted_before = 0
        self._runs = np.zeros((len(Runs._fields), course.runs))
        self._log = np.empty((2, 0))

    @property
    def runs(self) -> Runs:
        return Runs(*self._runs[:, : self._counters[events.RUN]])

    @property
    def steps(self) -> int:
        return int(self._counters[events.STEPS])

    def readings(self, most_steps: float = math.inf) -> Iterator[Floats]:
        while not self._is_done and self.steps < most_steps:
            if (noted := self._note(_MOST_NOTED, most_steps)).size:
                yield noted

    def moves_to(self, reading: int, stream: Stream) -> Moves | None:
        if not self._log.size:
            self._log = np.empty((2, _MOST_MOVES))
        while self._noted_before <= reading and not self._is_done:
            self._note(min(reading + 1 - self._noted_before, _MOST_NOTED))
        logged, present = self._counters[[events.MOVES_TO_IT, events.PRESENT_THEN]]
        if logged > _MOST_MOVES:
            return None
        return replayed(self._station, self._log[:, :logged], present, stream)

    @property
    def _is_done(self) -> bool:
        return bool(self._counters[events.RUN] == self._runs.shape[1])

    def _start_with(self, their_ages: Floats) -> None:
        """Starts services of these ages. They are stale, so the kernel draws their ends."""
        servers = self._path[events.HEAD : events.HEAD + 2 * their_ages.size]
        oldest = self._station.cuts[-1] * _WITHIN_THE_LAST_CUT
        servers[::2], servers[1::2] = math.inf, -np.minimum(their_ages, oldest)
        self._path[[events.BUSY, events.STALE]] = their_ages.size

    @cancellation.Activity("simulating the long runs of a queue", "queue")
    def _note(self, count: int, most_steps: float = math.inf) -> Floats:
        """Goes on until it has that many more readings, and gives them."""
        counters = self._counters
        counters[events.NOTED] = 0
        while counters[events.NOTED] < count and not self._is_done and self.steps < most_steps:
            self._refill()
            events.advance(
                *(self._rules, self._station.cuts, self._worths, self._depths, self._pauses),
                *(self._draws, self._left, self._path, self._stack, counters),
                *(self._noted, count, self.visits, self._runs, self._log),
            )
        self._noted_before += counters[events.NOTED]
        return self._noted[:, : counters[events.NOTED]]

    def _refill(self) -> None:
        cancellation.check()
        needed = self._counters[events.STACKED] + 2 * self._path.size
        if needed > self._stack.size:
            self._stack = np.append(self._stack, np.empty(needed + _BATCH))
        for row in (events.GAPS, events.UNIFORMS, events.SERVICES, self._counters[events.WANTED]):
            if not self._left[row]:
                self._left[row] = count = self._batches[row]
                self._batches[row] = min(2 * count, _BATCH)
                self._draw(row, self._draws[row, :count])

    def _draw(self, row: int, out: Floats) -> None:
        station, stream = self._station, self._stream
        if row == events.UNIFORMS:
            stream.uniform(out)
        elif row <= events.SERVICES:
            (station.gaps if row == events.GAPS else station.service).sample(stream, out)
        else:
            log_tails = -LOG_CUT_RATIO * (row - events.SERVICES) - stream.exponential(out)
            station.service.from_normal(-special.ndtri_exp(log_tails), out)


def _rules_of(station: Station, course: Course, youngest: float) -> events.Rules:
    return events.Rules(
        servers=station.servers,
        room=float(station.capacity - station.servers),
        tie=station.tie,
        pace=station.typical_service / station.servers,
        is_memoryless=station.has_memoryless_service,
        youngest=youngest,
        reading=int(course.reading),
        customers=float(course.customers),
        warm_up=float(course.warm_up),
        top=float(course.top),
        ends_when_empty=course.ends_when_empty,
        horizon=float(course.horizon),
    )


def _pauses_of(rules: events.Rules, depths: Ints) -> Floats:
    """For each cell, the wait at which a deeper level begins."""
    levels = np.arange(len(depths), dtype=float)[:, None]
    is_deeper = np.diff(depths, axis=0, append=depths[-1:]) > 0
    if depths.shape[1] > 1:
        is_deeper[:-1] |= levels[:-1] % _MOST_LEVELS_BETWEEN_PAUSES == 0
    rises = np.where(is_deeper & (levels >= rules.servers), levels + 1, math.inf)
    excess = np.minimum.accumulate(rises[::-1])[::-1] - rules.servers + _INSIDE_A_LEVEL
    even = events.EVEN_LEVELS
    unit = rules.pace / events.LEVELS_A_PACE
    return unit * np.where(excess > even, even * np.exp(excess / even - 1), excess)
