"""A quantile function of z as piecewise polynomials: a few nanoseconds for any law.

This is numerical inversion, with the error measured in z and not in the uniform, so that it is as
small at 30 sd as at the median: a value is the exact quantile of a z within about 1e-10 of the one
asked for. A cell interpolates x, or log |x| where a tail is too steep for that.

Cells are fitted when a draw first lands in them, and checked against the exact function between
their nodes. One that fails is divided, or left to the exact function, which is right but slow. A
feature that lies wholly between a cell's nodes goes unseen. What a cell holds depends on its place
alone, so the order in which cells are fitted changes no digit.
"""

import math
import operator
import threading
from collections.abc import Callable
from functools import reduce

import numpy as np
from numba import types

from rarecast_workers.distributions.law import FARTHEST_Z
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Flags, Floats, Ints, kernel
from rarecast_workers.numerics.intrinsics import bits_of, zeros_on_the_stack
from rarecast_workers.numerics.packs import PACK, Pointer, Value, traced, two_columns

# A cell is divided into this many: a power of two, so that a z's place in a part is exact.
_PARTS = 16
# An error falls as the width to the power of one more than this, so by 4e9 at each division.
_DEGREE = 7
# It moves a tail by a relative |z| times this, far below any Monte Carlo error.
_Z_ERROR = 1e-10
# A narrower cell that still fails holds a jump. Draws hardly ever land in it, so it is left exact.
_NARROWEST = 1e-9
# The error that rounding alone leaves in the exact function and the fit, in last places.
_ROUNDING_ULPS = 8
# A look-up finds this many cells at once, with vector instructions, and then reads them.
_RUN = 256

# A cell is a row: these columns, and then its coefficients, highest first. `_LOW` and `_HIGH` are
# the quantiles at its ends, and `_CHILDREN` is the row of its first part.
_LOW, _HIGH, _KIND, _CHILDREN, _START, _WIDTH, _COEFFICIENTS = range(7)
_COLUMNS = _COEFFICIENTS + _DEGREE + 1
# The kinds of cell. `_look_up` can serve those up to `_DIVIDED`.
_PLAIN, _LOGARITHMIC, _DIVIDED, _TO_FIT, _TO_DIVIDE, _EXACT = range(6)

# Chebyshev's nodes on [0, 1]. The even ones fix the polynomial, and the odd ones check it.
_NODES = (1 - np.cos(np.linspace(0, math.pi, 2 * _DEGREE + 1))) / 2
_FIT = np.linalg.inv(np.vander(_NODES[::2] - 0.5))
_CHECK = np.vander(_NODES[1::2] - 0.5, _DEGREE + 1)


