"""From the kernel's log of a path to its moves, in order of time."""

import numpy as np

from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import Moves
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
    present -= np.count_nonzero(kinds == ARRIVES) - np.count_nonzero(kinds == DEPARTS)
    behind = _arrivals_between(last_arrival, end - station.tie, station, stream)
    present += np.count_nonzero(behind < start)
    behind = behind[behind >= start]
    times, kinds = np.append(times, behind), np.append(kinds, np.full(behind.size, ARRIVES))

    order = np.lexsort((kinds, times + station.tie * (kinds != DEPARTS)))
    names, counts = [], [min(present, station.capacity)]
    for kind in kinds[order].astype(int).tolist():
        is_lost = kind == IS_LOST or (kind == ARRIVES and counts[-1] >= station.capacity)
        names.append(_NAMES[IS_LOST if is_lost else kind])
        counts.append(counts[-1] + (0 if is_lost else 1 if kind == ARRIVES else -1))
    return Moves(np.append(0.0, times[order] - start), names, np.array(counts, float))


def _arrivals_between(last: float, end: float, station: Station, stream: Stream) -> Floats:
    batches = [np.array([last])]
    while batches[-1][-1] < end:
        gaps = np.empty(_GAPS_AT_ONCE)
        station.gaps.sample(stream, gaps)
        batches.append(batches[-1][-1] + np.cumsum(gaps))
    arrivals = np.concatenate(batches)[1:]
    return arrivals[arrivals < end]
