"""What every univariate law offers."""

from abc import ABC, abstractmethod

from rarecast_workers.compiled import Floats
from rarecast_workers.streams import Stream


class Law(ABC):
    """The law of one number. It holds no buffers, so threads may share it.

    Arrays are contiguous and one-dimensional, and `out` is never the same memory as an input.
    """

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The smallest closed interval that holds every value."""

    @abstractmethod
    def sample(self, stream: Stream, out: Floats) -> None:
        """Fills `out` with independent draws, by the fastest exact way."""

    @abstractmethod
    def from_normal(self, z: Floats, out: Floats) -> None:
        """The quantiles at the levels Phi(z): non-decreasing in z, and accurate in both tails."""
