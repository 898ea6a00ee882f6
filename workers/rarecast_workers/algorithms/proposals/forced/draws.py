"""The normals and Poisson points of some samples, and the source that hands them to a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from rarecast_workers.noise import Arrivals, GivenNormals, Noise, NoiseLayout, Points
from rarecast_workers.numerics.compiled import Flags, Floats, Ints, kernel
from rarecast_workers.streams import Stream


class Marks(NamedTuple):
    """The normals behind the sizes of one list's points, lane after lane."""

    counts: Ints
    normals: Floats

    @property
    def starts(self) -> Ints:
        return np.cumsum(self.counts) - self.counts

    @property
    def lanes(self) -> Ints:
        """The lane of each point."""
        return np.repeat(np.arange(self.counts.size), self.counts)


class Model(Protocol):
    """What earlier noise decides about later: see `lookahead.Lookahead`."""

    def unread(self, draws: "Draws") -> Flags | None: ...

    def edges(self, rows: slice, bound: float, draws: "Draws") -> Floats: ...


@dataclass(frozen=True)
class Draws:
    """The noise of some samples, a column or a lane each. The points' times are left open."""

    normals: Floats
    lists: list[Marks]
    model: Model | None = None

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        if len(parts) == 1:
            return parts[0]
        lists = [
            Marks(*map(np.concatenate, zip(*marks, strict=True)))
            for marks in zip(*(part.lists for part in parts), strict=True)
        ]
        return cls(np.hstack([part.normals for part in parts]), lists, parts[0].model)

    @classmethod
    def of(cls, noise: Noise, model: Model) -> "Draws":
        """The noise that a pCN source holds, without its points' times."""
        lists = []
        for points in noise.lists:
            empty = Marks(points.counts, np.empty(0))
            places = np.arange(points.counts.sum()) + (points.starts - empty.starts)[empty.lanes]
            lists.append(Marks(points.counts, points.marks[places]))
        return cls(noise.normals, lists, model)

    @property
    def lanes(self) -> int:
        return self.normals.shape[1]

    @cached_property
    def unread(self) -> Flags | None:
        """The normals that lie past the end of a vector."""
        return self.model.unread(self) if self.model else None

    def edges(self, first: int, rows: int, bound: float) -> Floats:
        """For those rows, the normal past which each value is above the bound."""
        assert self.model
        if (first, rows, bound) not in self._edges:
            edges = self.model.edges(slice(first, first + rows), bound, self)
            self._edges[first, rows, bound] = edges
        return self._edges[first, rows, bound]

    def as_they_are_now(self) -> "Draws":
        """The same arrays, to ask while they still change, since an answer is remembered."""
        return Draws(self.normals, self.lists, self.model)

    @cached_property
    def _edges(self) -> dict[tuple[int, int, float], Floats]:
        return {}

    def sums(self) -> Floats:
        """A row for each coordinate of a `Tilt`: each normal, and each list's count and sum."""
        return self._by_coordinate(self._read, [marks.normals for marks in self.lists])

    def squares(self) -> Floats:
        """The same with each normal squared."""
        return self._by_coordinate(self._read**2, [marks.normals**2 for marks in self.lists])

    @property
    def _read(self) -> Floats:
        return self.normals if self.unread is None else np.where(self.unread, 0.0, self.normals)

    def _by_coordinate(self, of_rows: Floats, of_points: list[Floats]) -> Floats:
        rows = [of_rows]
        for marks, values in zip(self.lists, of_points, strict=True):
            rows.append(np.stack([marks.counts, _totals(marks.counts, values)]))
        return np.vstack(rows) if self.lists else of_rows

    def as_noise(self) -> Noise:
        """The same noise as a pCN source holds it, with every point at time 0."""
        noise = Noise(NoiseLayout(len(self.normals), len(self.lists)), self.lanes)
        noise.normals[:] = self.normals
        for points, marks in zip(noise.lists, self.lists, strict=True):
            points.starts, points.counts, points.marks = marks.starts, marks.counts, marks.normals
            points.arrival_times = np.zeros(marks.normals.size)
            points.longest = int(marks.counts.max())
        return noise


class GivenDraws(GivenNormals):
    """The source of the `Draws` that it was last given. Times and other noise are drawn afresh."""

    def __init__(self, stream: Stream, lanes: int, rows: int) -> None:
        super().__init__(stream, lanes, rows)
        self._lists: list[Marks] = []

    def give(self, draws: Draws) -> None:
        """Any lanes that it has to spare get normals of 0 and no points."""
        spare = self.lanes - draws.lanes
        self.normals[:, : draws.lanes] = draws.normals
        self.normals[:, draws.lanes :] = 0
        self._lists = [
            Marks(np.pad(counts, (0, spare)) if spare else counts, normals)
            for counts, normals in draws.lists
        ]

    def points(self, arrivals: Arrivals, slot: int) -> Callable[[], Points]:
        def given() -> Points:
            marks = self._lists[slot]
            sizes = np.empty(marks.normals.size)
            arrivals.sizes.from_normal(marks.normals, sizes)
            offsets = np.concatenate([[0], np.cumsum(marks.counts)])
            times = self._sorted_uniforms(marks, offsets) if arrivals.needs_times else np.empty(0)
            return Points(offsets, arrivals.span * times, sizes)

        return given

    def _sorted_uniforms(self, marks: Marks, offsets: Ints) -> Floats:
        """n sorted uniforms are the partial sums of n + 1 exponentials, over their total."""
        gaps = self.stream.exponential(np.empty(marks.normals.size + self.lanes))
        clock = np.concatenate([[0.0], np.cumsum(gaps)])
        ends = clock[offsets + np.arange(self.lanes + 1)]
        lanes = marks.lanes
        at_points = clock[np.arange(lanes.size) + lanes + 1]
        return (at_points - ends[lanes]) / np.diff(ends)[lanes]


@kernel
def _totals(counts: Ints, values: Floats) -> Floats:
    totals, start = np.empty(counts.size), 0
    for lane in range(counts.size):
        totals[lane] = values[start : start + counts[lane]].sum()
        start += counts[lane]
    return totals
