"""A solved value function, and the samples that it steers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from rarecast_workers.algorithms.chains.listed.network import Network
from rarecast_workers.algorithms.chains.listed.steered_paths import Walker
from rarecast_workers.numerics.compiled import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Steering(ABC):
    """A path that leaves the listed states earns nothing more, and `escapes` bounds that loss."""

    network: Network
    values: Floats
    """For each start, the mean size of what a path earns."""
    escapes: Floats
    """For each start, the probability that a path leaves the list."""
    largest_value: float
    residual: float
    """The most by which one move can change a path's term, as a share of it."""
    least_error: float = 0.0
    """A relative error that leaving the list adds in some other way."""

    @property
    def cells(self) -> int:
        """How many cells of time a path crosses."""
        return 0

    def terms(self, walker: Walker, starts: Ints) -> Floats:
        """A sample of the answer from each of those rows."""
        terms, runs = self.network.payoffs[starts], ~self.network.is_end[starts]
        terms[runs] = self._walked(walker, starts[runs])
        return terms

    @abstractmethod
    def _walked(self, walker: Walker, starts: Ints) -> Floats:
        """The same, from rows at which a path has not already stopped."""

    def show(self, walker: Walker, start: Ints) -> Floats:
        """Walks one path of a scenario, so that the walker's log holds it, and gives its weight."""
        return self.terms(walker, start)
