"""Entries that can split their own paths on each excursion from their usual states, as queues do.

Such a process sorts its states into cells, by a level and by a class of age, and a method gives
each cell a depth. The cells of depth 0 are home. A main path of weight 1 is simulated plainly, and
counts only what it sees in steps from home. Each time that it leaves, copies take over until they
are home again. A copy that comes to a deeper cell is split until its weight is 2^-depth, and one
that is far too light for its cell plays Russian roulette. Neither changes any expected sum of
weights, so the depths decide the variance and the cost, and never the mean.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol, runtime_checkable

from rarecast_spec.formula.graph import Node
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.streams import Stream


class Reading(IntEnum):
    """What a path notes down, with its weight."""

    WAIT = 0
    """The wait of each customer who is let in."""
    COUNT = 1
    """The number that each arrival finds."""
    PEAK = 2
    """Each number that is present for the first time in its run."""
    TIME = 3
    """The time at which the `top` is reached."""

    @property
    def is_steady(self) -> bool:
        """Whether it is of the long run, and not of runs from an empty start."""
        return self in (Reading.WAIT, Reading.COUNT)


@dataclass(frozen=True)
class Course:
    """How far the main path goes: each of its `runs` lasts until the first of these ends."""

    reading: Reading
    runs: int = 1
    customers: float = math.inf
    """The most that count in a run."""
    warm_up: int = 0
    """The customers before those. With any, a run starts near the steady state, and not empty."""
    top: float = math.inf
    """The number present that ends a path. After a warm-up, it ends copies alone."""
    ends_when_empty: bool = False
    horizon: float = math.inf


class Runs(NamedTuple):
    """How the main path's runs ended. Each array has an item a run."""

    peaks: Floats
    times: Floats
    customers: Floats
    is_cut_short: Floats
    """1 where it was `Course.customers` that ended it."""


class Moves(NamedTuple):
    """A path from its last step at home: its start, and then each move."""

    times: Floats
    names: Sequence[str]
    present: Floats


class SplitPaths(Protocol):
    """One course of a main path and its copies. It holds buffers, so it belongs to one thread."""

    @property
    def runs(self) -> Runs: ...

    @property
    def visits(self) -> Floats:
        """The weight of the steps into each cell so far, a row a level and a column a class."""

    @property
    def steps(self) -> int:
        """The steps so far, of all paths together."""

    def readings(self, most_steps: float = ...) -> Iterator[Floats]:
        """Batches, each valid until the next, with rows of values, weights and levels."""

    def moves_to(self, reading: int, stream: Stream) -> Moves | None:
        """Goes on to the reading of that number, and gives its path unless that is too long.

        Any moves that the reading did not need are drawn from `stream`.
        """


@runtime_checkable
class HasExcursions(Protocol):
    """An entry whose paths can be split as they stray from its usual states."""

    @property
    def mean_gap(self) -> float:
        """The mean time from one arrival to the next."""

    @property
    def is_stable(self) -> bool: ...

    @property
    def starts_steady(self) -> bool:
        """Whether a run with a warm-up is in the steady state from its very start."""

    def reading_of(self, reader: Node) -> tuple[Reading, float]:
        """What a reader asks, and the number present past which it need not look."""

    def memory(self, share: float) -> float:
        """The arrivals during a service so long that longer ones are that share of all work."""

    def has_finite_variance(self) -> bool:
        """Whether a service has one, and so the length of an excursion."""

    def has_steady_mean(self) -> bool:
        """Whether the long run's wait and count have finite means."""

    def split_paths(self, course: Course, depths: Ints | None, stream: Stream) -> SplitPaths:
        """Levels past the last row of `depths` have that row's. With None, nothing is split."""
