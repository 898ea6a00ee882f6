"""Calls a user's function of arrays, and makes sure that it treats each row by itself.

One that does not, as with `np.linalg.norm(x)` over a whole batch, gives a wrong answer with a small
error. So a few rows of its first batches are called again, each without the others. Those calls
enter no estimate, and an alarm needs a gap that is large, repeats exactly, and shows in two rows.
"""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.batches import pace_of
from rarecast_workers.numerics.compiled import Floats

# Single precision, or a solver's tolerance for its whole batch, moves a value by less than these
# shares of its size and of the batch's range. Mixing the rows moves it by about that range.
_SHARE_OF_A_VALUE, _SHARE_OF_THE_RANGE = 1e-3, 0.05
# Such a small move may tip one row over a threshold, but hardly two.
_ROWS_FOR_AN_ALARM = 2
# A batch of this many rows differs from one row about as plainly as any larger one.
_ROWS_THAT_TELL = 16
# A function of one point may fail at a point for reasons of its own, so a few are tried.
_POINTS_TRIED = 3

_THE_MEND = (
    "Its arguments have one row a sample, and a vector's items in columns: write it for those, as "
    "with x[:, 0] and axis=1, or declare a function of one point as "
    "rarecast.Simulator(function, seconds=...)"
)


class _Evidence(NamedTuple):
    """How much a batch can show. An event's batch with no hit shows little, however long it is."""

    varies: bool
    rows: int

    @classmethod
    def of(cls, values: Floats) -> "_Evidence":
        varies = bool(np.fmin.reduce(values) < np.fmax.reduce(values))
        return cls(varies, min(values.size, _ROWS_THAT_TELL))


_NO_EVIDENCE, _ENOUGH_EVIDENCE = _Evidence(False, 1), _Evidence(True, _ROWS_THAT_TELL)


@dataclass
class _Record:
    """What this process knows of a function.

    An alarm leaves it under examination, so a pilot that passes over the error only delays it.
    """

    passed: _Evidence = _NO_EVIDENCE
    rows_that_differed: int = 0
    function: object = None
    """Only one whose end cannot be watched for, so that no other gets its id."""


_records: dict[int, _Record] = {}


def _record_of(function: object) -> _Record:
    """By its id, since not every callable has a hash."""
    key = id(function)
    if key not in _records:
        _records[key] = _Record()
        try:
            weakref.finalize(function, _records.pop, key, None)
        except TypeError:
            _records[key].function = function
    return _records[key]


class VectorisedCall:
    """The step that fills `out` from the `operands`, which have a row a sample."""

    def __init__(
        self, name: str, function: Callable[..., Any], operands: Sequence[Floats], out: Floats
    ) -> None:
        self._name, self._function = name, function
        self._operands, self._out = operands, out
        self._pace, self._record = pace_of(function), _record_of(function)

    def __call__(self) -> None:
        batches = []
        for rows in self._pace.batches(self._out.size):
            self._out[rows] = self._values_of(rows)
            batches.append(rows)
        # Only now, since the pace must not count the time that this takes.
        if self._record.passed < _ENOUGH_EVIDENCE:
            best = max(batches, key=lambda rows: _Evidence.of(self._out[rows]))
            self._examine(np.arange(self._out.size)[best])

    def _call(self, rows: Any) -> Any:
        # Copies, since the function may keep or change its arguments.
        return np.asarray(self._function(*(operand[rows].copy() for operand in self._operands)))

    def _values_of(self, rows: slice) -> Floats:
        try:
            values = self._call(rows)
        except Exception as error:
            raise self._failure(error, rows) from error
        shape = self._out[rows].shape
        if values.shape != shape or values.dtype.kind not in "biuf":
            verdict = "" if values.shape == shape else ", so it is not vectorised"
            raise JobFailed(
                f"function {self._name} must return one real number a sample, of shape {shape}, "
                f"not {values.dtype} of shape {values.shape}{verdict}. {_THE_MEND}"
            )
        return values

    def _failure(self, error: Exception, rows: slice) -> JobFailed:
        raised = f"function {self._name} raised {type(error).__name__}: {error}"
        if self._record.passed > _NO_EVIDENCE:
            return JobFailed(raised)
        batch = range(self._out.size)[rows]
        is_certain = any(
            self._tried(row) is not None and self._tried([row] * len(batch)) is None
            for row in batch[:_POINTS_TRIED]
        )
        verdict = "It is not vectorised" if is_certain else "It may not be vectorised"
        return JobFailed(f"{raised.rstrip('.')}. {verdict}. {_THE_MEND}")

    def _tried(self, rows: Any) -> Floats | None:
        """The values of some rows, or of one as a point; None if the function refuses them."""
        cancellation.check()
        try:
            return self._call(rows).astype(float).reshape(np.shape(rows))
        except Exception:
            return None

    def _examine(self, batch: Any) -> None:
        """Raises `JobFailed` if the values of these rows came from one another's arguments."""
        record, values = self._record, self._out[batch]
        evidence = _Evidence.of(values)
        if evidence <= record.passed:
            return
        differing = self._rows_that_differ(batch)
        if not differing:
            record.passed = evidence
        elif not self._repeats(batch, differing):
            # It draws random numbers of its own, which hide whatever else it does.
            record.passed = _ENOUGH_EVIDENCE
        else:
            record.rows_that_differed += len(differing)
            if record.rows_that_differed >= _ROWS_FOR_AN_ALARM:
                row, alone = next(iter(differing.items()))
                raise JobFailed(
                    f"function {self._name} is not vectorised: one sample gave {alone:.6g} by "
                    f"itself, and {self._out[row]:.6g} in a batch of {batch.size}. {_THE_MEND}"
                )

    def _rows_that_differ(self, batch: Any) -> dict[int, float]:
        """The value of each by itself, among those rows whose values or arguments are extreme."""
        batch = batch[np.isfinite(self._out[batch])]
        if not batch.size:
            return {}
        values = self._out[batch]
        sizes = sum(np.abs(each[batch]).reshape(batch.size, -1).sum(1) for each in self._operands)
        places = (pick(each) for each in (values, sizes) for pick in (np.argmax, np.argmin))
        alone = {row: self._alone(row) for row in dict.fromkeys(batch[list(places)].tolist())}
        slack = _SHARE_OF_THE_RANGE * np.ptp(values)
        return {
            row: value
            for row, value in alone.items()
            if abs(value - self._out[row]) > slack + _SHARE_OF_A_VALUE * abs(self._out[row])
        }

    def _alone(self, row: int) -> float:
        """A row's value away from its batch, or NaN if it has none.

        A function may squeeze a single row or refuse it, so the row comes with a copy of itself.
        One that divides by its batch's range gets a neighbour in place of that.
        """
        for company in (row, row - 1):
            values = self._tried([row, company])
            if values is not None and np.isfinite(values[0]):
                return float(values[0])
        return np.nan

    def _repeats(self, batch: Any, alone: dict[int, float]) -> bool:
        again = self._tried(batch)
        if again is None or not np.array_equal(again, self._out[batch], equal_nan=True):
            return False
        return all(self._alone(row) == value for row, value in alone.items())
