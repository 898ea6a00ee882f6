"""The interface through which a model's entries get their randomness."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from rarecast_workers.distributions import Law
from rarecast_workers.distributions.families.elementary import Normal
from rarecast_workers.noise import sequences
from rarecast_workers.numerics.compiled import Floats, Ints, Scratch, aligned
from rarecast_workers.streams import Stream

NO_TIMES = np.empty(0)
_STANDARD_NORMAL = Normal(0.0, 1.0)


@dataclass(frozen=True)
class Arrivals:
    """A marked Poisson process on [0, span]. `needs_times` says if anything reads its times."""

    rate: float
    span: float
    sizes: Law
    needs_times: bool


class Points(NamedTuple):
    """The points of all lanes, end to end: a lane's are at `offsets[lane]:offsets[lane + 1]`."""

    offsets: Ints
    arrival_times: Floats
    """The times, rising within each lane. Meaningless, and perhaps empty, unless asked for."""
    sizes: Floats


class MarkovKernel(Protocol):
    """A Markov kernel that is reversible for an entry's law. States are columns."""

    def burn_in(self, states: Floats) -> None:
        """Overwrites `states` with approximate draws from the stationary law."""

    def pcn_step(self, states: Floats, correlation: float) -> None:
        """Takes one step in place, which is shorter as `correlation` nears 1 and is none at 1."""


class Source(ABC):
    """A supplier of the four kinds of noise, for a block of `lanes` samples.

    An entry calls a method once, when it is bound, and gets a step: a function that gives the next
    block every time that it is called, and may reuse its arrays. `rows` and `slot` are the entry's
    place in the `NoiseLayout`.
    """

    def __init__(self, stream: Stream, lanes: int) -> None:
        self.stream = stream
        self.lanes = lanes

    @property
    def latest_normals(self) -> Floats | None:
        """Those of the latest block, a column a lane, if it makes its variates from normals."""
        return None

    def share_as_extreme(self, lane: int) -> float:
        """Roughly that of the model's own draws, for a sample that a method may have pushed out."""
        normals = self.latest_normals
        if normals is None or not len(normals):
            return 1.0
        z = normals[:, lane]
        in_one_variable = 2 * z.size * special.ndtr(-np.abs(z).max())
        return float(min(in_one_variable, special.chdtrc(z.size, z @ z)))

    @abstractmethod
    def variates(self, law: Law, rows: slice, out: Floats) -> Callable[[], None]:
        """A step that fills `out`, of shape (rows, lanes), with independent values of `law`."""

    @abstractmethod
    def points(self, arrivals: Arrivals, slot: int) -> Callable[[], Points]:
        """A step that gives a marked Poisson process for each lane."""

    @abstractmethod
    def tape(self, gaps: Law, sizes: Law, slot: int) -> Callable[[Floats], Points]:
        """A step that gives a marked renewal process for each lane, up to that lane's limit."""

    def sequence(self, law: Law, rows: slice, slot: int) -> Callable[[Ints], Points]:
        """A step that gives each lane its count of independent values of `law`, with no times.

        They are made of the noise above: see `sequences`.
        """
        earliest = aligned((rows.stop - rows.start, self.lanes))
        draw_earliest = self.variates(_STANDARD_NORMAL, rows, earliest)
        read_later = self.tape(sequences.UNIT_GAPS, _STANDARD_NORMAL, slot)
        buffer = Scratch()

        def draw(counts: Ints) -> Points:
            draw_earliest()
            later = read_later(np.maximum(counts - len(earliest), 0.0)).sizes
            offsets = sequences.offsets_of(counts)
            values = buffer.take(int(offsets[-1]))
            sequences.gather(offsets, earliest, later, values)
            law.from_normal(values, values)
            return Points(offsets, NO_TIMES, values)

        return draw

    @abstractmethod
    def states(self, walker: MarkovKernel, rows: slice, out: Floats) -> Callable[[], None]:
        """A step that fills `out` with the states of Markov chains in their stationary law."""
