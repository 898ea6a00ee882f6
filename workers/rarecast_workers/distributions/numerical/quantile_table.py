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
import threading
from collections.abc import Callable

import numpy as np
from numba import types

from rarecast_workers.distributions.law import FARTHEST_Z
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Flags, Floats, Ints, kernel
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

# A cell is a row: these columns, and then its coefficients, highest first. `_LOW` and `_HIGH` are
# the quantiles at its ends, and `_CHILDREN` is the row of its first part.
_KIND, _LOW, _HIGH, _CHILDREN, _START, _WIDTH, _COEFFICIENTS = range(7)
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
        count = _look_up(cells, np.ascontiguousarray(z), out, left)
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
    """Evaluates the fitted cells, and returns how many places it left as they are in `z`.

    `missed` gets a row for each: the place and its cell.
    """
    count = first = 0
    while first < z.size:
        while first + PACK <= z.size and _set_plain_pack(cells, z, out, first):
            first += PACK
        for i in range(first, min(first + PACK, z.size)):
            if z[i] != z[i]:
                out[i] = math.nan
                continue
            place, cell = _place_among_roots(z[i]), np.uint64(0)
            while True:
                part = np.int64(place)
                cell, place = cell + np.uint64(part), place - part
                if cells[cell, _KIND] != _DIVIDED:
                    break
                cell, place = np.uint64(cells[cell, _CHILDREN]), place * _PARTS
            if cells[cell, _KIND] > _DIVIDED:
                missed[count, 0], missed[count, 1] = i, cell
                count += 1
                continue
            x = _polynomial_of_cell(cells, cell, place)
            if cells[cell, _KIND] == _LOGARITHMIC:
                x = math.copysign(math.exp(x), cells[cell, _LOW])
            out[i] = _held(x, cells[cell, _LOW], cells[cell, _HIGH])
        first += PACK
    return count


@traced(types.boolean)
def _set_plain_pack(cells: Pointer, z: Pointer, out: Pointer, first: Value) -> Value:
    """Whether a pack lies in plain roots, as most do. If so it is evaluated, and if not copied."""
    scores = (z + first).pack()
    places = _place_among_roots(scores)
    roots, starts = places.whole_part()
    rows = [cells + roots[k] * _COLUMNS for k in range(PACK)]
    columns = [each for column in range(0, _COLUMNS, 2) for each in two_columns(rows, column)]
    x = _held(_polynomial(columns[_COEFFICIENTS:], places - starts), columns[_LOW], columns[_HIGH])
    is_plain = (columns[_KIND].equals(_PLAIN) & scores.equals(scores)).all()
    out[first] = is_plain.choose(x, scores)
    return is_plain


@traced(types.float64)
def _place_among_roots(z: Value) -> Value:
    """Its whole part is the root, even for a NaN."""
    place, last = z + FARTHEST_Z, 2 * FARTHEST_Z - 1e-12
    place = (place > 0).choose(place, place.constant(0))
    return place.at_most(last) * _PARTS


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
