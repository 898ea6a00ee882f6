"""A chain's listed states, and the moves between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rarecast_workers.numerics.compiled import Flags, Floats, Ints

OPEN, RUNNING, STOPPED, FAULTY = range(4)
"""A state has yet to be expanded, has its moves listed, ends a path, or has an invalid formula."""


@dataclass(frozen=True, eq=False)
class Network:
    """The listed states, a row each, and their moves as a sparse matrix by rows.

    In discrete time a rate is a probability. A move that changes nothing is left out, unless steps
    are counted up to a horizon.
    """

    states: Floats
    status: Ints
    priorities: Floats
    firsts: Ints
    targets: Ints
    rates: Floats
    moves: Ints
    """Which of the chain's moves each edge is."""
    reward_rates: Floats
    payoffs: Floats
    """They are 0 where a path does not stop."""
    payoffs_at_horizon: Floats
    ticks: Ints
    """The row that the next clock leads to."""
    starts: Ints
    width: float

    @property
    def size(self) -> int:
        return len(self.status)

    @cached_property
    def matrix(self) -> Any:
        from scipy import sparse

        edges = self.rates, self.targets, self.firsts
        matrix = sparse.csr_array(edges, (self.size, self.size), copy=True)
        # SciPy's search for strong components never ends if two entries share a place.
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def classes(self) -> Ints:
        """A label for each state, which it shares with those that it leads to and back from."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.matrix, connection="strong")[1].astype(np.int64)

    @cached_property
    def by_class(self) -> Ints:
        """The rows, class by class. SciPy labels each class after those that it leads to, so one
        sweep in this order solves a chain that has no loops."""
        return np.argsort(-self.classes, kind="stable")

    @cached_property
    def outflows(self) -> Floats:
        """The total rate of each state's moves."""
        return self.matrix @ np.ones(self.size)

    @cached_property
    def is_end(self) -> Flags:
        """Whether a path goes no further, as it has stopped or has left the list."""
        return self.status != RUNNING
