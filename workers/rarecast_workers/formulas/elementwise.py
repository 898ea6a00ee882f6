"""How each elementwise operation is computed on flat arrays.

An operation needs no entry here: its record's NumPy function serves. To make one faster, list it
in `KERNELS` or `UFUNCS`, or give it an instruction of the same name in `machine`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from rarecast_spec.formula.operations import OPERATIONS
from rarecast_workers.formulas import machine
from rarecast_workers.numerics import vector_math
from rarecast_workers.numerics.compiled import Floats, kernel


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
    if table is not None:
        return lambda *arrays: _one_instruction(
            machine.OPCODES[op], *arrays[:-1], table, arrays[-1]
        )
    if faster := KERNELS.get(op) or UFUNCS.get(op):
        return faster
    plain = OPERATIONS[op].evaluate if op in OPERATIONS else None
    if isinstance(plain, np.ufunc):
        return plain
    if op in machine.OPCODES:
        return partial(_one_instruction, machine.OPCODES[op])
    assert plain
    return partial(_in_plain_numpy, plain)


def _one_instruction(op: int, *arrays: Floats) -> None:
    *operands, out = arrays
    if out.size:
        machine.apply(op, out.size, out, *machine.padded(operands, out))


def _in_plain_numpy(function: Callable[..., Any], *arrays: Floats) -> None:
    *operands, out = arrays
    out[:] = function(*operands)
