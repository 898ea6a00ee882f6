"""Renewal processes up to a limit that may differ from lane to lane and from move to move.

A lane's noise is a tape: an endless i.i.d. sequence of (gap, size) pairs, read until the gaps add
up to more than the limit. Only the part that was read is stored. Its length is a stopping time, so
the rest is independent of it, and is drawn afresh when a move needs more.
"""

from typing import NamedTuple

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_workers.numerics.compiled import Floats, Ints, kernel

# Gaps in one block, 64 MiB an array: a runaway process fails before it exhausts the memory.
_MOST_GAPS = 2**23
# A sum of decimal gaps that ends exactly at the limit is inside it, however it was rounded.
_LIMIT_WITH_ROUNDING = 1 + 1e-12
# A guess for the first block. Too few cost only some doublings of the supply.
_FIRST_GAPS_A_LANE = 4
# A block is supplied a quarter more than the last one used, and this many, so it seldom runs out.
_SPARE_GAPS = 64


class Renewals(NamedTuple):
    """What was read from the tapes of all lanes, end to end."""

    arrival_times: Floats
    gaps_read: Ints
    """The index of each gap read. A lane reads one more than its arrivals: that past its limit."""


class TapeReader:
    """A reader of each lane's stored gaps, which then goes on into a supply that lanes share."""

    def __init__(self, lanes: int) -> None:
        self.offsets = np.zeros(lanes + 1, dtype=np.int64)
        """Where each lane's arrival times start, after a read."""
        self.gaps_wanted = _FIRST_GAPS_A_LANE * lanes
        """How many fresh gaps to supply for a new block, or to add after running out."""

    def read(self, stored_offsets: Ints, gaps: Floats, limits: Floats) -> Renewals | None:
        """The arrivals up to each lane's limit, or None if the supply ran out.

        `gaps` holds the lanes' stored gaps, at `stored_offsets`, and then the supply. After None,
        extend it and read again: drawing it anew would favour long gaps.
        """
        arrival_times = np.empty(gaps.size)
        gaps_read = np.empty(gaps.size, dtype=np.int64)
        used = _read(stored_offsets, gaps, limits, self.offsets, arrival_times, gaps_read)
        if used >= 0:
            self.gaps_wanted = used + used // 4 + _SPARE_GAPS
            count = self.offsets[-1]
            return Renewals(arrival_times[:count], gaps_read[: count + limits.size])
        if gaps.size > _MOST_GAPS:
            raise JobFailed(
                f"a process made over {_MOST_GAPS // limits.size:,} jumps a path; shorten its "
                "horizon, or `truncate` its random rate"
            )
        self.gaps_wanted = gaps.size
        return None


@kernel
def _read(
    stored_offsets: Ints,
    gaps: Floats,
    limits: Floats,
    offsets: Ints,
    arrival_times: Floats,
    gaps_read: Ints,
) -> int:
    """Fills the last three arrays. Returns how much of the supply it used, or -1 if it ran out."""
    next_supplied = stored_offsets[-1]
    count = 0
    for lane in range(limits.size):
        next_stored = stored_offsets[lane]
        clock = 0.0
        limit = limits[lane]
        while True:
            if next_stored < stored_offsets[lane + 1]:
                place = next_stored
                next_stored += 1
            elif next_supplied < gaps.size:
                place = next_supplied
                next_supplied += 1
            else:
                return -1
            gaps_read[np.uint64(count + lane)] = place
            clock += gaps[np.uint64(place)]
            # Written with `not`, so that a NaN ends the lane too.
            if not clock <= limit * _LIMIT_WITH_ROUNDING or limit <= 0:
                break
            arrival_times[np.uint64(count)] = min(clock, limit)
            count += 1
        offsets[lane + 1] = count
    return int(next_supplied - stored_offsets[-1])
