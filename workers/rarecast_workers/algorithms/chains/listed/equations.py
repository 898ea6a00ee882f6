"""Solves for what each listed state is worth, with a small relative error however little that is.

    (leak + the sum of q(x, y)) v(x) = b(x) + the sum of q(x, y) v(y),   or v(x) = b(x) if x is
    fixed.

Gauss and Seidel's sweeps only add and multiply positive numbers. Where they converge slowly, a
sparse LU factorisation takes over. With pivots on the diagonal it subtracts nowhere else, and loses
only as many digits as a path has loops, which is why states that paths keep coming back to are
fixed.
"""

from typing import Any

import numpy as np

from rarecast_workers.algorithms.chains.listed.effort import Meter
from rarecast_workers.algorithms.chains.listed.network import Network
from rarecast_workers.algorithms.chains.question import SMALLEST
from rarecast_workers.numerics.compiled import Flags, Floats, Ints, borrowing_kernel
from rarecast_workers.sampling.suitability import Unsuited

# The cost model's prices. That of a factorisation is fitted to lattices of 2 to 4 dimensions.
_NANOSECONDS_A_CALL = 1e4
_NANOSECONDS_A_TERM = 2.0
_NANOSECONDS_TO_SET_UP_FACTORS = 4e5
_NANOSECONDS_A_STATE_FACTORED = 1000
_NANOSECONDS_A_STATE_AND_WIDTH = 40
_NANOSECONDS_A_CUBE_OF_WIDTH = 45
# A factorisation cannot be cancelled, and its memory grows with its time.
_MOST_NANOSECONDS_TO_FACTORISE = 3e9
# Sweeps go on for this long between checks for cancellation.
_NANOSECONDS_AT_ONCE = 2e7
# A smaller value has lost digits to those that counted as 0.
_NEAR_UNDERFLOW = 1e14 * SMALLEST


class Equations:
    """One system, for any number of right-hand sides."""

    def __init__(self, network: Network, is_fixed: Flags, leak: float, meter: Meter) -> None:
        self._network, self._is_fixed, self._leak, self._meter = network, is_fixed, leak, meter
        self._order = network.by_class[~is_fixed[network.by_class]]
        self._factors: Any = None
        self._swept = 0.0
        size, width = network.size, network.width
        self._cost_of_factors = (
            size * (_NANOSECONDS_A_STATE_FACTORED + _NANOSECONDS_A_STATE_AND_WIDTH * width)
            + _NANOSECONDS_A_CUBE_OF_WIDTH * width**3
        )
        # It factorises once sweeps have cost as much, or sooner with no leak to end them soon.
        self._patience = _NANOSECONDS_TO_SET_UP_FACTORS + self._cost_of_factors / (1 if leak else 3)

    def solve(self, right: Floats, guess: Floats, tolerance: float) -> Floats:
        """Values for each column of `right`, which a sweep would change by that share at most."""
        values = np.where(self._is_fixed[:, None], right, guess)
        a_sweep = _NANOSECONDS_A_TERM * (self._network.rates.size + len(right)) * right.shape[1]
        self._meter.spend(_NANOSECONDS_A_CALL)
        while self._factors is None:
            unspent = self._patience - self._swept
            affordable = min(self._meter.left, _MOST_NANOSECONDS_TO_FACTORISE)
            if unspent <= 0 and self._cost_of_factors < affordable:
                self._factorise()
                break
            most = min(unspent, _NANOSECONDS_AT_ONCE) if unspent > 0 else _NANOSECONDS_AT_ONCE
            sweeps, change = self._sweep(right, values, int(most / a_sweep) + 2, tolerance)
            self._swept += sweeps * a_sweep
            self._meter.spend(sweeps * a_sweep)
            if change <= tolerance:
                return values
        return self._by_factors(right)

    def residual(self, right: Floats, values: Floats) -> float:
        """The largest share by which one more sweep would change a value."""
        swept = values.copy()
        self._sweep(right, swept, 1, 0.0)
        return float(np.max(np.abs(swept - values) / (values + _NEAR_UNDERFLOW)))

    def _sweep(
        self, right: Floats, values: Floats, most: int, tolerance: float
    ) -> tuple[int, float]:
        network = self._network
        edges = network.firsts, network.targets, network.rates
        return _sweep(edges, self._order, self._leak, right, values, most, tolerance)

    def _factorise(self) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._meter.spend(self._cost_of_factors + _NANOSECONDS_TO_SET_UP_FACTORS)
        self._free = np.flatnonzero(~self._is_fixed)
        self._rows = self._network.matrix[self._free]
        outflows = sparse.diags_array(self._network.outflows[self._free] + self._leak)
        system = (outflows - self._rows[:, self._free]).tocsc()
        try:
            self._factors = splu(
                system, "COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
        except RuntimeError:
            raise _too_many_loops() from None

    def _by_factors(self, right: Floats) -> Floats:
        self._meter.spend(_NANOSECONDS_A_TERM * self._factors.nnz * right.shape[1])
        values = np.where(self._is_fixed[:, None], right, 0.0)
        values[self._free] = self._factors.solve(right[self._free] + self._rows @ values)
        if not np.all(values >= 0):
            raise _too_many_loops()
        return np.where(values < SMALLEST, 0.0, values)


def _too_many_loops() -> Unsuited:
    return Unsuited("its paths loop so often that the values of its states are lost to rounding")


@borrowing_kernel
def _sweep(
    edges: tuple[Ints, Ints, Floats],
    order: Ints,
    leak: float,
    right: Floats,
    values: Floats,
    most: int,
    tolerance: float,
) -> tuple[int, float]:
    """Sweeps back and forth. Returns how often, and the last one's largest relative change."""
    firsts, targets, rates = edges
    size, change = order.size, np.inf
    for sweep in range(most):
        change = 0.0
        for place in range(size):
            row = np.uint64(order[place if sweep % 2 else size - 1 - place])
            for column in range(values.shape[1]):
                inflow, outflow = right[row, column], leak
                for edge in range(np.uint64(firsts[row]), np.uint64(firsts[row + np.uint64(1)])):
                    target = np.uint64(targets[edge])
                    rate = 0.0 if target == row else rates[edge]
                    inflow += rate * values[target, column]
                    outflow += rate
                old, new = values[row, column], inflow / outflow
                new = 0.0 if new < SMALLEST else new
                if abs(new - old) > change * (new + SMALLEST):
                    change = abs(new - old) / (new + SMALLEST)
                values[row, column] = new
        if change <= tolerance:
            return sweep + 1, change
    return most, change
