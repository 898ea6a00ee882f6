"""What every random entry of a model offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import singledispatch
from typing import Any, NamedTuple

from rarecast_spec.base import Spec
from rarecast_spec.formula.graph import Node
from rarecast_workers.compiled import Floats
from rarecast_workers.distributions import Law
from rarecast_workers.noise import NoiseLayout, Source

Readers = Sequence[Node]
"""The nodes that read an entry, so that work which none of them needs can be skipped."""


class Randomness(IntEnum):
    """What one sample takes. A method that can handle one kind can handle those before it."""

    NORMALS = 1
    POINTS = 2
    """Poisson points too."""
    OPEN_ENDED = 3
    """A run of random length, which can be drawn afresh but not shaken."""
    ENDLESS = 4
    """A run that never ends."""


@dataclass
class Binding:
    """A model being tied to one source of noise. Its `steps`, run in order, make the next block."""

    source: Source
    steps: list[Callable[[], object]] = field(default_factory=list)
    cut_short: int = 0
    """How many runs of the latest block were stopped at a cap before they had ended."""


class Ingredient(NamedTuple):
    """Independent draws of one law, which a change of measure can replace."""

    law: Law
    place: slice | int
    """Rows of normals, or the slot of a list of Poisson points whose sizes they are."""
    rate: float = 0.0
    span: float = 0.0

    @property
    def expected(self) -> float:
        """How many points there are, on average."""
        return self.rate * self.span


class Summands(NamedTuple):
    """A reading as a constant, plus a factor times each draw, plus so much for each point."""

    factors: Floats
    constant: float = 0.0
    per_point: float = 0.0


class RandomEntry(ABC):
    @property
    @abstractmethod
    def held(self) -> float:
        """How many numbers one sample holds at once, on average. Blocks are sized by it."""

    def cost(self, readers: Readers) -> float:
        """Roughly nanoseconds a sample."""
        return 2 * self.held

    def randomness(self, readers: Readers) -> Randomness:
        return Randomness.NORMALS

    def check(self, readers: Readers) -> None:  # noqa: B027
        """Raises `InvalidJob` if what is read of it does not exist."""

    @abstractmethod
    def claim(self, layout: NoiseLayout) -> Any:
        """Claims its noise, and returns where that lies: its place."""

    @abstractmethod
    def bind(self, binding: Binding, place: Any, readers: Readers) -> Any:
        """Adds its steps, and returns the value that they keep up to date."""

    def ingredients(self, place: Any) -> dict[str, Ingredient]:
        """By the parameter that gives each law; a variable's own has the empty name."""
        return {}

    def summands(self, reader: Node, weights: Floats, is_shaped: bool) -> Summands | None:
        """A weighted sum of a reader's rows, as a sum over the entry's one ingredient.

        If it `is_shaped`, a function has been applied to each row first.
        """
        return None

    def sample_in(self, value: Any, lane: int) -> Any:
        """One sample of a bound value, as plain data in the model's own units."""
        if isinstance(value, dict):
            return {name: float(row[0, lane]) for (name, _), row in value.items()}
        return value[:, lane].tolist()


@singledispatch
def entry_for(spec: Spec) -> RandomEntry:
    raise TypeError(f"no entry is registered for {type(spec).__name__}")
