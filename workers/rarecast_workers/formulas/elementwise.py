"""How each elementwise operation is computed on flat arrays.

An operation needs no entry here: its record's NumPy function serves. To make one faster, list it
in `KERNELS` or `UFUNCS`, or give it one of the `instructions`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from rarecast_spec.formula.operations import OPERATIONS
from rarecast_workers.formulas import instructions
from rarecast_workers.numerics import vector_math
from rarecast_workers.numerics.compiled import Floats, kernel
from rarecast_workers.numerics.tiles import Instruction, run_once


@kernel
def _spread_nan(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = out[i] if (a[i] == a[i]) & (b[i] == b[i]) else math.nan


def _power(a: Floats, b: Floats, out: Floats) -> None:
    """a^b, but NaN for NaN^0 and 1^NaN, which IEEE arithmetic makes 1."""
    _spread_nan(a, b, np.power(a, b, out=out))


KERNELS: dict[str, Callable[..., None]] = {
    "power": _power,
    "exp": vector_math.exp,
    "log": vector_math.log,
}
"""These take flat arrays of one size, with `out` last."""

UFUNCS: dict[str, np.ufunc] = {
    "normal_cdf": special.ndtr,
    "normal_quantile": special.ndtri,
    "erf": special.erf,
    "lgamma": special.gammaln,
}
"""These also broadcast."""


def function_for(op: str, table: Floats | None = None) -> Callable[..., Any]:
    """A ufunc, or else a function of flat arrays with `out` last."""
    if faster := KERNELS.get(op) or UFUNCS.get(op):
        return faster
    plain = OPERATIONS[op].evaluate if op in OPERATIONS else None
    if isinstance(plain, np.ufunc) and table is None:
        return plain
    if instruction := instructions.FOR_OPERATION.get(op):
        return partial(_one_instruction, instruction, instructions.tables_for(op, table))
    assert plain
    return partial(_in_plain_numpy, plain)


def _one_instruction(instruction: Instruction, tables: list[Floats], *arrays: Floats) -> None:
    *operands, out = arrays
    run_once(instruction, out, *operands, *tables)


def _in_plain_numpy(function: Callable[..., Any], *arrays: Floats) -> None:
    *operands, out = arrays
    out[:] = function(*operands)
