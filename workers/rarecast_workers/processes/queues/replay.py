"""The moves of a path in order of time, from the kernel's log or from a busy period's draws."""

from functools import partial

import numpy as np

from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import Moves, WayUp
from rarecast_workers.processes.queues.events import ARRIVES, BEGINS, DEPARTS, IS_LOST
from rarecast_workers.processes.queues.station import Station
from rarecast_workers.streams import Stream

_NAMES = {ARRIVES: "arrival", DEPARTS: "departure", IS_LOST: "loss"}
_GAPS_AT_ONCE = 256


def replayed(station: Station, log: Floats, present: int, stream: Stream) -> Moves:
    """The moves of a log, which has rows of times and of kinds, and ends with that many `present`.

    Where waits are read, the log ends as one customer's service starts, and lacks those who came
    behind. They have no bearing on that wait, so they are drawn here.
    """
    times, kinds = log
    start, end = times[0], times.max()
    last_arrival = times[kinds >= ARRIVES].max()
    # Departures before the start were never logged, so arrivals before it are left out too.
    times, kinds = log[:, (kinds != BEGINS) & (times >= start)]
    present -= int(np.count_nonzero(kinds == ARRIVES) - np.count_nonzero(kinds == DEPARTS))
    behind = _arrivals_between(last_arrival, end - station.tie, station, stream)
    present += int(np.count_nonzero(behind < start))
    behind = behind[behind >= start]
    times, kinds = np.append(times, behind), np.append(kinds, np.full(behind.size, ARRIVES))

    order = np.lexsort((kinds, times + station.tie * (kinds != DEPARTS)))
    names, counts = [], [min(present, station.capacity)]
    for kind in kinds[order].astype(int).tolist():
        is_lost = kind == IS_LOST or (kind == ARRIVES and counts[-1] >= station.capacity)
        names.append(_NAMES[IS_LOST if is_lost else kind])
        counts.append(counts[-1] + (0 if is_lost else 1 if kind == ARRIVES else -1))
    return Moves(np.append(0.0, times[order] - start), names, np.array(counts, float))


def way_up(station: Station, draws: Floats, level: float, is_wait: bool) -> WayUp | None:
    """One server's busy period, from rows of services and gaps, until `level` is passed."""
    departures, arrivals = np.cumsum(draws, axis=1)
    # Item n of these is of the customer after the n-th.
    waits = departures - arrivals
    gone = np.searchsorted(departures, arrivals + station.tie, side="right")
    present = np.arange(2, arrivals.size + 2) - gone
    has_passed = waits > level + station.tie if is_wait else present > level
    last = int(np.argmax(has_passed | (present <= 1)))
    if not has_passed[last] or present[last] <= 1:
        return None
    served = last + 1 if is_wait else gone[last]
    times = np.concatenate([[0], arrivals[: last + 1], departures[:served]])
    log = np.array([times, np.repeat([BEGINS, ARRIVES, DEPARTS], [1, last + 1, served])])
    used = served if is_wait else served + 1, last + 1
    return WayUp(used, partial(replayed, station, log, last + 2 - served))


def _arrivals_between(last: float, end: float, station: Station, stream: Stream) -> Floats:
    batches = [np.array([last])]
    while batches[-1][-1] < end:
        gaps = np.empty(_GAPS_AT_ONCE)
        station.gaps.sample(stream, gaps)
        batches.append(batches[-1][-1] + np.cumsum(gaps))
    arrivals = np.concatenate(batches)[1:]
    return arrivals[arrivals < end]
