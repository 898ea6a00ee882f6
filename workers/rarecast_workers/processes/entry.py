"""What every random entry of a model offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any

from rarecast_spec.base import Spec
from rarecast_workers.noise import NoiseLayout, Source


@dataclass
class Binding:
    """A model being tied to one source of noise. Its `steps`, run in order, make the next block."""

    source: Source
    steps: list[Callable[[], object]] = field(default_factory=list)


class RandomEntry(ABC):
    @property
    @abstractmethod
    def numbers(self) -> float:
        """How many random numbers one sample takes, on average. Blocks are sized by it."""

    @abstractmethod
    def claim(self, layout: NoiseLayout) -> Any:
        """Claims its noise, and returns where that lies."""

    @abstractmethod
    def bind(self, binding: Binding, place: Any, readers: Collection[str]) -> Any:
        """Adds its steps, and returns the value that they keep up to date.

        `place` is what `claim` returned. `readers` are the operations that read the value, so
        that work which none of them needs can be skipped.
        """

    @abstractmethod
    def sample_in(self, value: Any, lane: int) -> Any:
        """One sample of a bound value, as plain data in the model's own units."""


@singledispatch
def entry_for(spec: Spec) -> RandomEntry:
    raise TypeError(f"no entry is registered for {type(spec).__name__}")
