"""How many independent samples each chunk takes.

Sizes follow from counted costs and never from a clock, so a job has the same chunks, and so the
same digits, on any machine.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

from rarecast_workers.model import Program

# A full chunk is long beside the cost of starting it, and short beside a task.
_NANOSECONDS_A_CHUNK = 2e7
# Each chunk maps its buffers afresh, which it makes up for by using them for this many blocks,
# as long as it then still fits in a short task.
_BLOCKS_A_CHUNK = 64
_NANOSECONDS_A_LONG_CHUNK = 1e8
# Even one block is cut short at this, since a run can be stopped only between chunks.
_NANOSECONDS_A_LONGEST_CHUNK = 1e9
# A chunk is then soon a quarter or less of all before it, which bounds how far a stop is overshot.
_CHUNKS_A_DOUBLING = 4
# A run of known length starts with chunks of up to a third of it, so it can still stop early.
_CHUNKS_OF_A_KNOWN_RUN = 3
# Some thousands of samples are enough for an easy job, which should not have to take more.
_MOST_IN_A_FIRST_CHUNK = 4096
_MOST_IN_A_FIRST_CHUNK_BY_COST = 2048
# A user's function may take a second a sample, whatever its counted cost. So its chunks start
# small, and even a short run has enough of them to keep many workers busy.
_FIRST_CHUNK_OF_A_USER_FUNCTION = 32
_LEAST_CHUNKS_OF_A_USER_FUNCTION = 64
# A chunk's calls of a simulator run side by side, and all are paid for before the stop rule looks.
# These keep a few workers busy from the start, and soon overshoot a stop by 1/16 at most.
_FIRST_CHUNK_OF_CALLS = 16
_LARGEST_CHUNK_OF_CALLS = 1024
_CHUNKS_OF_CALLS_A_DOUBLING = 16


@dataclass(frozen=True)
class Schedule:
    """Chunks double in size from `first` to `largest`, and end at exactly `total` samples.

    Small chunks let an easy job stop early, and large ones keep a long job's overhead low.
    """

    first: int
    largest: int
    total: float = math.inf
    spreads: bool = False
    """Whether even a small total should leave chunks for every worker."""
    cost: float = 0.0
    """The counted nanoseconds of a sample, or 0 if it is not known."""

    chunks_a_doubling: ClassVar[int] = _CHUNKS_A_DOUBLING

    @classmethod
    def suited_to(cls, program: Program, overhead: float = 0.0) -> "Schedule":
        """The schedule of a program whose samples each cost `overhead` more nanoseconds."""
        cost = program.cost + overhead
        if program.simulators:
            return _OfCalls(_FIRST_CHUNK_OF_CALLS, _LARGEST_CHUNK_OF_CALLS, cost=cost)
        if program.calls_user_function:
            first = min(program.lanes, _FIRST_CHUNK_OF_A_USER_FUNCTION)
            return replace(cls.at_cost(cost, least=first, most_first=first), spreads=True)
        many_blocks = min(_BLOCKS_A_CHUNK * program.lanes, int(_NANOSECONDS_A_LONG_CHUNK / cost))
        one_block = min(program.lanes, int(_NANOSECONDS_A_LONGEST_CHUNK / cost) + 1)
        most_first = min(program.lanes, _MOST_IN_A_FIRST_CHUNK)
        return cls.at_cost(cost, least=max(many_blocks, one_block), most_first=most_first)

    @classmethod
    def at_cost(
        cls, nanoseconds: float, least: int = 1, most_first: int = _MOST_IN_A_FIRST_CHUNK_BY_COST
    ) -> "Schedule":
        """The schedule of samples of this cost. A slow full chunk still has about `least`."""
        largest = max(_NANOSECONDS_A_CHUNK / nanoseconds, least)
        first = int(min(largest, most_first))
        return cls(first, _doubled_up_to(first, largest), cost=nanoseconds)

    @classmethod
    def even(cls, size: int) -> "Schedule":
        """Chunks of one size, as replicates must be."""
        return cls(size, size)

    def expecting(self, samples: float) -> "Schedule":
        """This schedule without the chunks that are far too small for a run of about that many."""
        first = min(samples / _CHUNKS_OF_A_KNOWN_RUN, self.largest)
        return replace(self, first=_doubled_up_to(self.first, first))

    def ending_at(self, total: float) -> "Schedule":
        """This schedule cut off at `total` samples, in smaller chunks if it `spreads`."""
        largest: float = self.largest
        if self.spreads:
            largest = min(largest, total / _LEAST_CHUNKS_OF_A_USER_FUNCTION)
        first = min(self.first, max(int(largest), 1))
        return type(self)(first, _doubled_up_to(first, largest), total, cost=self.cost)

    def start(self, chunk: int) -> int:
        """The samples in all chunks before this one, were there no `total`."""
        most_doublings = (self.largest // self.first).bit_length() - 1
        doublings = min(chunk // self.chunks_a_doubling, most_doublings)
        size = self.first << doublings
        in_smaller_chunks = self.chunks_a_doubling * (size - self.first)
        return in_smaller_chunks + (chunk - self.chunks_a_doubling * doublings) * size

    def size(self, chunk: int) -> int:
        return int(min(self.start(chunk + 1), self.total)) - self.start(chunk)

    @property
    def chunks(self) -> int | None:
        """How many chunks it has, or None if it has no end."""
        if self.total == math.inf:
            return None
        chunk = 0
        while self.start(chunk) < self.total and self.size(chunk) < self.largest:
            chunk += 1
        samples_left = max(int(self.total) - self.start(chunk), 0)
        # In whole numbers, since a total may be past those that a float holds exactly.
        return chunk + (samples_left + self.largest - 1) // self.largest


class _OfCalls(Schedule):
    """Its sizes do not depend on the stop, so a longer run meets a shorter one's calls again."""

    chunks_a_doubling = _CHUNKS_OF_CALLS_A_DOUBLING

    def expecting(self, samples: float) -> Schedule:
        return self


def _doubled_up_to(size: int, limit: float) -> int:
    """`size`, doubled as often as it can be without passing `limit`."""
    return size << int(math.log2(max(limit / size, 1)))
