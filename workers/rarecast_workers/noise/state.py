"""The noise of a block of samples, kept so that chains can move it, accept it or copy it."""

from dataclasses import dataclass, field

import numpy as np

from rarecast_workers.numerics.compiled import Floats, Ints, aligned, kernel


@dataclass
class NoiseLayout:
    """How much noise a model reads: rows of normals, and lists of points.

    Each entry claims its share once, in a fixed order.
    """

    normals: int = 0
    lists: int = 0
    claims: list[slice] = field(default_factory=list, compare=False)
    """The rows of each claim of normals."""

    def claim_normals(self, count: int) -> slice:
        """Reserves `count` rows of normals, and returns them."""
        self.normals += count
        self.claims.append(slice(self.normals - count, self.normals))
        return self.claims[-1]

    def claim_list(self) -> int:
        """Reserves a list of points, and returns its slot."""
        self.lists += 1
        return self.lists - 1


class PointLists:
    """A list of (arrival time, mark) for each lane, where a mark is the normal behind a size.

    A lane's items are the `counts[lane]` from `starts[lane]` onward.
    """

    def __init__(self, lanes: int) -> None:
        self.starts = np.zeros(lanes, dtype=np.int64)
        self.counts = np.zeros(lanes, dtype=np.int64)
        self.arrival_times = self.marks = np.empty(0)
        self.longest = 0
        """An upper bound on `counts`."""
        self._capacity = 0

    def copy_lanes(self, source: "PointLists", origins: Ints, targets: Ints) -> None:
        """Overwrites the lanes `targets` with the lanes `origins` of `source`."""
        self.longest = max(self.longest, source.longest)
        if self.longest > self._capacity:
            # With some to spare, so that lists which keep growing are seldom laid out again.
            self._widen(self.longest + self.longest // 4 + 2)
        _copy_lists(*source.arrays(), origins, *self.arrays(), targets)

    def arrays(self) -> tuple[Ints, Ints, Floats, Floats]:
        """The four arrays, in the order in which kernels take them."""
        return self.starts, self.counts, self.arrival_times, self.marks

    def _widen(self, capacity: int) -> None:
        """Gives every lane the same capacity, so that one list can be replaced in place."""
        old = self.arrays()
        lanes = np.arange(self.counts.size)
        self._capacity = capacity
        self.starts = lanes * capacity
        self.arrival_times = np.zeros(lanes.size * capacity)
        self.marks = np.zeros(lanes.size * capacity)
        _copy_lists(*old, lanes, *self.arrays(), lanes)


class Noise:
    """All the randomness of a block: `normals`, a column a lane, and `lists` of points by slot."""

    def __init__(self, layout: NoiseLayout, lanes: int) -> None:
        self.normals = aligned((layout.normals, lanes))
        self.normals.fill(0)
        self.lists = [PointLists(lanes) for _ in range(layout.lists)]

    @property
    def layout(self) -> NoiseLayout:
        return NoiseLayout(len(self.normals), len(self.lists))

    def copy_lanes(self, source: "Noise", origins: Ints, targets: Ints) -> None:
        """Overwrites the lanes `targets` with the lanes `origins` of another state, in order."""
        if self.normals.size:
            _copy_columns(source.normals, origins, self.normals, targets)
        for mine, theirs in zip(self.lists, source.lists, strict=True):
            mine.copy_lanes(theirs, origins, targets)


@kernel
def _copy_columns(source: Floats, origins: Ints, target: Floats, targets: Ints) -> None:
    for row in range(source.shape[0]):
        for i in range(origins.size):
            target[row, np.uint64(targets[i])] = source[row, np.uint64(origins[i])]


@kernel
def _copy_lists(
    starts: Ints,
    counts: Ints,
    arrival_times: Floats,
    marks: Floats,
    origins: Ints,
    new_starts: Ints,
    new_counts: Ints,
    new_times: Floats,
    new_marks: Floats,
    targets: Ints,
) -> None:
    for i in range(origins.size):
        origin, target = starts[origins[i]], new_starts[targets[i]]
        count = counts[origins[i]]
        new_counts[targets[i]] = count
        for k in range(count):
            new_times[np.uint64(target + k)] = arrival_times[np.uint64(origin + k)]
            new_marks[np.uint64(target + k)] = marks[np.uint64(origin + k)]
