"""The caps on listing a chain's states and solving for their values.

Work is counted in nominal nanoseconds and never timed, so the same states are listed everywhere.
"""

from dataclasses import dataclass

from rarecast_workers.numerics import cancellation
from rarecast_workers.sampling.suitability import Unsuited


@dataclass(frozen=True)
class Effort:
    """How far a listing may go."""

    states: int
    numbers: int
    """The most in the table of the states, and in that of their values."""
    nanoseconds: float

    @property
    def edges(self) -> int:
        """The most moves between states. Each takes several numbers, in several copies."""
        return self.numbers // 4


QUICK = Effort(states=2**14, numbers=2**21, nanoseconds=3e8)
"""It costs no more than the pilots that it spares, so it is tried first."""
THOROUGH = Effort(states=2**20, numbers=2**24, nanoseconds=6e9)
"""A table is then 128 MiB at most, and all of them about 1 GiB."""


class TooCostly(Unsuited):
    """The work has passed its cap."""


class Meter:
    """Counts work against an `Effort`."""

    def __init__(self, effort: Effort) -> None:
        self.effort = effort
        self.left = effort.nanoseconds

    def spend(self, nanoseconds: float) -> None:
        cancellation.check()
        self.left -= nanoseconds
        if self.left < 0:
            raise TooCostly
