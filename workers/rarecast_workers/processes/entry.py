"""What every random entry of a model offers.

An entry is a function of noise, and holds no buffers. It first claims its share of the model's
noise. It is then bound to a source of that noise, which may be nominal, a pCN move or a proposal,
and adds the steps that compute a block of samples. A block has a column, or lane, for each sample.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import singledispatch
from typing import Any

import numpy as np

from rarecast_spec.errors import FieldError
from rarecast_spec.formula.graph import Node, PathFunctional
from rarecast_spec.parsing.base import Spec
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.families.elementary import Normal
from rarecast_workers.noise import NoiseLayout, Source
from rarecast_workers.numerics.compiled import Floats, aligned

MOST_STEPS = 100_000
"""The cap on a chain's steps, so that one which never stops costs seconds and not for ever."""
MOST_MOVES_TO_A_HORIZON = 10_000_000
"""The cap where a horizon bounds a chain's time, so that a long path is likely to be meant."""
MOST_CUSTOMERS = 1_000_000
"""The cap on a queue's customers in one run. They are about ten times as quick as those steps."""

NANOSECONDS_A_NUMBER = 2
"""The nominal cost of drawing one number and storing it, against which other costs are rated."""

Readers = Sequence[Node]
"""The nodes that read an entry, so that work which none of them needs can be skipped."""


Probe = Callable[[Node, float], Floats]
"""(formula, widening) -> some fixed draws of it, from normals that are that many times as wide."""


class Randomness(IntEnum):
    """The noise that one sample takes. A method that handles one kind handles those before it."""

    NORMALS = 1
    """A fixed number of standard normals."""
    VARIABLE_DIMENSION = 2
    """Also noise that has a pCN move but no fixed size: points, tapes, Metropolis chains."""
    STOPPING_TIME = 3
    """A run of random length, which can be drawn afresh but has no pCN move."""
    INFINITE_HORIZON = 4
    """A run that never ends."""


@dataclass
class Binding:
    """A model being tied to one source of noise. Its `steps`, run in order, make the next block."""

    source: Source
    keeps_paths: bool = False
    """Whether whole paths are wanted, and not only what formulas read of them."""
    reach: float = math.inf
    """A variable is held within its quantiles at this many standard normals either way."""
    steps: list[Callable[[], object]] = field(default_factory=list)
    inputs: list[Any] = field(default_factory=list)
    """The values that the entry being bound is built on. It must not change them."""
    explain_nan: Callable[[int], FieldError | None] | None = None
    """An entry that has formulas of its own sets this, to say which made a lane NaN."""
    cut_short: int = 0
    """How many runs of the latest block were stopped at a cap before they had ended."""

    def variates(self, law: Law, rows: slice) -> Floats:
        """A buffer that each block fills with draws of `law`. The entry may overwrite it."""
        values = aligned((rows.stop - rows.start, self.source.lanes))
        self.steps.append(self.source.variates(law, rows, values))
        if self.reach < math.inf:
            ends = np.array([-self.reach, self.reach])
            law.from_normal(ends, ends)
            self.steps.append(lambda: np.clip(values, ends.min(), ends.max(), out=values))
        return values

    def normals(self, rows: slice) -> Floats:
        return self.variates(Normal(0.0, 1.0), rows)

    def quantiles(self, law: Law, scores: Floats) -> Floats:
        """A buffer that each block fills with the law's values at some normal scores."""
        values = aligned(scores.shape)
        self.steps.append(lambda: law.from_normal(scores.reshape(-1), values.reshape(-1)))
        return values


class RandomEntry(ABC):
    """A random variable, vector or process of a model."""

    least_lanes = 32
    """The smallest block worth running: a smaller spends its time between steps, not in them."""

    @property
    def borrows_normals(self) -> bool:
        """Whether it is the quantile of normal scores from a copula."""
        return False

    @property
    @abstractmethod
    def numbers_per_sample(self) -> float:
        """How many numbers one sample holds at once, on average. Blocks are sized by it."""

    @property
    def expected_points(self) -> float:
        """The mean number of jumps or points in one sample."""
        return 0.0

    def cost(self, readers: Readers) -> float:
        """The nominal nanoseconds that one sample takes.

        It is counted and not timed, so that a run repeats on any machine. It sizes chunks and ranks
        methods, so it need only be of the right order.
        """
        return NANOSECONDS_A_NUMBER * self.numbers_per_sample

    def pcn_cost(self, readers: Readers) -> float:
        """The nominal nanoseconds that one pCN move of a sample takes."""
        return self.cost(readers)

    def r_hat(self) -> float:
        """Gelman and Rubin's R-hat, if its draws come from Markov chains, and otherwise 1."""
        return 1.0

    def randomness(self, readers: Readers) -> Randomness:
        return Randomness.NORMALS

    def sized_by(self, probe: Probe) -> "RandomEntry":
        """The entry, with whatever sizes it takes from draws of the values that it is built on."""
        return self

    def check(self, readers: Readers) -> None:  # noqa: B027
        """Raises `InvalidJob` if what is read of it does not exist."""

    @abstractmethod
    def claim(self, layout: NoiseLayout) -> Any:
        """Claims its noise, and returns where that lies: its place."""

    @abstractmethod
    def bind(self, binding: Binding, place: Any, readers: Readers) -> Any:
        """Adds its steps, and returns the value that they keep up to date.

        That is an array with a column a lane, a block of jump paths, or a dictionary that has a
        one-row array for each `PathFunctional` that is read.
        """

    def sample_in(self, value: Any, lane: int) -> Any:
        """One sample of a bound value that is not an array, as plain data."""
        return {name: float(row[lane]) for name, row in self.figures_in(value).items()}

    def figures_in(self, value: Any) -> dict[str, Floats]:
        """A few numbers for each lane that sum up a bound value that is not an array."""
        return {functional.label: rows[0] for functional, rows in value.items()}


def functional_of(reader: Node) -> PathFunctional:
    """What a reader asks of an entry that formulas can read by path functionals alone."""
    assert reader.functional
    return reader.functional


def jump_path_data(
    times: Floats, jumps: Floats, values: Floats, sign: float, ends: list[list[float]]
) -> dict[str, list[Any]]:
    """One path with jumps as plain data, in the form that results and plots show."""
    return {
        "times": times.tolist(),
        "jumps": jumps.tolist(),
        "before": (values - sign * jumps).tolist(),
        "values": values.tolist(),
        "ends": ends,
    }


@singledispatch
def entry_for(spec: Spec, inputs: Sequence[Node]) -> RandomEntry:
    """The entry that a spec describes. `inputs` are the nodes of the spec's references."""
    raise TypeError(f"no entry is registered for {type(spec).__name__}")