class QuantileTable:
    """A tree of cells that stands for `exact`, a rising function of z. Threads may share it."""

    def __init__(self, exact: Callable[[Floats], Floats]) -> None:
        self._exact = exact
        self._lock = threading.Lock()
        # The roots are the parts of each unit of z. Most draws need no other cell.
        starts = np.arange(-FARTHEST_Z, FARTHEST_Z, 1 / _PARTS)
        self._cells = _blank_cells(starts, np.full(starts.size, 1 / _PARTS), _TO_FIT)

    def __call__(self, z: Floats, out: Floats) -> None:
        """Sets `out`, which is contiguous and may be `z`, to the function's values."""
        cells = self._cells
        left = np.empty((z.size, 2), dtype=np.int64)
        count = _look_up(cells, np.ascontiguousarray(z, float), out, left)
        if not count:
            return
        missed, owners = left[:count].T
        rest = np.clip(z[missed], -FARTHEST_Z, FARTHEST_Z)
        with np.errstate(all="ignore"):
            unfinished = cells[owners, _KIND] != _EXACT
            if unfinished.any():
                self._grow(np.unique(owners[unfinished]))
                self(rest, rest)
            else:
                rest = self._exact(rest)
        out[missed] = rest

    @cancellation.Activity("building the table of a law's quantiles")
    def _grow(self, rows: Ints) -> None:
        """Fits or divides each of these cells, unless another thread has meanwhile."""
        with cancellation.holding(self._lock):
            # A copy, because other threads are reading.
            cells = self._cells.copy()
            kinds = cells[rows, _KIND]
            if (units := np.unique(rows[kinds == _TO_FIT] // _PARTS)).size:
                roots = (_PARTS * units[:, None] + np.arange(_PARTS)).ravel()
                cells[roots] = self._fitted(cells[roots, _START], cells[roots, _WIDTH])
            if (parents := rows[kinds == _TO_DIVIDE]).size:
                cells = self._divided(cells, parents)
            self._cells = cells

    def _divided(self, cells: Floats, parents: Ints) -> Floats:
        widths = np.repeat(cells[parents, _WIDTH] / _PARTS, _PARTS)
        places = np.tile(np.arange(_PARTS), parents.size)
        starts = np.repeat(cells[parents, _START], _PARTS) + places * widths
        cells[parents, _KIND] = _DIVIDED
        cells[parents, _CHILDREN] = len(cells) + _PARTS * np.arange(parents.size)
        return np.concatenate([cells, self._fitted(starts, widths)])

    def _fitted(self, starts: Floats, widths: Floats) -> Floats:
        """New cells, `_PARTS` to a parent, each fitted if it can be."""
        cells = _blank_cells(starts, widths, _TO_DIVIDE)
        z = starts[:, None] + widths[:, None] * _NODES
        x = self._exact(z.ravel()).reshape(z.shape)
        cells[:, _LOW], cells[:, _HIGH] = x[:, 0], x[:, -1]
        has_one_sign = np.sign(x[:, 0]) == np.sign(x[:, -1])
        # The plain fit comes last and wins, since it is the quicker to evaluate.
        fits = ((_LOGARITHMIC, np.log(np.abs(x)), has_one_sign), (_PLAIN, x, True))
        for kind, values, applies in fits:
            coefficients, is_accurate = _fit(values, widths)
            accepted = is_accurate & applies
            cells[accepted, _KIND] = kind
            cells[accepted, _COEFFICIENTS:] = coefficients[accepted]
        # A flat cell needs no polynomial, since a look-up is held between `_LOW` and `_HIGH`.
        flat = x[:, 0] == x[:, -1]
        cells[flat, _KIND] = _PLAIN
        cells[flat, _COEFFICIENTS:] = 0
        # Dividing closes in on a kink or a gap, but would never end on noise or a fine staircase,
        # whose sign is that most parts still fail at the third division.
        failed = cells[:, _KIND] == _TO_DIVIDE
        most_failed = failed.reshape(-1, _PARTS).sum(axis=1) > _PARTS // 2
        hopeless = np.repeat(most_failed, _PARTS) & (widths < _PARTS**-2)
        cells[failed & (hopeless | (widths < _NARROWEST)), _KIND] = _EXACT
        return cells


def _blank_cells(starts: Floats, widths: Floats, kind: int) -> Floats:
    cells = np.zeros((starts.size, _COLUMNS))
    cells[:, _KIND] = kind
    cells[:, _START] = starts
    cells[:, _WIDTH] = widths
    return cells


def _fit(values: Floats, widths: Floats) -> tuple[Floats, Flags]:
    """Each row's polynomial, and whether its error is worth less than `_Z_ERROR` in z."""
    rises = values - values[:, :1]
    coefficients = _product(_FIT, rises[:, ::2])
    errors = np.abs(_product(_CHECK, coefficients) - rises[:, 1::2])
    slopes = np.abs(np.diff(values[:, ::2])) / (np.diff(_NODES[::2]) * widths[:, None])
    rounding = _ROUNDING_ULPS * np.spacing(np.abs(values[:, 1::2])) + 1e-300
    coefficients[:, -1] += values[:, 0]
    return coefficients, np.all(errors <= _Z_ERROR * slopes + rounding, axis=1)


def _product(matrix: Floats, rows: Floats) -> Floats:
    """`matrix` times each row, without BLAS, whose rounding can depend on the number of rows."""
    return (matrix * rows[:, None, :]).sum(axis=2)


@kernel
def _look_up(cells: Floats, z: Floats, out: Floats, missed: Ints) -> int:
    """Evaluates the fitted cells, and returns how many places it left untouched.

    `missed` gets a row for each: the place and its cell.
    """
    roots, places = zeros_on_the_stack(_RUN), zeros_on_the_stack(_RUN)
    count = 0
    for start in range(0, z.size, _RUN):
        run = min(_RUN, z.size - start)
        for i in range(run):
            _find_root(z, start + i, roots, places, i)
        first = 0
        while first < run:
            while first + PACK <= run and _are_plain(cells, roots, first):
                _set_pack(cells, roots, places, first, out, start)
                first += PACK
            for i in range(first, min(first + PACK, run)):
                cell, place = np.uint64(bits_of(roots[i])), places[i]
                while cells[cell, _KIND] == _DIVIDED and place == place:
                    part = np.uint64(place * _PARTS)
                    cell, place = np.uint64(cells[cell, _CHILDREN]) + part, place * _PARTS - part
                if cells[cell, _KIND] > _DIVIDED:
                    missed[count, 0], missed[count, 1] = start + i, cell
                    count += 1
                    continue
                x = _polynomial_of_cell(cells, cell, place)
                if cells[cell, _KIND] == _LOGARITHMIC:
                    x = math.copysign(math.exp(x), cells[cell, _LOW])
                out[start + i] = _held(x, cells[cell, _LOW], cells[cell, _HIGH])
            first += PACK
    return count


@traced(types.void)
def _find_root(z: Pointer, index: Value, roots: Pointer, places: Pointer, i: Value) -> None:
    """Sets a z's root, and its place there from 0 to 1. A NaN has the first root, and no place."""
    place = (z[index] + FARTHEST_Z).at_least(0).at_most(2 * FARTHEST_Z - 1e-12) * _PARTS
    root, start = place.constant(0).at_least(place).whole_part()
    roots[i], places[i] = root.as_float(), place - start


def _rows(cells: Pointer, roots: Pointer, first: Value) -> list[Pointer]:
    return [cells + roots[first + k].as_bits() * _COLUMNS for k in range(PACK)]


@traced(types.boolean)
def _are_plain(cells: Pointer, roots: Pointer, first: Value) -> Value:
    """Whether all of a pack of roots are, as most are. `_PLAIN` is the kind with no bit set."""
    return reduce(operator.or_, [row[_KIND].as_bits() for row in _rows(cells, roots, first)]) < 1


@traced(types.void)
def _set_pack(
    cells: Pointer, roots: Pointer, places: Pointer, first: Value, out: Pointer, start: Value
) -> None:
    rows = _rows(cells, roots, first)
    pairs = [two_columns(rows, column) for column in range(_COEFFICIENTS, _COLUMNS, 2)]
    x = _polynomial([each for pair in pairs for each in pair], (places + first).pack())
    out[start + first] = _held(x, *two_columns(rows, _LOW))


@traced(types.float64)
def _polynomial_of_cell(cells: Pointer, cell: Value, place: Value) -> Value:
    row = cells + cell * _COLUMNS
    return _polynomial([row[column] for column in range(_COEFFICIENTS, _COLUMNS)], place)


def _polynomial(coefficients: list[Value], place: Value) -> Value:
    x = coefficients[0]
    for coefficient in coefficients[1:]:
        x = x * (place - 0.5) + coefficient
    return x


@traced(types.float64)
def _held(x: Value, low: Value, high: Value) -> Value:
    """x, held between its cell's ends, so that the table rises from cell to cell."""
    return x.at_least(low).at_most(high)
