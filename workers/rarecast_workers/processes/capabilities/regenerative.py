"""Entries that start afresh at the end of each cycle, as a queue does when it empties."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

from rarecast_spec.formula.graph import Node
from rarecast_workers.distributions.measure_change.changes import ChangeOfMeasure
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities.excursions import Moves
from rarecast_workers.processes.capabilities.random_walk import RandomWalkMaximum
from rarecast_workers.streams import Stream


@dataclass(frozen=True)
class CyclePeak:
    """The highest level within one cycle."""


@dataclass(frozen=True)
class TimeToLevel:
    """The time until the process first reaches `level`, over however many cycles."""

    level: int


class Cycles(NamedTuple):
    """Some simulated cycles. Each array has an item a cycle."""

    peaks: Floats
    """The highest levels."""
    lengths: Floats
    """The times up to the level, or to the start of the next cycle."""
    log_weights: Floats
    """The log likelihood ratios at their ends."""
    cut_short: int
    """How many of them were stopped at a cap before they had ended."""


class WayUp(NamedTuple):
    """One cycle, up to a level."""

    used: Sequence[int]
    """How many draws of each term of the driving walk it took."""
    moves: Callable[[Stream], Moves]
    """Lists its moves. Any that had no bearing on the level are drawn from the stream."""


class CycleSimulator(Protocol):
    """Simulates cycles of one process. It holds buffers, so it belongs to one thread."""

    def run(self, count: int, size: float, *, reached: Floats = ...) -> Cycles:
        """Simulates `count` cycles, each until it ends or reaches the level `size`.

        Item k of `reached`, if given, gains each cycle's weight when it first reaches k + 1.
        """


@runtime_checkable
class Regenerative(Protocol):
    """An entry with a whole-number level, whose cycles are independent and alike."""

    def cycle_functional(self, reader: Node) -> CyclePeak | TimeToLevel | None:
        """What a reader asks of its cycles, or None if it asks something else."""

    def driving_walk(self) -> RandomWalkMaximum:
        """The walk that climbs as the level does, so that tilting it makes high levels typical."""

    def cycles(self, changes: Sequence[ChangeOfMeasure], stream: Stream) -> CycleSimulator:
        """Its cycles under a change of measure for each term of the driving walk."""

    def way_up(self, reader: Node, level: float, draws: Floats) -> WayUp | None:
        """The cycle with these draws, a row a term, if what is read passes `level` within it."""
