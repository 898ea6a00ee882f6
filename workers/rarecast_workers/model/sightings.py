"""The failed samples that some work has met, whether or not it kept them.

A pilot's draws and a chain's rejected moves enter no estimate, but they show that failures exist.
"""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from rarecast_spec.results.result import FailedCall
from rarecast_workers.numerics.compiled import Floats

# Enough to show where a formula fails, and whether always in one way.
_EXAMPLES = 10
# A fit starts from these, and could not keep many more regions apart.
_POINTS_KEPT = 32
# Choosing them takes as long as a block of samples, so this many pile up first.
_MOST_POINTS = 8 * _POINTS_KEPT


@dataclass(frozen=True)
class Sightings:
    """Some failed samples. They add up in a fixed order, as a summary does."""

    count: int = 0
    examples: tuple[FailedCall, ...] = ()
    points: Mapping[int, list[Floats]] = field(default_factory=dict)
    """For each question that failed, blocks of the normals of some failures, a column each.

    There may be none, since not every sample is made from normals.
    """

    @property
    def wants_examples(self) -> bool:
        return len(self.examples) < _EXAMPLES

    def __add__(self, other: "Sightings") -> "Sightings":
        if not other.count:
            return self
        points = {
            question: _thinned([*self.points.get(question, []), *other.points.get(question, [])])
            for question in sorted({*self.points, *other.points})
        }
        examples = (*self.examples, *other.examples)[:_EXAMPLES]
        return Sightings(self.count + other.count, examples, points)

    def in_brief(self) -> "Sightings":
        """With no examples, and only the likeliest point of each question."""
        points = {
            question: [_far_apart(np.hstack(blocks))[:, :1]] if blocks else []
            for question, blocks in self.points.items()
        }
        return Sightings(self.count, (), points)

    def points_of(self, question: int) -> Floats | None:
        """A few of a question's, with one in each direction in which any was seen."""
        blocks = self.points.get(question)
        return _far_apart(np.hstack(blocks)) if blocks else None


def _thinned(blocks: list[Floats]) -> list[Floats]:
    is_too_many = sum(block.shape[1] for block in blocks) > _MOST_POINTS
    return [_far_apart(np.hstack(blocks))] if is_too_many else blocks


def _far_apart(z: Floats) -> Floats:
    """The likeliest point, and then each that is at the widest angle from those before it.

    So a region that was met once is not crowded out by one that was met thousands of times.
    """
    lengths = np.linalg.norm(z, axis=0)
    directions = z / np.maximum(lengths, np.finfo(float).tiny)
    chosen = [int(np.argmin(lengths))]
    nearest_cosines = np.full(lengths.size, -np.inf)
    for _ in range(min(_POINTS_KEPT, lengths.size) - 1):
        nearest_cosines = np.maximum(nearest_cosines, directions[:, chosen[-1]] @ directions)
        nearest_cosines[chosen[-1]] = np.inf
        chosen.append(int(np.argmin(nearest_cosines)))
    return z[:, chosen]


@dataclass
class Lookout:
    """Where evaluators leave what they see."""

    seen: Sightings = field(default_factory=Sightings)


class _Current(threading.local):
    lookout: Lookout | None = None


current = _Current()


def count_so_far() -> int:
    """The failed samples that this thread's lookout has seen, if it has one."""
    return current.lookout.seen.count if current.lookout else 0


@contextmanager
def looking_out() -> Iterator[Lookout]:
    """A context in which every evaluator on this thread reports its failed samples."""
    before, current.lookout = current.lookout, Lookout()
    try:
        yield current.lookout
    finally:
        current.lookout = before
